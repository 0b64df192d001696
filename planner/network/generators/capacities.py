"""The distributions of generated capacities."""

import math

import numpy as np

from planner.common.arrays import Floats
from planner.common.errors import require, require_choice

DISTRIBUTIONS = ("constant", "uniform", "exponential", "heavy-tailed")
_PARETO_SHAPE = 1.2


def draw_capacities(
    rng: np.random.Generator, count: int, distribution: str, low: float, high: float
) -> Floats:
    """So many capacities, in bit/s."""
    require_choice("capacities", distribution, DISTRIBUTIONS)
    require(0 < low < math.inf, "min_capacity", low, "a positive rate")
    if distribution == "constant":
        return np.full(count, float(low))
    if distribution == "exponential":
        return rng.exponential(low, count)
    require(low <= high < math.inf, "max_capacity", high, f"at least min_capacity ({low:g})")
    if distribution == "uniform":
        return rng.uniform(low, high, count)
    tail = 1 - rng.random(count) * (1 - (low / high) ** _PARETO_SHAPE)
    return low * tail ** (-1 / _PARETO_SHAPE)
