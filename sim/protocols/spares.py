"""How many repair packets a block needs to get through a lossy way."""

import math

from scipy.special import betainc

from planner.common.errors import InputError
from planner.common.limits import MAX_REDUNDANCY


def failure_chance(needed: int, sent: int, survival: float, burstiness: float) -> float:
    """The chance that fewer than `needed` packets come. Bursts act as fewer, larger packets."""
    if survival == 1:
        return 0.0
    return float(betainc((sent - needed + 1) / burstiness, needed / burstiness, 1 - survival))


def spares_for(needed: int, survival: float, burstiness: float, failures: float) -> int:
    """The fewest packets besides those `needed` with which a block fails at most this often."""
    low, high = -1, MAX_REDUNDANCY * needed
    if failure_chance(needed, needed + high, survival, burstiness) > failures:
        raise InputError(
            f"Only {survival:.2g} of the packets get through, so coding.redundancy would have to "
            f"be over {MAX_REDUNDANCY}. Use coding.method rlnc, which repairs each link."
        )
    while high - low > 1:
        middle = math.ceil((low + high) / 2)
        enough = failure_chance(needed, needed + middle, survival, burstiness) <= failures
        low, high = (low, middle) if enough else (middle, high)
    return high
