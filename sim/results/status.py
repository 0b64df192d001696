"""One receiver's status in one phase: what its rate, and the doubt about that, allow to be said."""

from dataclasses import dataclass

import numpy as np

from sim.engine.records import DROPPED, LOST, UNHEARD, UNSOLVED
from sim.results.measurements import Status


@dataclass(frozen=True)
class Evidence:
    """A receiver's `share` of the offered rate, which is uncertain by `doubt` either way.

    length: of the window, as a share of a full one.
    steady: whether the window opened after the phase had settled.
    flowing: whether this plan's generations were arriving by then, and not an earlier plan's.
    overdue: whether some generation took far longer than the plan allows.
    """

    share: float
    doubt: float
    length: float
    steady: bool
    flowing: bool
    overdue: bool


def is_faulty(tally: np.void, lacks_rank: bool) -> bool:
    """Whether a byte was wrong, or was lost to something other than an event or chance."""
    lost = tally["lost"]
    return bool(tally["wrong"] or lost[DROPPED] or lost[UNHEARD] or (lacks_rank and lost[UNSOLVED]))


def status_of(seen: Evidence, tally: np.void, threshold: float, slack: float) -> Status:
    """Pass and fail need the whole interval on one side of the threshold."""
    low, high = seen.share - seen.doubt, seen.share + seen.doubt
    if seen.steady and seen.length >= 1:
        return "pass" if low >= threshold else "fail" if high < threshold else "inconclusive"
    if seen.flowing and threshold <= low and seen.share <= 2 - threshold:
        return "pass"
    # The window is short or early, so only a clear sign of trouble counts against it.
    by_chance = tally["lost"][LOST] + tally["lost"][UNSOLVED]
    lossy = by_chance > (1 - threshold + seen.doubt) * (tally["good"] + by_chance)
    short = seen.steady and high < threshold - slack / seen.length
    return "fail" if seen.overdue or lossy or short else "too-short"
