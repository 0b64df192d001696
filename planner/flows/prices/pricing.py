"""Finding columns that cost less than they are worth, by ever dearer means.

Quickly grown trees come first. Where none helps, a dual ascent either proves that nothing does, or
points to a better tree. Only what that leaves open is solved exactly.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.common.watch import Watch
from planner.flows.prices.columns import (
    CODED,
    Candidate,
    Column,
    Delivery,
    Mix,
    channel_use,
    deliveries,
)
from planner.flows.prices.growth import TreeGrower, tree_within
from planner.flows.prices.subproblem import Subproblem
from planner.flows.problem import Problem
from planner.flows.routes import Routes, cheapest_routes, first_routes
from planner.flows.running import Earlier
from planner.flows.steiner import cheapest_tree_below

Costs = Sequence[Floats]  # of the arcs, for each session
# Few sessions get several trees each in a round, since solving the master costs more than a tree.
_TREES_A_ROUND, _MOST_PASSES = 12, 4
_VAST, _PASSES_WHEN_VAST = 100_000, 2  # arcs, on which it is the other way round
_FEW_TERMINALS = 5  # for which the cheapest tree takes 2^5 searches, where a grown one takes one
_HUBS = 8  # tried for a delivery: the cheapest, since the dearer ones seldom pay
_HUB_ARCS = 3  # that leave a node, since with fewer it can pass on just one copy
_GUIDING = 1e-3  # of an arc's cost, so that a tree takes it wherever that is of any use
# Factors on the cost of any arc, and then of a tree's own: enough to reorder near ties.
_NOISE, _DISCOUNT = (1.0, 1.2), (0.2, 1.0)
# Among free arcs, a hop costs a little, and a channel a steep power of its share in use. So half
# a load costs about a hop, and a full one twenty. The cap keeps ties below any real price.
_HOP, _STEEPNESS, _MOST_CROWDED = 0.05, 4, 30.0
_TIE = 1e-9  # what a hop costs beside a price, as a share of the dearest arc
_ROUTE_TIE = 1e-13  # the same for an overlay's routes, on whose costs the proof rests


class Pricer:
    """Offers trees and coded flows for the sessions of a problem."""

    def __init__(self, problem: Problem, apart: bool = False) -> None:
        self.problem = problem
        self.deliveries = [deliveries(problem, each, apart) for each in problem.sessions]
        self.grower = TreeGrower(problem)
        self.proven = True
        self._last: tuple[Floats, Subproblem] | None = None
        self._draws = np.random.default_rng(0)  # a fixed list of alternatives, not a random choice
        self._width = np.where(problem.capacity > 0, problem.capacity, 1.0)

    def each_delivery(self) -> Iterator[tuple[int, int, Delivery]]:
        """Every delivery, after its session's number and its own."""
        for session, own in enumerate(self.deliveries):
            for number, delivery in enumerate(own):
                yield session, number, delivery

    def first_trees(self, rates: Floats) -> list[Candidate]:
        """Trees that spread about these rates over the network."""
        return self.quick_trees([np.zeros(len(self.problem.tail))] * len(rates), [], rates)

    def adapted(self, earlier: Earlier) -> Iterator[Candidate]:
        """Trees that keep to an earlier plan's where they can, whatever has changed since."""
        cost = self._ties(np.zeros(len(self._width)), 0.0)
        for session, number, delivery in self.each_delivery():
            running = earlier.get(self.problem.sessions[session].name)
            for arcs in running.columns if running else ():
                yield session, self._along(number, delivery, cost, arcs)

    def quick_trees(self, costs: Costs, mixes: Sequence[Mix], rates: Floats) -> list[Candidate]:
        """Cheap trees. Most arcs cost nothing, so ties go to the channels that have most room."""
        count = sum(map(len, self.deliveries))
        passes = min(
            -(-_TREES_A_ROUND // count),
            _MOST_PASSES if len(costs[0]) < _VAST else _PASSES_WHEN_VAST,
        )
        use = sum((channel_use(self.problem, mix) for mix in mixes), np.zeros(len(self._width)))
        step, candidates = rates / (passes + 1), []
        for _ in range(passes):
            ties = _TIE * (costs[0].max() or 1.0) * self._ties(use, step.mean())
            for session, number, delivery in self.each_delivery():
                tree = self.grower.grow(number, delivery, costs[session] + ties)
                use[tree.channels] += step[session] * delivery.share * tree.amounts
                candidates.append((session, tree))
        return candidates

    def better_tree(
        self, cost: Floats, number: int, delivery: Delivery, known: float
    ) -> Column | None:
        """The cheapest tree if it is easy to find and beats what is `known`; else a good guess."""
        subproblem = self.subproblem(cost)
        graph, routes, terminals = subproblem.graph, subproblem.routes, delivery.terminals
        if len(terminals) == 1:  # for which a grown tree is the cheapest
            return None
        if len(terminals) > _FEW_TERMINALS:
            arcs = subproblem.tree_bound(delivery)[1]
        else:
            limit = known * (1 - _TIE)
            chosen = cheapest_tree_below(graph, subproblem.cost, delivery.root, terminals, limit)
            arcs = routes.flat[np.repeat(chosen, np.diff(routes.starts))]
        return self._along(number, delivery, cost, arcs) if len(arcs) else None

    def tied(self, cost: Floats) -> Floats:
        """The costs with a little more for each hop, so that no tree wanders over free arcs."""
        return cost + _TIE * (cost.max() or 1.0)

    def varied_trees(self, cost: Floats, session: int, mix: Mix, tries: int) -> Iterator[Candidate]:
        """Trees near those in use, whose arcs get random discounts, so that short cuts show.

        They spare exact programs, and so a quarter of the time of 20 large overlay sessions.
        """
        trees = [column for column in mix if column.delivery != CODED]
        tied = self.tied(cost)
        for tree in islice(cycle(trees), tries):
            varied = tied * self._draws.uniform(*_NOISE, len(tied))
            varied[tree.arcs] *= self._draws.uniform(*_DISCOUNT, len(tree.arcs))
            delivery = self.deliveries[session][tree.delivery]
            yield session, self.grower.grow(tree.delivery, delivery, varied)

    def hub_trees(self, cost: Floats) -> Iterator[Candidate]:
        """Trees through a relay that uploads cheaply, which would pay for no one receiver.

        A swarm with helpers is planned three times sooner for them.
        """
        problem, arcs = self.problem, self.problem.arcs
        fee = np.full(len(problem.network.nodes), np.inf)
        np.minimum.at(fee, problem.tail[arcs], cost[arcs])
        fee[np.bincount(problem.tail[arcs], minlength=len(fee)) < _HUB_ARCS] = np.inf
        tied = self.tied(cost)
        for session, number, delivery in self.each_delivery():
            hubs = [
                hub
                for hub in np.argsort(fee, kind="stable")[: len(delivery.terminals) + _HUBS]
                if fee[hub] < fee[[delivery.root, *delivery.terminals]].min()
            ]
            for hub in hubs[:_HUBS]:
                feeding = arcs[problem.head[arcs] == hub]
                guided = tied.copy()
                guided[feeding] *= _GUIDING
                yield session, self.grower.grow(number, delivery, guided)

    def subproblem(self, cost: Floats) -> Subproblem:
        """The routes at this cost of the arcs. Sessions that share their costs share it too."""
        if self._last is None or self._last[0] is not cost:
            self._last = cost, self._subproblem(cost)
        return self._last[1]

    def _subproblem(self, cost: Floats) -> Subproblem:
        if self.problem.hosts is None:
            return Subproblem(self._arcs, cost)
        tied = cost + _ROUTE_TIE * (cost.max() or 1.0)
        return Subproblem(Routes(self.problem, tuple(cheapest_routes(self.problem, tied))), cost)

    def guided_trees(
        self, subproblem: Subproblem, cost: Floats, session: int
    ) -> tuple[Floats, list[Candidate]]:
        """A bound on the cost of each of a session's deliveries, and the trees that it suggests."""
        bounds, candidates = [], []
        tied = self.tied(cost)
        for number, delivery in enumerate(self.deliveries[session]):
            bound, arcs = subproblem.tree_bound(delivery)
            bounds.append(bound)
            candidates.append((session, self._along(number, delivery, tied, arcs[cost[arcs] > 0])))
        return np.array(bounds), candidates

    def least_cost(
        self, subproblem: Subproblem, session: int, tree_bounds: Floats | None = None
    ) -> float:
        """At most what a unit of the session costs. Coding across sources can beat their trees."""
        own = self.problem.sessions[session]
        if tree_bounds is not None and len(own.sources) == 1:
            return float(tree_bounds[0])
        return subproblem.bound(own)

    def cheapest(
        self, subproblem: Subproblem, session: int, open_deliveries: Iterable[int], watch: Watch
    ) -> tuple[float, list[Candidate]]:
        """Just what a unit of the session costs at least, and columns that cost that."""
        least, column = subproblem.cheapest_coded(self.problem.sessions[session], watch)
        return least, [(session, self._as_tree(session, column) or column)]

    @cached_property
    def _arcs(self) -> Routes:
        return first_routes(self.problem)

    def _ties(self, use: Floats, step: float) -> Floats:
        crowding = np.minimum((use + step) / self._width, _MOST_CROWDED) ** _STEEPNESS
        return _HOP + crowding @ self.problem.arc_usage

    def _along(self, number: int, delivery: Delivery, cost: Floats, arcs: Ints) -> Column:
        guided = cost.copy()
        guided[arcs] = _GUIDING * cost.min()
        return self.grower.grow(number, delivery, guided)

    def _as_tree(self, session: int, column: Column) -> Column | None:
        """The tree that a coded flow is, if it has one source and carries whole units."""
        assert column.delivery == CODED
        if len(self.problem.sessions[session].sources) > 1 or column.load.min() < 1 - 1e-9:
            return None
        routes = Routes(self.problem, tuple(column.routes(self.problem)))
        return tree_within(routes, 0, self.deliveries[session][0])
