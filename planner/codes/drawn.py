"""Codes with coefficients drawn at random: once (`random`), or until they work (`convolutional`).

A stream with one input is a plain copy of it.
"""

import numpy as np

from planner.codes.code import Code
from planner.codes.lif import FieldTooSmallError
from planner.fields.field import Field
from planner.streams.dependencies import Inputs
from planner.streams.streams import Streams, Term

_DRAWS = 64


def random_code(streams: Streams, feeds: Inputs, field: Field, rng: np.random.Generator) -> Code:
    """Draw once, uniformly from the whole field. Receivers may lack rank."""
    return Code.from_inputs("random", field, streams, _draw(feeds, 0, field, rng))


def convolutional_code(
    streams: Streams, feeds: Inputs, field: Field, rng: np.random.Generator
) -> Code:
    """Draw until every receiver can decode."""
    for attempt in range(_DRAWS):
        # A 0 rarely helps, but a small field may have no code without one.
        least = 0 if attempt % 2 else 1
        code = Code.from_inputs("convolutional", field, streams, _draw(feeds, least, field, rng))
        if not code.lacking_rank:
            return code
        if field.k >= 8 and len(code.lacking_rank) > 8:
            break  # so far off that further draws would only waste time
    raise FieldTooSmallError("convolutional", field, len(streams.paths))


def _draw(feeds: Inputs, least: int, field: Field, rng: np.random.Generator) -> list[list[Term]]:
    return [
        [term._replace(coefficient=int(rng.integers(least, field.order))) for term in terms]
        if len(terms) > 1
        else list(terms)
        for terms in feeds
    ]
