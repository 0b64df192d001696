"""Tables of plain numbers, which is the form in which compiled loops keep their state."""

from typing import Any

import numpy as np

NEVER = 2**62  # a tick later than any run
NONE = -1  # no row


def record(whole: str, real: str = "") -> np.dtype[Any]:
    """A structured type with these 64-bit fields."""
    fields: list[tuple[str, Any]] = [(name, np.int64) for name in whole.split()]
    return np.dtype(fields + [(name, np.float64) for name in real.split()], align=True)


# A packet's fate, and so the cause of whatever is lost with it. Of two causes, the later counts.
# SWAMPED is a drop from a queue that an event filled, and UNSOLVED a lack of rank.
ARRIVES, DOWN, SWAMPED, LOST, UNSOLVED, DROPPED, UNHEARD = range(7)
FATES = 7

# What a packet is for. The last three are feedback.
DATA, REPAIR, REPORT, POLL, REQUEST = range(5)
KINDS = ("data", "repair", "report", "poll", "request")

# One generation at one receiver: how many of its symbols were good, wrong or lost, and why.
DELIVERY = record("time sink born good wrong lost cause")
TRANSMISSION = record("start end arc session stream generation outcome size kind")

# What one session has put on the links. `data` and `repairs` count packet-hops, of which
# `stale_data` and `stale_repairs` brought nothing new. `arrived` and `redundant` count packets at
# the nodes that code. `reports` were sent, and `heard`.
LEDGER = record(
    "data repairs stale_data stale_repairs feedback_bytes arrived redundant reports heard"
)
BUFFER = record("held peak")  # the packets that wait at a node
