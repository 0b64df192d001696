"""A lower bound on what one unit of a session costs, with or without coding (Wong's dual ascent).

Every cut around a receiver must be crossed by what the sources outside it send. Charging each cut
what its cheapest route still has left gives a feasible dual of the coded flow's program. The routes
that are used up on the way usually hold a tree that costs just that much.
"""

import heapq
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints, Mask
from planner.common.compilation import kernel
from planner.flows.graph import Digraph

_MOST_STEPS = 50_000_000  # edges looked at; the bound holds wherever the ascent stops
_NEVER = 2**62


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
