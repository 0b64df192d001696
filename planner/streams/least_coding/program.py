"""The fewest coding nodes as an integer program.

A *turn* d → e leads from a wire into a slot that leaves its head. For receivers t:

    minimise Σ codes(v)
    each t takes turns that form a path from every symbol to t, and enters e at most used(e) times
    takes(t, d → e) ≤ copies(d → e) + codes(v), where v is the turn's node
    Σ_d copies(d → e) ≤ used(e), and the slots that are used fit the channels

In any linear code, each receiver has such paths along coefficients other than 0. So the optimum
also bounds every code with this many symbols.
"""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from planner.common.arrays import Ints
from planner.common.watch import Watch
from planner.flows.solver import solve
from planner.streams.least_coding.slots import Chains, Slots, traced

_MOST_BRANCHES = 2000  # not a time, so that one input gives one plan


def size_of(slots: Slots) -> int:
    """The number of turns, over all the receivers."""
    nodes = len(slots.routes.problem.network.nodes)
    entering = np.bincount(slots.head, minlength=nodes)
    return len(slots.sink) * int(entering[slots.tail[slots.symbols :]].sum())


def fewer_than(slots: Slots, count: int, watch: Watch) -> tuple[Chains, bool]:
    """Chains with under `count` coding nodes, if any are found; and whether none are better."""
    symbols, wires, nodes = slots.symbols, len(slots), len(slots.routes.problem.network.nodes)
    into_slot = _incidence(slots.tail[symbols:], nodes)
    before, slot = (_incidence(slots.head, nodes).T @ into_slot).nonzero()
    entering, leaving = _incidence(slot, wires - symbols), _incidence(before, wires)
    codes, copies = cp.Variable(nodes, boolean=True), cp.Variable(len(slot), boolean=True)
    used = cp.Variable(wires - symbols, boolean=True)
    takes = {receiver: cp.Variable(len(slot), boolean=True) for receiver in slots.sink}
    rules = [
        cp.sum(codes) <= count - 1,
        entering @ copies <= used,
        slots.routes.usage @ _incidence(slots.route, len(slots.routes)) @ used <= slots.room,
    ]
    if len(twins := np.flatnonzero(np.diff(slots.route) == 0)):
        rules.append(used[twins] >= used[twins + 1])  # a route's slots are all alike
    for receiver, own in takes.items():
        ending = cp.hstack([np.ones(symbols), entering @ own]) - leaving @ own
        rules += [
            ending >= 0,
            ending <= (slots.head == slots.sink[receiver]),
            entering @ own <= used,
            own <= copies + codes[slots.head[before]],
        ]
    program = cp.Problem(cp.Minimize(cp.sum(codes)), rules)
    optimal = solve(program, watch, mip_max_nodes=_MOST_BRANCHES, mip_rel_gap=0.0)
    if program.status == cp.INFEASIBLE:
        return {}, True
    # At a limit the solver may fill in values that are no solution.
    if codes.value is None or any(np.max(rule.violation()) > 1e-5 for rule in rules):
        return {}, False
    chosen = {receiver: np.asarray(own.value) > 0.5 for receiver, own in takes.items()}
    return {
        receiver: traced(symbols, dict(np.column_stack([before, symbols + slot])[own].tolist()))
        for receiver, own in chosen.items()
    }, optimal


def _incidence(rows: Ints, height: int) -> csr_array:
    """A matrix with a single 1 in each column, in these rows."""
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(height, len(rows)))
