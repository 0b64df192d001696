"""The search for the highest rates by prices, and what it settles for when time runs out.

Any prices p prove an upper bound, since rates that fit the network satisfy

    Σ_i rate_i × (the least cost of a unit of session i at p) ≤ p @ capacity.
"""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from planner.common.arrays import Floats
from planner.common.watch import OutOfTime, Watch
from planner.flows.fairness import Goal
from planner.flows.prices.balancing import Balancer
from planner.flows.prices.columns import Candidate, only_trees
from planner.flows.prices.master import ColumnGeneration, Effort, MasterOptimum
from planner.flows.prices.pricing import Pricer

_LABORIOUS = 1_500  # pivots, after which balancing the trees costs less than more rounds do
_CROWDED = 300  # channels that are nearly full, whose master takes a second or so a round
# The steepness of each sweep. It rises slowly enough for the trees to follow, up to where the
# potential stands for the fullest channel to within a third of a per cent.
_ROUGH_SWEEPS, _CAREFUL_SWEEPS = np.geomspace(5, 40, 16), np.geomspace(15, 400, 60)
# Prices settle best at a low steepness, with multipliers that follow them a part of the way.
_SETTLING_SWEEPS, _LEARNING = np.full(25, 25.0), 0.3
_SECONDS_A_FLOW_VALUE = 2.5e-5  # that the exact programs of all the sessions take, as measured
_PROOFS = 4  # rounds of those, each at better prices, beyond which the bound hardly falls
_QUICK_PROOF = 0.025  # what a bound by dual ascent takes, beside one of those
_PROOF_SHARE = 0.65  # of the time, at most
_FOR_THIS_GOAL = 0.85  # of the time that is left, where other goals may follow
# Of the best value. Coded flows take long to round, so short of time they must gain more than this.
_BY_TREES = 0.997
_MEMORY = 0.8  # of the mean price, which proves more than the master's own, since those swing
_TELL_EVERY = 0.5  # seconds
_TELLING_COST = 10  # times as long as a bound for that took, to wait beyond those
_KEPT = 4  # of the prices that were tried, for the goals that follow


