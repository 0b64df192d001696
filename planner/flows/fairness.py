"""How sessions share a network, as a sequence of goals for any linear program over their rates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import cvxpy as cp
import numpy as np

from planner.common.arrays import Floats
from planner.flows.problem import Problem

# Settled rates are held this far below their optimum, so that later goals stay feasible.
_BACK_OFF = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise t with rates = floor + t × direction or, with no direction, the sum of the rates.

    Programs state each session's rate in units of its `scale` (bit/s), which keeps them near 1.
    """

    scale: Floats
    floor: Floats
    direction: Floats | None

    @property
    def unit(self) -> float:
        """What 1 of the objective stands for: bit/s of the sum, or t."""
        if self.direction is None:
            return float(self.scale.max())
        return float(1 / (self.direction / self.scale).max())

    def gain(self, session: int) -> float:
        """The bit/s that a session gains as the objective rises by 1."""
        return 1.0 if self.direction is None else float(self.direction[session])

    def state(self, rates: cp.Variable) -> tuple[cp.Maximize, cp.Constraint]:
        """The objective and the fairness constraint on the scaled rates."""
        floor = self.floor / self.scale
        if self.direction is None:
            return cp.Maximize(rates @ (self.scale / self.unit)), rates >= floor
        level = cp.Variable()
        step = self.unit * self.direction / self.scale
        return cp.Maximize(level), rates >= floor + level * step


class Outcome(Protocol):
    """What a program reports at its optimum."""

    @property
    def rates(self) -> Floats:
        """Each session's rate in bit/s."""

    @property
    def pressure(self) -> Floats:
        """The dual values of the fairness constraint."""


OutcomeT = TypeVar("OutcomeT", bound=Outcome)


def share_fairly(
    problem: Problem, ceilings: Floats, maximise: Callable[[Goal], OutcomeT]
) -> tuple[Floats, list[tuple[Goal, OutcomeT]]]:
    """Find the fair rates, given a rough upper bound on each.

    Also returns, for each session, the goal and the outcome that settled its rate. The last
    outcome that `maximise` gave carries all the rates at once.
    """
    count = len(problem.sessions)
    if problem.fairness == "max-min":
        return _max_min(ceilings, maximise)
    if problem.fairness == "none":
        goal = Goal(ceilings, np.zeros(count), None)
        outcome = maximise(goal)
        rates = np.where(outcome.rates > 1e-8 * ceilings, outcome.rates, 0.0)
        return rates, [(goal, outcome)] * count
    weighted = problem.fairness == "weighted"
    weights = np.array([session.weight if weighted else 1.0 for session in problem.sessions])
    goal = Goal(weights * (ceilings / weights).min(), np.zeros(count), weights)
    outcome = maximise(goal)
    return weights * (outcome.rates / weights).min(), [(goal, outcome)] * count


def _max_min(
    ceilings: Floats, maximise: Callable[[Goal], OutcomeT]
) -> tuple[Floats, list[tuple[Goal, OutcomeT]]]:
    """Raise all rising sessions together; one whose constraint has a price can rise no further."""
    rates = np.zeros(len(ceilings))
    rising = np.ones(len(ceilings), dtype=bool)
    settled = {}
    while rising.any():
        scale = np.where(rising, ceilings[rising].min(), rates)
        goal = Goal(scale, rates * _BACK_OFF, rising.astype(float))
        outcome = maximise(goal)
        pressure = outcome.pressure * rising
        stuck = pressure >= 1e-4 * pressure.max()
        rates[stuck] = outcome.rates[rising].min()
        settled.update(dict.fromkeys(np.flatnonzero(stuck).tolist(), (goal, outcome)))
        rising &= ~stuck
    return rates, [settled[session] for session in range(len(rates))]
