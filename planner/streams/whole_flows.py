"""Rounding a coded flow to whole streams, by cut generation around the fractional flow.

Each receiver's whole flow is then *paired* into paths through particular streams. Which stream a
path takes, and which it takes next, is a free choice. It is used to keep streams plain copies of
one input, and to keep cycles out of their dependencies.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints, Mask
from planner.common.watch import OutOfTime, Watch
from planner.flows.cuts import Demand, cut_rows
from planner.flows.graph import NEARLY_FREE, ArcCosts, cheapest_flow, digraph
from planner.flows.routes import Routes
from planner.flows.solver import solve
from planner.streams.search import Granularity, StreamSearch, Task, symbol_nodes
from planner.streams.streams import Path, Stream, Streams

_MAX_ROUNDS = 30  # of new cuts, after which more streams are the cheaper remedy
_PASSES = 3  # of rerouting, after which hardly a stream is saved
_MOST_FREE_ROUTES = 500  # a larger integer program keeps to what its relaxation uses
_ENTRIES_A_SECOND = 1e5  # of the cuts, that an integer program takes
# A near miss is cheaper to answer with more streams than with a longer search.
_MIP_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": 0.9,
    "mip_max_nodes": 30,
    "mip_feasibility_tolerance": 1e-9,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_COST_OF_CODING = 20  # in hops
_COST_OF_NEW_STREAM = 2.0  # a hop on one that is in use costs 1, so that receivers share them
_COST_OF_LEAVING = 0.25  # a chain that exists; a little, so that it is followed among equals


class FlowSearch(StreamSearch[Floats]):
    """Finds the streams that each route may have, near the `flow` in bit/s on each.

    `sides` are those of the cuts that are known. After `effort` seconds' work, it is `OutOfTime`.
    """

    def __init__(
        self, task: Task, routes: Routes, flow: Floats, sides: Iterable[Mask], effort: float
    ) -> None:
        super().__init__(task)
        self._effort = effort
        self._routes, self._flow, demand = routes, flow, Demand(routes, 0)
        self._cuts = dict.fromkeys([*demand.first_cuts(), *map(demand.cut, sides)])
        self._sources, self._widths = demand.sources, routes.least(self.problem.capacity)
        self._state_cuts()

    def hopeful(self, granularity: Granularity) -> bool:
        """Whether the known cuts leave any hope too."""
        room = self._leaving @ np.floor(self._widths / granularity.size + 1e-7)
        return super().hopeful(granularity) and all(room >= self._inside @ granularity.counts)

    def fit(self, granularity: Granularity) -> Floats | None:
        """An allocation on which every receiver's maximum flow has all the symbols."""
        routes, (counts, size, _) = self._routes, granularity
        demand, claims = Demand(routes, 0, counts), np.maximum(routes.usage.sum(axis=1), 1)
        for _ in range(_MAX_ROUNDS):
            if (allocation := self._nearest(granularity)) is None:
                return None
            allocation += np.floor(routes.least(routes.spare(allocation * size) / claims) / size)
            if not (violated := demand.trial(allocation, counts.sum()).cuts):
                return allocation
            self._cuts |= dict.fromkeys(violated)
            self._state_cuts()
        return None

    def load(self, granularity: Granularity, solution: Floats) -> Floats:
        """The streams that the receivers' flows put on each arc."""
        return self._routes.spread @ self._rerouted(granularity, solution).max(axis=0)

    def streams(self, granularity: Granularity, solution: Floats) -> Streams:
        """The streams of the receivers' flows, each as fast as fits."""
        flows, (session,) = self._rerouted(granularity, solution), self.problem.sessions
        rate = self.task.stream_rate(granularity.counts, self._routes.usage @ flows.max(axis=0))
        symbols = symbol_nodes(session, granularity.counts)
        return pair_paths(self._routes, session.receivers, symbols, flows, rate, self.task.watch)

    def _state_cuts(self) -> None:
        self._leaving = cut_rows([*self._cuts], 1, len(self._routes))[:, 1:].tocsc()
        self._inside = np.array([cut.inside[self._sources] for cut in self._cuts])

    def _rounded_up(self, granularity: Granularity) -> Floats:
        """An allocation that carries the symbols, but may not fit."""
        return np.ceil(self._flow * granularity.counts.sum() / self.task.rate - 1e-6) + 0.0

    def _nearest(self, granularity: Granularity) -> Floats | None:
        """A whole allocation near the flow that meets the known cuts, if the solver finds one.

        Any vertex would meet the cuts, but it starves every route that they do not yet mention,
        and the search would go on for hundreds of rounds.
        """
        target, needs = self._rounded_up(granularity), self._inside @ granularity.counts
        slots = sparse.diags_array(granularity.size / granularity.usable(self.problem))
        usage = sparse.csc_array(slots @ self._routes.usage)
        free = np.flatnonzero((np.diff(self._leaving.indptr) > 0) | (target > 0))
        self.spent += self._leaving.nnz / _ENTRIES_A_SECOND
        if self.spent > self._effort:
            raise OutOfTime
        for whole in (False, True)[len(free) <= _MOST_FREE_ROUTES :]:
            more = cp.Variable(len(free), integer=whole, bounds=[0, None])
            less = cp.Variable(len(free), integer=whole, bounds=[np.zeros(len(free)), target[free]])
            chosen, filled = target[free] + more - less, usage[:, free].tocsr()
            filled = filled[np.diff(filled.indptr) > 0]
            rules = [self._leaving[:, free] @ chosen >= needs, filled @ chosen <= 1]
            program = cp.Problem(cp.Minimize(cp.sum(more) + cp.sum(less)), rules)
            self.task.watch.require_time()
            if not solve(program, self.task.watch, **_MIP_OPTIONS):
                return None
            allocation = np.zeros(len(target))
            allocation[free] = chosen.value
            free = np.flatnonzero((allocation > 1e-9) | (target > 0))
        return np.rint(allocation)

    def _rerouted(self, granularity: Granularity, allocation: Floats) -> Floats:
        """Frugal whole flows (receivers × routes), given an allocation that has some.

        One receiver at a time takes its cheapest flow, for which what the others use is nearly
        free. Every step keeps the whole feasible.
        """
        routes, demand = self._routes, Demand(self._routes, 0, granularity.counts)
        cost, load = self.task.weight @ routes.spread, allocation
        flows = np.zeros((len(demand.receivers), len(routes)))
        for again in range(_PASSES):
            earlier, later = np.zeros(len(routes)), np.maximum.accumulate(flows[:0:-1])[::-1]
            for index, receiver in enumerate(self.task.watch.each(demand.receivers.tolist())):
                shared = np.maximum(earlier, later[index] if index < len(later) else 0)
                room = self._room(load, shared, granularity.size) if again else allocation
                used = shared if again else np.maximum(shared, self._rounded_up(granularity))
                costs = ArcCosts(room, used, NEARLY_FREE * cost, cost)
                flows[index] = demand.cheapest(costs, receiver)
                earlier, load = np.maximum(earlier, flows[index]), np.maximum(shared, flows[index])
            load = earlier
        return flows

    def _room(self, load: Floats, shared: Floats, size: float) -> Floats:
        """The streams that one receiver may have on each route, where the others need `shared`.

        Routes over several links could all claim the same spare capacity, so only single arcs grow.
        They may take over what the flow had on a link's other direction. Of a node's limit, which
        many arcs claim at once, each gets just a part of what nothing has now.
        """
        routes, links, single = self._routes, len(self.problem.tail), self._routes.hops == 1
        without = np.where(single, shared, load)
        of_links = routes.spare(without * size)
        of_nodes = routes.spare(load * size) / np.maximum(routes.usage @ single, 1.0)
        of_links[links:] = of_nodes[:links] = np.inf
        most = np.minimum(
            without + routes.least(of_links) / size, load + routes.least(of_nodes) / size
        )
        return np.floor(np.where(single, np.maximum(load, most), load) + 1e-9)


