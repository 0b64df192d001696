"""How sessions share a network, as a sequence of goals for any linear program over their rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from planner.common.arrays import Floats
from planner.common.units import format_rate
from planner.network.session import Session
from planner.options import Fairness

# Settled rates are held this far below their optimum, so that later goals stay feasible.
_BACK_OFF = 1 - 1e-9
_BLOCKED = 1e-4  # of the highest dual value, above which one is not the solver's noise


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise t with rates ≥ floor + t × direction or, with no direction, the sum of the rates.

    No rate is above `most`. Programs state each in units of its `scale`, which keeps it near 1.
    """

    scale: Floats
    floor: Floats
    direction: Floats | None
    most: Floats

    @property
    def unit(self) -> float:
        """What 1 of the objective stands for: bit/s of the sum, or t."""
        if self.direction is None:
            return float(self.scale.max())
        return float(1 / (self.direction / self.scale).max())

    def value(self, rates: Floats) -> float:
        """The sum, or the t, that these rates reach."""
        if self.direction is None:
            return float(rates.sum())
        rising = self.direction > 0
        return float(((rates - self.floor)[rising] / self.direction[rising]).min())

    def bound(self, cost: Floats, budget: float, ceilings: Floats) -> float:
        """The highest value with cost @ rates ≤ budget."""
        if self.direction is not None:
            step = cost @ self.direction
            return float((budget - cost @ self.floor) / step) if step > 0 else np.inf
        most = np.minimum(ceilings, self.most)
        # The dual of a fractional knapsack, which is least where some session just breaks even.
        rates = [0.0, *(1 / cost[cost > 0])]
        return float(min(each * budget + most @ np.maximum(1 - each * cost, 0) for each in rates))

    def between(self, value: float, bound: float) -> str:
        """Bounds on the value in words: on the sum, or on the lowest rate that still rises."""
        if self.direction is None:
            return f"{format_rate(value)} to {format_rate(bound)} in all"
        least = self.direction[self.direction > 0].min()
        return f"{format_rate(value * least)} to {format_rate(bound * least)}"


class Competition(Protocol):
    """Sessions that share some channels, of wires or of the air."""

    @property
    def sessions(self) -> Sequence[Session]:
        """Those that can be served."""

    @property
    def fairness(self) -> Fairness:
        """How they share."""

    @property
    def asked(self) -> Floats:
        """The most that each of them wants."""

    @property
    def capacity(self) -> Floats:
        """Each channel's, in bit/s."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a program reports at its optimum.

    rates: each session's, in bit/s.  pressure: the dual values of the fairness constraint.
    price: the most that the goal's value gains from each bit/s more of a channel.
    """

    rates: Floats
    pressure: Floats
    price: Floats


def share_fairly(
    problem: Competition, ceilings: Floats, maximise: Callable[[Goal], Outcome]
) -> tuple[Floats, Floats]:
    """Find the fair rates, given an upper bound on each, and their prices (sessions × channels).

    The last outcome that `maximise` gave carries all the rates at once.
    """
    asked, count = problem.asked, len(problem.sessions)
    if problem.fairness == "none":
        scale = np.minimum(ceilings, asked)
        outcome = maximise(Goal(scale, np.zeros(count), None, asked))
        rates = np.where(outcome.rates > 1e-8 * scale, outcome.rates, 0.0)
        content = rates >= asked * _BACK_OFF
        return np.where(content, asked, rates), np.outer(~content, outcome.price)

    weighted = problem.fairness == "weighted"
    weights = np.array([session.weight if weighted else 1.0 for session in problem.sessions])
    rates, prices = np.zeros(count), np.zeros((count, len(problem.capacity)))
    rising = np.ones(count, dtype=bool)
    while rising.any():
        highest = (asked / weights)[rising].max()
        scale = weights * min((ceilings / weights)[rising].min(), highest)
        most = np.where(rising, weights * highest, np.inf)
        goal = Goal(np.where(rising, scale, rates), rates * _BACK_OFF, weights * rising, most)
        outcome = maximise(goal)
        reached = weights * goal.value(outcome.rates)
        if (settled := rising & (reached >= asked * _BACK_OFF)).any():
            rates[settled] = asked[settled]  # and the others rise on, into what these leave
        else:
            settled = rising.copy()
            if problem.fairness == "max-min":  # one whose constraint has a price can rise no more
                pressure = outcome.pressure * rising
                settled &= pressure >= _BLOCKED * pressure.max()
            rates[settled] = reached[settled]
            prices[settled] = np.outer(weights[settled], outcome.price)
        rising &= ~settled
    return rates, prices
