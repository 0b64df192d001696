"""The pricing subproblem: at given costs, bounds on what a session pays, and its cheapest flow.

The lower bound, with or without coding, is Wong's dual ascent. Every cut around a receiver must be
crossed by what the sources outside it send. Charging each cut what its cheapest route still has
left gives a feasible dual of the coded flow's program. The routes that are used up on the way
usually hold a tree that costs just that much.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from planner.common.arrays import Floats, Ints, Mask
from planner.common.compilation import kernel
from planner.common.watch import Watch
from planner.flows.cuts import Demand
from planner.flows.graph import NEARLY_FREE, ArcCosts, Digraph
from planner.flows.prices.columns import CODED, Column, Delivery
from planner.flows.program import Simplex
from planner.flows.routes import Routes
from planner.network.session import Session

_MOST_STEPS = 50_000_000  # edges looked at; the bound holds wherever the ascent stops
_NEVER = 2**62


class Subproblem:
    """Routes that hold a cheapest way between any two nodes that code, at this cost of the arcs."""

    def __init__(self, routes: Routes, arc_cost: Floats) -> None:
        self.routes, self.problem = routes, routes.problem
        self.graph = routes.graph
        self.cost = arc_cost @ routes.spread

    def bound(self, session: Session) -> float:
        """At most what one unit of the session costs."""
        sources, receivers = map(self.problem.indices, (session.sources, session.receivers))
        return ascend(self.graph, self.cost, sources, np.array(session.fractions), receivers).bound

    def tree_bound(self, delivery: Delivery) -> tuple[float, Ints]:
        """At most what a tree costs, and the arcs on which a cheap one is likely to lie."""
        root, terminals = delivery.root, delivery.terminals
        ascent = ascend(self.graph, self.cost, np.array([root]), np.ones(1), terminals)
        chosen = ascent.guide(self.graph, root, terminals)
        return ascent.bound, self.routes.flat[np.repeat(chosen, np.diff(self.routes.starts))]

    def program_size(self, session: Session) -> int:
        """The number of flow variables in `cheapest_coded`."""
        part, between = self._contracted()
        return len(between) * len(np.unique(part[self.problem.indices(session.receivers)]))

    def cheapest_coded(self, session: Session, watch: Watch) -> tuple[float, Column]:
        """The least cost of one unit of the session, and a flow that has it."""
        routes, (part, between) = self.routes, self._contracted()
        shares = np.array(session.fractions)
        sinks = np.unique(part[self.problem.indices(session.receivers)])
        supply = np.zeros((len(sinks), part.max() + 1))
        supply += np.bincount(part[self.problem.indices(session.sources)], shares, supply.shape[1])
        supply[np.arange(len(sinks)), sinks] -= 1
        ends = part[routes.tail[between]], part[routes.head[between]]
        least, bought = _least_cost(*ends, self.cost[between], supply, watch)

        room = (self.cost == 0).astype(float)
        room[between] = np.maximum(room[between], np.where(bought > 1e-12, bought, 0))
        demand, load = Demand(routes, self.problem.sessions.index(session)), np.zeros(len(routes))
        for receiver in demand.receivers.tolist():
            costs = ArcCosts(room, load, NEARLY_FREE * routes.hops, routes.hops)
            load = np.maximum(load, demand.cheapest(costs, receiver))
        load = np.repeat(load, np.diff(routes.starts))
        used = load > 1e-12
        return least, Column.along(self.problem, CODED, routes.flat[used], load[used])

    def _contracted(self) -> tuple[Ints, Ints]:
        """Merge the nodes that reach one another for free, which is most where few links bind.

        Gives each node's part, and the cheapest route from each part to each other.
        """
        tail, head, free = self.routes.tail, self.routes.head, self.cost == 0
        size = len(self.problem.network.nodes)
        links = sparse.csr_array((np.ones(free.sum()), (tail[free], head[free])), (size, size))
        part = csgraph.connected_components(links, connection="strong")[1].astype(np.int64)
        between = np.flatnonzero(part[tail] != part[head])
        between = between[np.argsort(self.cost[between], kind="stable")]
        _, first = np.unique(part[tail[between]] * size + part[head[between]], return_index=True)
        return part, between[first]


def _least_cost(
    tail: Ints, head: Ints, cost: Floats, supply: Floats, watch: Watch
) -> tuple[float, Floats]:
    """min cost @ y, where each receiver has a flow f ≤ y that meets its row of `supply`."""
    (flows, nodes), count = supply.shape, len(cost)
    if not cost.any():
        return 0.0, np.ones(count)
    each = np.arange(flows * count)
    flow, route = np.divmod(each, count)
    conserved = len(each) + flow * nodes
    rows = np.concatenate([each, each, conserved + tail[route], conserved + head[route]])
    columns = np.concatenate([route, np.tile(count + each, 3)])
    entries = np.repeat([-1.0, 1.0, 1.0, -1.0], len(each)), (rows, columns)
    matrix = sparse.csc_array(entries, shape=(len(each) + supply.size, count + len(each)))
    program = Simplex(primal=False)
    program.add_rows(np.full(flows * count, -np.inf), np.zeros(flows * count))
    program.add_rows(supply.ravel(), supply.ravel())
    costs = np.concatenate([cost / cost.max(), np.zeros(flows * count)])
    program.add_columns(costs, np.full(len(costs), np.inf), matrix)
    found = program.solve(watch)
    return found.objective * cost.max(), found.values[:count]


class Ascent(NamedTuple):
    """The bound, and for each route the step at which its cost was used up."""

    bound: float
    spent_at: Ints

    def guide(self, graph: Digraph, root: int, terminals: Ints) -> Mask:
        """The routes of a tree that takes those used up earliest: the cheapest, if it spans."""
        return _earliest_tree(graph, self.spent_at, root, terminals)


def ascend(graph: Digraph, cost: Floats, sources: Ints, shares: Floats, terminals: Ints) -> Ascent:
    """Bound the cost of carrying the sources' shares to every terminal."""
    supply = np.zeros(len(graph.first) - 1)
    supply[sources] = shares
    spent_at = np.where(cost > 0, _NEVER, 0)
    return Ascent(_ascend(graph, cost.copy(), spent_at, supply, terminals), spent_at)


