"""Upper bounds on the rates. Any prices p prove one, since rates that fit the network satisfy

Σ_i rate_i × (the least cost of a unit of session i at p) ≤ p @ capacity.
"""

from contextlib import suppress

import numpy as np

from planner.common.arrays import Floats
from planner.common.watch import OutOfTime, Watch
from planner.flows.fairness import Goal
from planner.flows.prices.columns import Candidate
from planner.flows.prices.pricing import Pricer

_KEPT = 4  # of the prices that were tried, for the goals that follow


class RateBounds:
    """The best that the prices so far prove, beside each session's own ceiling."""

    def __init__(self, pricer: Pricer, ceilings: Floats) -> None:
        self._pricer, self._ceilings = pricer, ceilings
        self._proofs: list[tuple[Floats, float]] = []

    def of(self, goal: Goal) -> float:
        """The highest value that the goal can have."""

        def proven(proof: tuple[Floats, float]) -> float:
            return goal.bound(*proof, self._ceilings)

        self._proofs.sort(key=proven)
        del self._proofs[_KEPT:]
        return min([goal.value(np.minimum(self._ceilings, goal.most)), *map(proven, self._proofs)])

    def try_quickly(self, price: Floats) -> Floats:
        """Bound the costs at these prices by dual ascent, which may lose some per cent."""
        subproblem = self._pricer.subproblem(price @ self._pricer.problem.arc_usage)
        sessions = range(len(self._ceilings))
        least = np.array([self._pricer.least_cost(subproblem, each) for each in sessions])
        self._proofs.append((least, float(price @ self._pricer.problem.capacity)))
        return least

    def try_exactly(self, price: Floats, watch: Watch) -> list[Candidate]:
        """The same by each session's own program, while there is time. Gives their columns."""
        pricer, found = self._pricer, []
        least = self.try_quickly(price)  # which stays noted, and is raised in place
        subproblem = pricer.subproblem(price @ pricer.problem.arc_usage)
        with suppress(OutOfTime):
            for session in np.argsort(-least, kind="stable").tolist():
                watch.require_time()
                every = range(len(pricer.deliveries[session]))
                cost, columns = pricer.cheapest(subproblem, session, every, watch)
                least[session] = max(least[session], cost)
                found += columns
        return found
