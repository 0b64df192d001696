"""What the programs in cvxpy share: their goal, and what they report about an optimum."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from planner.common.arrays import Floats
from planner.flows.fairness import Goal
from planner.flows.routes import Routes


@dataclass(frozen=True, eq=False)
class Optimum:
    """Rates, with a certificate on both sides.

    From below: `allocation` (sessions × routes, bit/s) fits the network and carries the rates.
    From above: `price` is the objective's gain for each bit/s more of a channel, at most.
    `pressure` holds the dual values of the fairness constraint.
    """

    rates: Floats
    routes: Routes
    allocation: Floats
    price: Floats
    pressure: Floats


def state_goal(goal: Goal) -> tuple[cp.Variable, cp.Maximize, cp.Constraint]:
    """The scaled rates, the objective and the fairness constraint."""
    rates = cp.Variable(len(goal.scale), bounds=[np.zeros(len(goal.scale)), goal.most / goal.scale])
    floor = goal.floor / goal.scale
    if goal.direction is None:
        return rates, cp.Maximize(rates @ (goal.scale / goal.unit)), rates >= floor
    level = cp.Variable()
    step = goal.unit * goal.direction / goal.scale
    return rates, cp.Maximize(level), rates >= floor + level * step