@kernel
def _ascend(graph: Digraph, left: Floats, spent_at: Ints, supply: Floats, terminals: Ints) -> float:
    size, total = len(supply), 0.0
    for share in supply:
        total += share
    active, seen = np.zeros(size, dtype=np.bool_), np.full(size, -1)
    inside, cut = np.empty(size, dtype=np.int64), np.empty(len(left), dtype=np.int64)
    waiting = [(0.0, terminals[0])][:0]  # by the size of its last cut, since small cuts gain most
    for terminal in terminals:
        active[terminal] = True
        heapq.heappush(waiting, (0.0, terminal))
    bound, step, looked_at = 0.0, 0, 0
    while waiting and looked_at < _MOST_STEPS:
        terminal, step = heapq.heappop(waiting)[1], step + 1
        inside[0], seen[terminal], done, found = terminal, step, 0, 1
        need, crossing = total, 0
        while done < found and active[terminal]:
            node, done = inside[done], done + 1
            need -= supply[node]
            # What another terminal reaches for free needs no cuts of its own.
            active[terminal] = need > 1e-12 and (node == terminal or not active[node])
            looked_at += graph.first[node + 1] - graph.first[node]
            for at in range(graph.first[node], graph.first[node + 1]):
                edge = graph.edges[at]
                if edge & 1 and seen[graph.end[edge]] != step:
                    if left[edge >> 1] > 0:
                        cut[crossing], crossing = edge >> 1, crossing + 1
                    else:
                        inside[found], found = graph.end[edge], found + 1
                        seen[graph.end[edge]] = step
        charge, width = np.inf, 0
        for at in range(crossing if active[terminal] else 0):
            if seen[graph.end[2 * cut[at] + 1]] != step:
                cut[width], width = cut[at], width + 1
                charge = min(charge, left[cut[at]])
        if width:
            bound += need * charge
            for at in range(width):
                left[cut[at]] -= charge
                if left[cut[at]] <= 1e-12 * charge:
                    left[cut[at]], spent_at[cut[at]] = 0.0, step
            heapq.heappush(waiting, (float(width), terminal))
    return bound


@kernel
def _earliest_tree(graph: Digraph, spent_at: Ints, root: int, terminals: Ints) -> Mask:
    entry, offered = np.full(len(graph.first) - 1, -1), np.full(len(graph.first) - 1, _NEVER)
    joined = np.zeros(len(entry), dtype=np.bool_)
    frontier = [(0.0, root)]
    while frontier:
        node = heapq.heappop(frontier)[1]
        if joined[node]:
            continue
        joined[node] = True
        for at in range(graph.first[node], graph.first[node + 1]):
            edge = graph.edges[at]
            route, end = edge >> 1, graph.end[edge]
            if edge & 1 == 0 and not joined[end] and spent_at[route] < offered[end]:
                entry[end], offered[end] = route, spent_at[route]
                heapq.heappush(frontier, (float(spent_at[route]), end))
    chosen = np.zeros(len(spent_at), dtype=np.bool_)
    for node in terminals:
        while entry[node] >= 0 and not chosen[entry[node]]:
            chosen[entry[node]] = True
            node = graph.end[2 * entry[node] + 1]
    return chosen
