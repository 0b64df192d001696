"""Tables of whole numbers, which is the form in which compiled loops keep their state."""

from typing import Any

import numpy as np

NEVER = 2**62  # a tick later than any run
NONE = -1  # no row


def record(fields: str) -> np.dtype[Any]:
    """A structured type with these 64-bit fields."""
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


# One generation at one receiver: how many of its symbols were good, wrong or lost.
DELIVERY = record("time sink born good wrong lost")
