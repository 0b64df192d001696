"""Cheapest Steiner trees, directed away from a root."""

import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints
from planner.common.watch import Watch
from planner.flows.graph import Digraph
from planner.flows.prices.exact_trees import cheapest_tree_below, steps_for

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
