"""Allocations: how much of each route each session may use, as a sessions × routes array."""

import numpy as np

from planner.common.arrays import Floats, Mask
from planner.flows.routes import Routes


def spare_capacity(routes: Routes, allocation: Floats) -> Floats:
    """What an allocation in bit/s leaves of each channel."""
    return np.maximum(routes.problem.capacity - routes.usage @ allocation.sum(axis=0), 0.0)


def share_out(routes: Routes, allocation: Floats, takers: Mask) -> Floats:
    """What each taker gets when the spare capacity of every channel is split evenly."""
    claims = routes.usage @ takers.sum(axis=0)
    return takers * routes.least(spare_capacity(routes, allocation) / np.maximum(claims, 1))


def trimmed(routes: Routes, allocation: Floats) -> Floats:
    """The allocation without the solver's rounding errors: never negative, never too much."""
    allocation = np.maximum(allocation, 0.0)
    capacity, used = routes.problem.capacity, routes.usage @ allocation.sum(axis=0)
    fit = np.divide(capacity, used, out=np.ones(len(used)), where=used > capacity)
    return allocation * routes.least(fit)