def pair_paths(
    routes: Routes,
    receivers: Sequence[str],
    symbols: tuple[str, ...],
    flows: Floats,
    stream_rate: float,
    watch: Watch,
) -> Streams:
    """Build the streams for whole, acyclic flows (receivers × routes)."""
    nodes = routes.problem.indices(receivers).tolist()
    shortest_first = watch.each(np.argsort(flows @ routes.hops, kind="stable").tolist())
    pairing = _Pairing(routes, routes.problem.indices(symbols), flows.max(axis=0))
    chains = {index: pairing.add(nodes[index], flows[index] > 0) for index in shortest_first}
    used = sorted({carrier for each in chains.values() for chain in each for carrier in chain[1:]})
    number = {carrier: index for index, carrier in enumerate(used)}
    network = routes.problem.network
    by_route = {
        route: Stream.along(network, routes.arcs[route]) for route in set(pairing.route[used])
    }
    paths = {
        receiver: tuple(tuple(number[carrier] for carrier in chain[1:]) for chain in chains[index])
        for index, receiver in enumerate(receivers)
    }
    return Streams(stream_rate, symbols, tuple(by_route[r] for r in pairing.route[used]), paths)


class _Pairing:
    """The dependencies so far between *carriers*: the h symbols, then the streams."""

    def __init__(self, routes: Routes, symbols: Ints, load: Floats) -> None:
        streams = np.repeat(np.arange(len(routes)), np.rint(load).astype(np.int64))
        self.symbols = len(symbols)
        self.nodes = len(routes.problem.network.nodes)
        self.route = np.concatenate([np.full(len(symbols), -1), streams])
        self.tail = np.concatenate([symbols, routes.tail[streams]])
        self.head = np.concatenate([symbols, routes.head[streams]])
        self.fed = np.zeros(len(self.route), dtype=bool)
        self.followers: list[list[int]] = [[] for _ in self.route]

    def add(self, receiver: int, allowed: np.ndarray) -> list[Path]:
        """Lay a receiver's paths on the allowed routes, each as a symbol and then streams."""
        carriers = np.flatnonzero((self.route < 0) | allowed[self.route])
        following, leaving, entering = self._cheapest_use(receiver, carriers)
        added = self._join(leaving, entering)
        self.fed[[after for _, after in added]] = True
        following.update(added)
        chains = [[symbol] for symbol in range(self.symbols)]
        for chain in chains:
            while chain[-1] in following:
                chain.append(following[chain[-1]])
        return [tuple(chain) for chain in chains]

    def _cheapest_use(
        self, receiver: int, carriers: Ints
    ) -> tuple[dict[int, int], list[int], list[int]]:
        """Choose the carriers by a cheapest flow, in which a dependency that exists is free.

        Returns the dependencies followed, and the carriers left and entered anew at a node.
        """
        inside = np.full(len(self.route), -1)
        inside[carriers] = np.arange(len(carriers))
        known = [(a, b) for a in carriers.tolist() for b in self.followers[a] if inside[b] >= 0]
        before, after = np.array(known, dtype=np.int64).reshape(-1, 2).T
        # Each carrier is an arc of its own between a start and an end; the nodes come after those.
        start, end = 2 * np.arange(len(carriers)), 2 * np.arange(len(carriers)) + 1
        places, place = np.unique([self.tail[carriers], self.head[carriers]], return_inverse=True)
        at_tail, at_head = 2 * len(carriers) + place.reshape(2, -1)
        root = 2 * len(carriers) + len(places)
        is_symbol = carriers < self.symbols
        graph = digraph(
            root + 1,
            np.concatenate([np.where(is_symbol, root, at_tail), end, start, end[inside[before]]]),
            np.concatenate([start, at_head, end, start[inside[after]]]),
        )
        hop = np.where(self.fed[carriers], 1.0, _COST_OF_NEW_STREAM)
        mixing = _COST_OF_CODING * self.fed[carriers]
        cost = np.concatenate(
            [mixing, np.full(len(carriers), _COST_OF_LEAVING), hop, np.zeros(len(known))]
        )
        costs = ArcCosts(np.ones(len(cost)), np.zeros(len(cost)), cost, cost)
        sink = 2 * len(carriers) + int(np.searchsorted(places, receiver))
        taken = cheapest_flow(graph, costs, root, sink, float(self.symbols)) > 0.5
        entered, left, _, followed = np.split(taken, np.arange(1, 4) * len(carriers))
        if np.count_nonzero(entered & is_symbol) < self.symbols:
            raise ArithmeticError("A receiver has fewer disjoint paths than there are symbols.")
        following = dict(zip(before[followed].tolist(), after[followed].tolist(), strict=True))
        return following, carriers[left].tolist(), carriers[entered & ~is_symbol].tolist()

    def _join(self, leaving: list[int], entering: list[int]) -> list[tuple[int, int]]:
        """Pair the carriers at each node, with no cycle if possible. Gives the new dependencies."""
        waiting, added = defaultdict(list), []
        for carrier in leaving:
            waiting[self.head[carrier]].append(carrier)
        # Streams that others already depend on have the least choice, so they choose first.
        for after in sorted(entering, key=lambda carrier: not self.fed[carrier]):
            choices, downstream = waiting[self.tail[after]], self._downstream(after)
            before = next((carrier for carrier in choices if carrier not in downstream), choices[0])
            choices.remove(before)
            self.followers[before].append(after)
            added.append((before, after))
        return added

    def _downstream(self, carrier: int) -> set[int]:
        seen, stack = {carrier}, [carrier]
        while stack:
            for follower in self.followers[stack.pop()]:
                if follower not in seen:
                    seen.add(follower)
                    stack.append(follower)
        return seen
