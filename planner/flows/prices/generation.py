"""Column generation: rounds of pricing, each of which gives the master better columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from planner.common.arrays import Floats
from planner.common.watch import OutOfTime, Watch
from planner.flows.fairness import Goal
from planner.flows.prices.columns import CODED, mix_cost
from planner.flows.prices.master import Candidate, Master, MasterOptimum
from planner.flows.prices.pricing import Costs, Pricer
from planner.flows.running import Moving

_WORTHWHILE = 2e-9  # the least gain in the scaled objective for which a column is added
_PIVOTS_A_ROUND = 250  # a master that takes more gets fewer rounds
_TREND = 6  # rounds over which the gain is judged
_VARIED_TREES, _VARIED_ARCS = 60, 200_000  # tried before an exact program, and searched for that
_USUAL_ROUNDS = 30  # after which the progress shown is one half


@dataclass
class Effort:
    """The rounds so far, and the flow variables of the exact programs among them."""

    rounds: int = 0
    exact_rounds: int = 0
    exact_variables: int = 0


@dataclass(frozen=True)
class StoppingRule:
    """When to settle for a cost: after so many rounds, or once a round gains so small a share.

    `exact_variables` bounds the exact programs of all the rounds together.
    """

    rounds: float = math.inf
    exact_variables: float = math.inf
    least_gain: float = 0.0

    def reached(self, costs: Sequence[float], pivots: int) -> bool:
        """Whether to stop, given the cost after each round."""
        gain = costs[-_TREND] / costs[-1] - 1 if len(costs) >= _TREND else math.inf
        spent = len(costs) > self.rounds or pivots > _PIVOTS_A_ROUND * self.rounds
        return spent or (self.least_gain > 0 and gain < _TREND * self.least_gain)


class ColumnGeneration:
    """A master program, and the search for its columns."""

    def __init__(
        self, pricer: Pricer, ceilings: Floats, first: Iterable[Candidate], watch: Watch
    ) -> None:
        self.pricer, self.problem, self.watch = pricer, pricer.problem, watch
        self.master = Master(self.problem, pricer.deliveries, ceilings)
        self.master.add(first)

    def begin(
        self,
        goal: Goal,
        watch: Watch,
        check: Callable[[Effort], None] = lambda _: None,
        weight: Floats | None = None,
        moving: Moving | None = None,
    ) -> None:
        """Aim the master anew. `check` sees the effort before each step, and may raise."""
        self.master.aim(goal, weight, moving)
        self._goal, self._effort, self._check, self._watch = goal, Effort(), check, watch
        self._weight = np.zeros(len(self.problem.tail)) if weight is None else weight

    def cheapest(
        self, rates: Floats, weight: Floats, stop: StoppingRule, moving: Moving | None = None
    ) -> tuple[MasterOptimum, float]:
        """Carry the rates cheaply. Also gives the share of Σ weight × load that may be too much.

        Raises `OutOfTime` if the master cannot be solved even once.
        """
        scale, watch = np.where(rates > 0, rates, rates.max()), self.watch
        held = rates * (1 - 1e-8)
        watch.require_time()
        self.begin(Goal(scale, held, None, held), watch, weight=weight, moving=moving)
        optimum, bound, costs = self.master.solve(watch), 0.0, []
        with suppress(OutOfTime):
            while not watch.late:
                costs.append(optimum.objective)
                last = stop.reached(costs, self.master.program.pivots)
                added = not last and self.add_quick(optimum)
                if not added:
                    added = self.add_careful(optimum, 0 if last else stop.exact_variables)
                    paid = held @ self._least_costs - optimum.price @ self.problem.capacity
                    if moving and optimum.rebate is not None:
                        paid += np.vdot(optimum.rebate, moving.running)
                    bound = max(bound, paid / scale.max())
                watch.tell("", len(costs) / (len(costs) + _USUAL_ROUNDS))
                if added:
                    optimum = self.master.solve(watch)
                if last or not added or bound >= optimum.objective * (1 - 1e-8):
                    break
        mixes = optimum.mixes_for(rates, self.pricer.deliveries)
        spent = sum(mix_cost(mix, weight) for mix in mixes) * (1 - 1e-8)
        most_penalty = (moving.running @ moving.penalty).sum() if moving else 0.0
        gap = min(max(1 - (bound * scale.max() - most_penalty) / spent, 0.0), 1.0)
        return replace(optimum, mixes=mixes), gap

    def _costs(self, price: Floats, rebate: Floats | None = None) -> Costs:
        cost = self._weight + price @ self.problem.arc_usage
        return (
            [cost] * len(self.problem.sessions)
            if rebate is None
            else [*np.maximum(cost - rebate, 0)]
        )

    def add_quick(self, optimum: MasterOptimum) -> bool:
        """Add trees that are grown at the master's prices. Says whether any was worth it."""
        self._effort.rounds += 1
        self._check(self._effort)
        costs = self._costs(optimum.price, optimum.rebate)
        trees = self.pricer.quick_trees(costs, optimum.mixes, optimum.rates)
        return bool(self.master.program.add_good_turns() + self._add(trees, costs, optimum))

    def add_careful(self, optimum: MasterOptimum, exact_variables: float) -> bool:
        """Add better columns if there are any, and bound what each session costs."""
        costs, least = (
            self._costs(optimum.price, optimum.rebate),
            np.zeros(len(self.problem.sessions)),
        )
        self._least_costs, candidates, unsettled = least, [], {}
        for session, worth in enumerate(optimum.worth):
            self._watch.require_time()
            subproblem = self.pricer.subproblem(costs[session])
            bounds, trees = self.pricer.guided_trees(subproblem, costs[session], session)
            least[session] = self.pricer.least_cost(subproblem, session, bounds)
            candidates += trees
            if self._gains(session, self.master.shares[session] @ worth - least[session]):
                unsettled[session] = np.flatnonzero(bounds < worth).tolist()
        if unsettled and self.problem.network.node_limits:
            candidates += self.pricer.hub_trees(self._costs(optimum.price)[0])
        if added := self._add(candidates, costs, optimum):
            return added
        mixes, tries = optimum.mixes, min(_VARIED_ARCS // len(costs[0]), _VARIED_TREES)
        tries //= max(math.isqrt(len(unsettled)), 1)
        varied = (
            self.pricer.varied_trees(costs[each], each, mixes[each], tries) for each in unsettled
        )
        if self._add(chain.from_iterable(varied), costs, optimum):
            return True
        if exact_variables and self.master.program.add_best_turn(self._watch.seconds_left)[0]:
            return True
        self._effort.exact_rounds += bool(unsettled)
        return self._add(self._exact(costs, unsettled, exact_variables), costs, optimum)

    def _exact(self, costs: Costs, unsettled: dict[int, list[int]], most: float) -> list[Candidate]:
        candidates = []
        for session, deliveries in unsettled.items():
            subproblem = self.pricer.subproblem(costs[session])
            self._effort.exact_variables += subproblem.program_size(self.problem.sessions[session])
            if self._effort.exact_variables > most:
                break
            self._check(self._effort)
            self._watch.require_time()
            least, found = self.pricer.cheapest(subproblem, session, deliveries, self._watch)
            self._least_costs[session] = max(self._least_costs[session], least)
            candidates += found
        return candidates

    def _add(self, candidates: Iterable[Candidate], costs: Costs, optimum: MasterOptimum) -> bool:
        def gains(candidate: Candidate) -> bool:
            session, column = candidate
            own, coded = optimum.worth[session], column.delivery == CODED
            worth = self.master.shares[session] @ own if coded else own[column.delivery]
            return self._gains(session, worth - column.cost(costs[session]))

        return bool(self.master.add(filter(gains, candidates)))

    def _gains(self, session: int, margin: float) -> bool:
        return bool(margin * self._goal.scale[session] > _WORTHWHILE * self._goal.scale.max())
