"""Cheapest Steiner trees, directed away from a root.

For a few terminals there is Dreyfus and Wagner's dynamic program, in which best[S, v] is the
cheapest way from v to the terminals in S. A way is dropped once it costs so much that, with the way
to v from the root, it cannot beat a tree that is known.
"""

import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints, Mask
from planner.common.compilation import inline_kernel, kernel
from planner.common.watch import Watch
from planner.flows.graph import Digraph

_SUBSET_STEPS = 2e8  # what the dynamic program may spend; past that, an integer program does it
_EASY_STEPS = 4e7  # about a tenth of a second
_PROGRAM_VARIABLES = 100_000  # beyond which merely stating it takes many seconds


def cheapest_tree(
    graph: Digraph, cost: Floats, root: int, terminals: Ints, watch: Watch
) -> Ints | None:
    """Arcs of least cost that reach every terminal, or None if they cannot be found in the time."""
    if steps_for(graph, terminals) <= _SUBSET_STEPS:
        return np.flatnonzero(cheapest_tree_below(graph, cost, root, terminals, np.inf))
    return _by_program(graph, cost, root, terminals, watch)


def cheapest_tree_if_easy(graph: Digraph, cost: Floats, root: int, terminals: Ints) -> Ints | None:
    """The same, if it takes no more than about a tenth of a second."""
    if steps_for(graph, terminals) > _EASY_STEPS:
        return None
    return np.flatnonzero(cheapest_tree_below(graph, cost, root, terminals, np.inf))


def _by_program(
    graph: Digraph, cost: Floats, root: int, terminals: Ints, watch: Watch
) -> Ints | None:
    """Buy arcs so that a unit of flow can reach each terminal over them."""
    import cvxpy as cp  # which is slow to import, and seldom needed

    from planner.flows.solver import solve

    if watch.late or len(terminals) * len(cost) > _PROGRAM_VARIABLES:
        return None
    arcs, size = np.arange(len(cost)), len(graph.first) - 1
    entries = np.tile([-1.0, 1.0], len(cost)), (graph.end, np.repeat(arcs, 2))
    incidence = sparse.csr_array(entries, shape=(size, len(cost)))
    supply = np.zeros((size, len(terminals)))
    supply[root], supply[terminals, np.arange(len(terminals))] = 1, -1
    bought = cp.Variable((len(cost), 1), boolean=True)
    flows = cp.Variable((len(cost), len(terminals)), nonneg=True)
    program = cp.Problem(cp.Minimize(cost @ bought), [incidence @ flows == supply, flows <= bought])
    if not solve(program, watch, mip_rel_gap=0.0, mip_abs_gap=1e-9):
        return None
    return np.flatnonzero(bought.value[:, 0] > 0.5)


def steps_for(graph: Digraph, terminals: Ints) -> float:
    """About how many steps the program takes, at a few nanoseconds each."""
    count = min(len(terminals), 30)
    return 3.0**count * len(graph.first) + 2.0**count * 10 * len(graph.end)


@inline_kernel
def _push(keys: Floats, nodes: Ints, count: int, key: float, node: int) -> None:
    """Add to a binary heap of `count` entries. numba's heapq is twice as slow."""
    while count and keys[(count - 1) >> 1] > key:
        keys[count], nodes[count] = keys[(count - 1) >> 1], nodes[(count - 1) >> 1]
        count = (count - 1) >> 1
    keys[count], nodes[count] = key, node


@inline_kernel
def _drop_least(keys: Floats, nodes: Ints, count: int) -> None:
    """Take the top off a heap, which leaves `count` entries."""
    at, child = 0, 1
    while child < count:
        child += keys[child + 1] < keys[child]
        if keys[child] >= keys[count]:
            break
        keys[at], nodes[at] = keys[child], nodes[child]
        at, child = child, 2 * child + 1
    keys[at], nodes[at] = keys[count], nodes[count]


@kernel
def _relax(
    graph: Digraph, cost: Floats, distance: Floats, via: Ints, most: Floats, against: int
) -> None:
    """Dijkstra's algorithm from the distances given, for the nodes that stay below their `most`."""
    keys = np.empty(len(cost) + len(distance) + 1)
    nodes, count = np.empty(len(keys), dtype=np.int64), 0
    for node in range(len(distance)):
        if distance[node] < most[node]:
            _push(keys, nodes, count, distance[node], node)
            count += 1
    while count:
        reached, node, count = keys[0], nodes[0], count - 1
        _drop_least(keys, nodes, count)
        if reached > distance[node]:
            continue
        for at in range(graph.first[node], graph.first[node + 1]):
            edge = graph.edges[at]
            end, further = graph.end[edge], reached + cost[edge >> 1]
            if (edge & 1 == against) & (further < distance[end]) & (further < most[end]):
                distance[end], via[end] = further, edge >> 1
                _push(keys, nodes, count, further, end)
                count += 1


@kernel
def cheapest_tree_below(
    graph: Digraph, cost: Floats, root: int, terminals: Ints, known: float
) -> Mask:
    """The arcs of the cheapest tree, or none unless it costs less than one that is `known`."""
    size, subsets = len(graph.first) - 1, 1 << len(terminals)
    best, via = np.full((subsets, size), np.inf), np.full((subsets, size), -1)
    split, most = np.zeros((subsets, size), dtype=np.int64), np.full(size, np.inf)
    best[0, root] = 0.0
    _relax(graph, cost, best[0], via[0], most, 0)
    for node in range(size):
        most[node] = known - best[0, node] if best[0, node] < np.inf else -np.inf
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
        _relax(graph, cost, best[subset], via[subset], most, 1)
    chosen = np.zeros(len(cost), dtype=np.bool_)
    open_ends = [(subsets - 1, root)]
    while open_ends and best[subsets - 1, root] < known:
        subset, node = open_ends.pop()
        if via[subset, node] >= 0:
            chosen[via[subset, node]] = True
            open_ends.append((subset, graph.end[2 * via[subset, node]]))
        elif split[subset, node]:
            open_ends.append((split[subset, node], node))
            open_ends.append((subset ^ split[subset, node], node))
    return chosen