class RateSearch:
    """Reaches one goal after another, with the columns that it has found for the earlier ones.

    `check` sees the effort before each step, and may raise to hand the problem to another method.
    `gap` is the share by which a goal's value may fall short, where time ran out.
    """

    def __init__(
        self, pricer: Pricer, ceilings: Floats, first: Iterable[Candidate], watch: Watch
    ) -> None:
        self.generation = ColumnGeneration(pricer, ceilings, first, watch)
        self.problem, self.ceilings, self.watch = pricer.problem, ceilings, watch
        self.check: Callable[[Effort], None] = lambda _: None
        self.gap = 0.0
        self._pricer, self._bounds = pricer, RateBounds(pricer, ceilings)
        self._best: MasterOptimum | None = None
        self._by_trees: MasterOptimum | None = None
        self._balancer: Balancer | None = None
        self._mean_price = np.zeros(len(self.problem.capacity))
        self._told_at = time.monotonic()

    def carrying(self, rates: Floats) -> MasterOptimum:
        """The last goal's optimum, with its columns scaled to `rates` that are at most its own."""
        assert self._best
        return replace(self._best, mixes=self._best.mixes_for(rates, self._pricer.deliveries))

    def maximise(self, goal: Goal, enough: Floats | None = None) -> MasterOptimum:
        """Reach the goal, or stop at rates that are known to be `enough`.

        The outcome's prices are in the goal's own unit.
        """
        problem, self._balancer, self._by_trees = self.problem, None, None
        alone = len(problem.sessions) == 1 or problem.fairness == "none"
        more_goals = problem.fairness == "max-min" or np.isfinite(problem.asked).any()
        watch = self.watch.part(_FOR_THIS_GOAL) if more_goals and not alone else self.watch
        proof = _SECONDS_A_FLOW_VALUE * problem.flow_values / (watch.seconds_left or math.inf)
        share = (
            min(_PROOFS * proof, _PROOF_SHARE)
            if proof < _PROOF_SHARE
            else min(_QUICK_PROOF * proof, _PROOF_SHARE / 2)
        )
        if self._best:  # which is feasible for this goal too, and lets no session rise on
            self._best = replace(self._best, pressure=np.ones(len(goal.scale)))
        try:
            self._search(goal, enough, watch.part(1 - share))
        except OutOfTime:
            if (
                self._by_trees
                and self._best
                and goal.value(self._by_trees.rates) >= _BY_TREES * goal.value(self._best.rates)
            ):
                self._best = self._by_trees
            self._prove(goal, watch)
            assert self._best
            self.gap = max(self.gap, 1 - goal.value(self._best.rates) / self._bounds.of(goal))
        assert self._best
        return self._best

    def _search(self, goal: Goal, enough: Floats | None, watch: Watch) -> None:
        generation = self.generation
        if self._best:
            watch.require_time()
        generation.begin(goal, watch, self.check)
        may_balance = goal.direction is not None and not (
            goal.floor.any() or len(self.problem.contention.air)
        )
        while True:
            optimum = generation.master.solve(watch if self._best else Watch())
            outcome = replace(optimum, price=optimum.price * goal.unit / goal.scale.max())
            self._consider(goal, outcome)
            self._mean_price = _MEMORY * self._mean_price + (1 - _MEMORY) * optimum.price
            if enough is not None and (optimum.rates >= enough * (1 - 1e-9)).all():
                break
            watch.require_time()
            self._tell(goal, optimum.price)
            if may_balance and generation.master.program.pivots > _LABORIOUS:
                may_balance = False
                self._balance(goal, optimum, watch)
                continue
            if not (generation.add_quick(optimum) or generation.add_careful(optimum, math.inf)):
                break
        self._best = outcome

    def _consider(self, goal: Goal, outcome: MasterOptimum) -> None:
        if not self._best or goal.value(outcome.rates) >= goal.value(self._best.rates) * (1 - 1e-9):
            self._best = outcome
            if all(map(only_trees, outcome.mixes)):
                self._by_trees = outcome

    def _balance(self, goal: Goal, optimum: MasterOptimum, watch: Watch) -> None:
        """Give the master trees that share the links evenly, and prices to go with them."""
        assert goal.direction is not None
        balancer = self._balancer = Balancer(self._pricer, goal.direction, optimum.mixes)
        capacity = self.problem.capacity
        for careful, sweeps in enumerate((_ROUGH_SWEEPS, _CAREFUL_SWEEPS)):
            for steepness in sweeps if not careful or balancer.nearly_full >= _CROWDED else ():
                balancer.sweep(steepness, 0.0, bool(careful), watch)
                rates = np.minimum(balancer.rates, goal.most)
                price = balancer.price * goal.value(rates) / (balancer.price @ capacity)
                every = np.ones(len(rates))
                self._consider(goal, MasterOptimum(rates, every, price, balancer.mixes))
                self._tell(goal, price)
                watch.require_time()
        self.generation.master.add(
            (n, tree) for n, mix in enumerate(balancer.mixes) for tree in mix
        )

    def _prove(self, goal: Goal, watch: Watch) -> None:
        """Lower the bound for as long as the time lasts.

        At prices that were tuned to trees, coding looks better than it is. So the coded flows that
        one proof finds take part in setting the prices for the next.
        """
        assert self._best
        balancer, bounds = self._balancer, self._bounds
        tried = [balancer.price] if balancer else [self._mean_price, self._best.price]
        for price in filter(np.any, tried):
            bounds.try_quickly(price)
        for price in filter(np.any, () if balancer or watch.late else tried):
            bounds.try_exactly(price, watch)
        if balancer:
            balancer.adopt_prices()
        with suppress(OutOfTime):
            while balancer:
                for steepness in _SETTLING_SWEEPS:
                    watch.require_time()
                    balancer.sweep(steepness, _LEARNING, True, watch)
                balancer.add(bounds.try_exactly(balancer.price, watch))
                self._tell(goal, balancer.price)

    def _tell(self, goal: Goal, price: Floats) -> None:
        if self.watch.progress and self._best and time.monotonic() > self._told_at + _TELL_EVERY:
            started = time.monotonic()
            self._bounds.try_quickly(price)
            value, bound = goal.value(self._best.rates), self._bounds.of(goal)
            self.watch.tell(goal.between(value, bound), value / bound)
            self._told_at = time.monotonic() + _TELLING_COST * (time.monotonic() - started)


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
