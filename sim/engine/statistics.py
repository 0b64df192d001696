"""Percentiles of delay, and the error of a rate, from histograms of a fixed size."""

import math

import numpy as np

from planner.common.arrays import Floats, Ints

_BUCKET_RATIO = 1.01  # so a bucket's middle is within 0.5% of all that it holds
BUCKETS = math.ceil(math.log(2.0**63, _BUCKET_RATIO))
SLICES = 256  # of a window

# The raised cosine, times cosines of 1.5 to 9 periods. None of these sees a steady rate, so what
# they do see is noise as slow as that which moves the estimate, bursts included.
_TIMES = (np.arange(SLICES) + 0.5) / SLICES
_HALF_PERIODS = np.arange(3, 19)
_PROBES = np.sin(np.pi * _TIMES) ** 2 * np.cos(np.pi * _HALF_PERIODS[:, None] * _TIMES)
_ESTIMATE_POWER, _PROBE_POWER = 3 / 2, 3 / 16  # the mean squares of the weights

CONFIDENCE = 0.99
# Neighbouring probes overlap, which leaves 8 degrees of freedom for Student's t.
_STUDENT, _NORMAL = 3.355, 2.576


def bucket_of(delays: Ints) -> Ints:
    """The bucket of each delay, in ticks."""
    return (np.log(np.maximum(delays, 1)) * (1 / math.log(_BUCKET_RATIO))).astype(np.int64)


def percentiles(counts: Floats, shares: tuple[float, ...]) -> Floats:
    """The delays, in ticks, that these shares of the counts do not exceed."""
    below = np.cumsum(counts)
    return _BUCKET_RATIO ** (np.searchsorted(below, np.array(shares) * below[-1]) + 0.5)


def observed_errors(slices: Floats) -> tuple[float, float]:
    """The standard error of a window's weighted count, from its counts in each slice.

    The second is for symbols that only come late and are never lost. Such noise cancels over time,
    so it grows with the frequency, and each probe is scaled down to the slowest.
    """
    powers = (_PROBES @ slices) ** 2 * _ESTIMATE_POWER / _PROBE_POWER
    slowest = powers * (_HALF_PERIODS[0] / _HALF_PERIODS) ** 2
    return math.sqrt(powers.mean()), math.sqrt(slowest.mean())


def half_width(observed: float, variance: float, seconds: float) -> float:
    """Half the confidence interval of a share: by its observed error or its model's, if more."""
    return max(_STUDENT * observed, _NORMAL * math.sqrt(variance * _ESTIMATE_POWER / seconds))
