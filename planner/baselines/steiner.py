"""Cheapest Steiner trees, directed away from a root. A tree is the list of its arcs."""

import heapq

import cvxpy as cp
import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints
from planner.common.compilation import kernel
from planner.flows.graph import Digraph, cheapest_paths, path_to
from planner.flows.solver import solve

_SUBSET_STEPS = 2e8  # what the dynamic program may spend; past that, an integer program does it
_PROGRAM_VARIABLES = 100_000


def cheap_tree(graph: Digraph, cost: Floats, root: int, terminals: Ints) -> list[int]:
    """Join the nearest terminal to the tree, again and again (Takahashi and Matsuyama).

    It is exact for one terminal, and for a spanning tree where costs are the same both ways.
    """
    return _grow(graph, cost, root, terminals).tolist()


def cheapest_tree(
    graph: Digraph, cost: Floats, root: int, terminals: Ints, seconds: float
) -> list[int] | None:
    """A tree of least cost, or None if that cannot be found in the time."""
    nodes, count = len(graph.first) - 1, len(terminals)
    if count == 1:
        return cheap_tree(graph, cost, root, terminals)
    if count < 20 and 3.0**count * nodes + 2.0**count * 20 * len(cost) <= _SUBSET_STEPS:
        chosen: Ints | None = _by_subsets(graph, cost, root, terminals)
    else:
        chosen = _by_program(graph, cost, root, terminals, seconds)
    if chosen is None:
        return None
    # Where costs are 0, the union of the branches need not be a tree yet.
    only_chosen = np.where(chosen, 1.0, np.inf)
    everywhere = np.zeros(nodes, dtype=bool)
    _, entry = cheapest_paths(graph, only_chosen, np.ones(len(cost)), everywhere, root)
    return list(dict.fromkeys(arc for end in terminals for arc in path_to(graph, entry, end)))


@kernel
def _relax(
    graph: Digraph, cost: Floats, distance: Floats, via: Ints, starts: Ints, against: int
) -> None:
    """Dijkstra's algorithm from these nodes' distances, along the arcs or `against` them."""
    frontier = [(distance[node], node) for node in starts]
    heapq.heapify(frontier)
    while frontier:
        reached, node = heapq.heappop(frontier)
        if reached > distance[node]:
            continue
        for at in range(graph.first[node], graph.first[node + 1]):
            edge = graph.edges[at]
            end, further = graph.end[edge], reached + cost[edge >> 1]
            if edge & 1 == against and further < distance[end]:
                distance[end], via[end] = further, edge >> 1
                heapq.heappush(frontier, (further, end))


@kernel
def _grow(graph: Digraph, cost: Floats, root: int, terminals: Ints) -> Ints:
    size = len(graph.first) - 1
    distance, via = np.full(size, np.inf), np.full(size, -1)
    joined = np.zeros(size, dtype=np.bool_)
    distance[root], joined[root] = 0.0, True
    tree, newest = [0][:0], [root]
    while True:
        _relax(graph, cost, distance, via, np.array(newest), 0)
        node = -1
        for terminal in terminals:
            if not joined[terminal] and (node < 0 or distance[terminal] < distance[node]):
                node = terminal
        if node < 0:
            return np.array(tree)
        newest = newest[:0]
        while not joined[node]:
            distance[node], joined[node] = 0.0, True
            newest.append(node)
            tree.append(via[node])
            node = graph.end[2 * via[node] + 1]


@kernel
def _by_subsets(graph: Digraph, cost: Floats, root: int, terminals: Ints) -> np.ndarray:
    """Dreyfus and Wagner: best[S, v] is the cheapest way from v to the terminals in S."""
    size, subsets = len(graph.first) - 1, 1 << len(terminals)
    best = np.full((subsets, size), np.inf)
    via, split = np.full((subsets, size), -1), np.zeros((subsets, size), dtype=np.int64)
    for index in range(len(terminals)):
        best[1 << index, terminals[index]] = 0.0
    for subset in range(1, subsets):
        part = (subset - 1) & subset
        while part > subset ^ part:
            for node in range(size):
                branched = best[part, node] + best[subset ^ part, node]
                if branched < best[subset, node]:
                    best[subset, node], split[subset, node] = branched, part
            part = (part - 1) & subset
        _relax(graph, cost, best[subset], via[subset], np.arange(size), 1)
    chosen = np.zeros(len(cost), dtype=np.bool_)
    open_ends = [(subsets - 1, root)]
    while open_ends:
        subset, node = open_ends.pop()
        if via[subset, node] >= 0:
            chosen[via[subset, node]] = True
            open_ends.append((subset, graph.end[2 * via[subset, node]]))
        elif split[subset, node]:
            open_ends.append((split[subset, node], node))
            open_ends.append((subset ^ split[subset, node], node))
    return chosen


def _by_program(
    graph: Digraph, cost: Floats, root: int, terminals: Ints, seconds: float
) -> np.ndarray | None:
    """Buy arcs so that a unit of flow can reach each terminal over them."""
    if seconds <= 0 or len(terminals) * len(cost) > _PROGRAM_VARIABLES:
        return None
    arcs, size = np.arange(len(cost)), len(graph.first) - 1
    entries = np.tile([-1.0, 1.0], len(cost)), (graph.end, np.repeat(arcs, 2))
    incidence = sparse.csr_array(entries, shape=(size, len(cost)))
    supply = np.zeros((size, len(terminals)))
    supply[root], supply[terminals, np.arange(len(terminals))] = 1, -1
    bought = cp.Variable((len(cost), 1), boolean=True)
    flows = cp.Variable((len(cost), len(terminals)), nonneg=True)
    program = cp.Problem(cp.Minimize(cost @ bought), [incidence @ flows == supply, flows <= bought])
    if not solve(program, time_limit=seconds, mip_rel_gap=0.0, mip_abs_gap=1e-9):
        return None
    return bought.value[:, 0] > 0.5
