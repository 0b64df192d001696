"""The `random` method. A stream with one input is a plain copy of it."""

import numpy as np

from planner.codes.code import Code
from planner.fields.field import Field
from planner.streams.dependencies import Inputs
from planner.streams.streams import Streams


def random_code(streams: Streams, feeds: Inputs, field: Field, rng: np.random.Generator) -> Code:
    """Draw once, uniformly from the whole field. Receivers may lack rank."""
    drawn = [
        [term._replace(coefficient=int(rng.integers(0, field.order))) for term in terms]
        if len(terms) > 1
        else terms
        for terms in feeds
    ]
    return Code.from_inputs("random", field, streams, drawn)
