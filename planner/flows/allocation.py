"""Allocations: how much of each route each session may use, as a sessions × routes array."""

import cvxpy as cp
import numpy as np

from planner.common.arrays import Floats, Mask
from planner.flows.cuts import CutSystem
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


def nearest_program(
    system: CutSystem, needs: Floats, target: Floats, whole: bool = False
) -> tuple[cp.Problem, cp.Expression]:
    """The program for the allocation that meets the known cuts and is nearest to a target.

    Any vertex would meet the cuts, but it starves every arc that they do not yet mention, and the
    search would go on for hundreds of rounds.
    """
    centre = target.ravel()[system.pairs]
    more = cp.Variable(len(centre), integer=whole, bounds=[0, None])
    less = cp.Variable(len(centre), integer=whole, bounds=[np.zeros(len(centre)), centre])
    allocation = centre + more - less
    constraints = [system.cuts @ allocation >= needs, system.capacity @ allocation <= 1]
    return cp.Problem(cp.Minimize(cp.sum(more) + cp.sum(less)), constraints), allocation
