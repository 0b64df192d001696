"""Choosing the coding method and the field for one session's streams."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planner.codes.code import Code, Rlnc
from planner.codes.drawn import convolutional_code, random_code
from planner.codes.lif import FieldTooSmallError, lif
from planner.codes.memory import lagged_feeds, restart_period
from planner.fields.field import Field
from planner.network.network import Network
from planner.options import PlanOptions
from planner.streams.streams import Streams


def assign_code(
    network: Network,
    streams: Streams,
    latency: Mapping[int, float],
    options: PlanOptions,
    rng: np.random.Generator,
) -> Code | Rlnc:
    """Assign the code that the options ask for. `latency` is each arc's, in seconds."""
    method = options.method
    if method == "rlnc":
        return Rlnc(Field(options.field or 8), options.generation)
    feeds = lagged_feeds(streams, latency, 8 * options.packet_size / streams.stream_rate)
    if method in ("auto", "sliding-window"):
        method = "convolutional" if any(term.lag for terms in feeds for term in terms) else "lif"

    def over(field: Field) -> Code:
        if callable(method):
            name = getattr(method, "__name__", type(method).__name__)
            return Code.from_inputs(name, field, streams, method(streams, field, rng))
        if method == "convolutional":
            return convolutional_code(streams, feeds, field, rng)
        if method == "random":
            return random_code(streams, feeds, field, rng)
        # On the trees of the uncoded methods, every stream has one input and LIF only copies.
        return Code.from_inputs(method, field, streams, lif(streams, field, rng))

    try:
        code = over(Field(options.field or 8))
    except FieldTooSmallError:
        if options.field:
            raise
        code = over(Field(16))
    if options.method == "sliding-window":
        code = replace(code, method="sliding-window")
        if options.feedback != "none":
            return code  # each hop repairs its own losses, so the memory is never spoiled
    restart = restart_period(code, network)
    return replace(code, restart=restart) if restart else code
