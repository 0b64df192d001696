"""Packing trees by column generation: the best rates without coding.

The master program splits each delivery among the trees found so far. Its prices then ask for a
tree that costs less than the delivery is worth. If none does, the packing is the best there is.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from planner.baselines.trees import Delivery, Tree, TreeFinder, deliveries, widest_tree
from planner.common.arrays import Floats
from planner.flows.fairness import Goal, share_fairly
from planner.flows.problem import Problem
from planner.flows.rates import rate_ceilings
from planner.flows.routes import Routes
from planner.flows.solver import solve_surely
from planner.options import Uncoded

_WORTHWHILE = 1e-8
_FRUGAL_ROUNDS = 60
_TREES_A_ROUND = 6


@dataclass(frozen=True, eq=False)
class Packing:
    """The bit/s on each tree, and the sessions' rates. `proven` says that none can be higher.

    `usage` is channels × trees.
    """

    problem: Problem
    deliveries: tuple[Delivery, ...]
    trees: tuple[Tree, ...]
    usage: sparse.csc_array
    weights: Floats
    rates: Floats
    proven: bool

    def arc_load(self, session: int) -> dict[int, float]:
        """One session's bit/s on each arc that it uses."""
        carried = [
            (route, weight)
            for tree, weight in zip(self.trees, self.weights, strict=True)
            if self.deliveries[tree.delivery].session == session
            for route in tree.routes
        ]
        routes = Routes(self.problem, tuple(route for route, _ in carried))
        return routes.arc_load(np.array([weight for _, weight in carried]))


@dataclass(frozen=True, eq=False)
class _Solution:
    rates: Floats
    pressure: Floats
    weights: Floats
    price: Floats  # of each channel, for a unit of the top scale
    worth: Floats  # of each delivery, in the same unit


def pack_trees(
    problem: Problem, method: Uncoded, coded_rates: Floats, seconds: float = 60.0
) -> Packing:
    """Find the best rates of an uncoded method, then a frugal way to carry them.

    No packing beats `coded_rates`, so one that reaches them is proven at once.
    """
    master = _Master(problem, method, coded_rates, time.monotonic() + seconds)
    rates, _ = share_fairly(problem, rate_ceilings(problem)[0], master.maximise)
    weights = master.least_bandwidth(rates)
    weights[weights < 1e-10 * rates.max()] = 0
    trees, usage = tuple(master.trees), master.usage()
    return Packing(problem, master.deliveries, trees, usage, weights, rates, master.proven)


class _Master:
    def __init__(self, problem: Problem, method: Uncoded, coded: Floats, deadline: float) -> None:
        self.problem, self.coded, self.deadline = problem, coded, deadline
        self.deliveries = tuple(deliveries(problem, method))
        self.trees: dict[Tree, Floats] = {}  # each with the channels that it takes, and how much
        self.fixed = method == "widest-tree"
        self.proven = True
        self.width = np.maximum(problem.capacity, 1e-9 * coded.max())
        finder = TreeFinder(problem, np.ones(len(problem.capacity)))
        for number, delivery in enumerate(self.deliveries):
            first = widest_tree(problem, number, delivery) if self.fixed else None
            self._add([first or finder.cheap(number, delivery)])

    def usage(self) -> sparse.csc_array:
        channels, amounts = np.hstack(list(self.trees.values()))
        columns = np.repeat(np.arange(len(self.trees)), [c.shape[1] for c in self.trees.values()])
        shape = (len(self.problem.capacity), len(self.trees))
        return sparse.csc_array((amounts, (channels.astype(np.int64), columns)), shape=shape)

    def maximise(self, goal: Goal) -> _Solution:
        while True:
            solution = self._solve(goal)
            if self.fixed or (solution.rates >= self.coded * (1 - 1e-9)).all():
                return solution
            if time.monotonic() > self.deadline:
                self.proven = False
                return solution
            if not (self._add_cheap(solution, 0.0) or self._add_cheapest(solution)):
                return solution

    def least_bandwidth(self, rates: Floats) -> Floats:
        """Spend fewer hops on the same rates, as far as quickly found trees allow."""
        held = Goal(np.where(rates > 0, rates, rates.max()), rates * (1 - 1e-8), None)
        for remaining in reversed(range(_FRUGAL_ROUNDS)):
            solution = self._solve(held, frugal=True)
            late = time.monotonic() > self.deadline
            if self.fixed or late or not remaining or not self._add_cheap(solution, 1.0):
                break
        return solution.weights

    def _solve(self, goal: Goal, frugal: bool = False) -> _Solution:
        capacity, top = self.problem.capacity, goal.scale.max()
        session = np.array([delivery.session for delivery in self.deliveries])
        share = np.array([delivery.share for delivery in self.deliveries])
        owner = np.array([tree.delivery for tree in self.trees])
        unit = goal.scale[session[owner]]
        usage = (self.usage() * unit).tocsr()
        channels = np.flatnonzero(np.diff(usage.indptr))
        weights = cp.Variable(len(owner), nonneg=True)
        rates = cp.Variable(len(goal.scale), nonneg=True)
        objective, fairness = goal.state(rates)
        belongs = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
        carrying = belongs @ weights >= cp.multiply(share, rates[session])
        fitting = (usage[channels] / capacity[channels, None]) @ weights <= 1
        aim = cp.Minimize(usage.sum(axis=0) / top @ weights) if frugal else objective
        solve_surely(cp.Problem(aim, [fairness, carrying, fitting]))
        price = np.zeros(len(capacity))
        price[channels] = np.maximum(fitting.dual_value, 0) * top / capacity[channels]
        worth = carrying.dual_value * top / goal.scale[session]
        return _Solution(
            rates.value * goal.scale, fairness.dual_value, weights.value * unit, price, worth
        )

    def _add_cheap(self, solution: _Solution, hop_cost: float) -> bool:
        """Add quickly found trees. Most channels have no price, so ties go to the emptier ones."""
        cost = solution.price + hop_cost
        load = self.usage() @ solution.weights
        step = solution.rates.max() / _TREES_A_ROUND
        added = False
        for _ in range(_TREES_A_ROUND):
            crowding = np.minimum((load + step) / self.width, 3.0) ** 4 + 0.05
            finder = TreeFinder(
                self.problem, cost + 1e-7 * crowding / len(self.problem.network.nodes)
            )
            found = [finder.cheap(*each) for each in enumerate(self.deliveries)]
            added |= self._add(tree for tree in found if self._gains(tree, cost, solution))
            for channels, amounts in map(self._column, found):
                np.add.at(load, channels.astype(np.int64), amounts * step)
        return added

    def _add_cheapest(self, solution: _Solution) -> bool:
        finder, found = TreeFinder(self.problem, solution.price), []
        for number, delivery in enumerate(self.deliveries):
            if solution.worth[number] > _WORTHWHILE:
                found.append(finder.cheapest(number, delivery, self.deadline - time.monotonic()))
        added = self._add(t for t in found if t and self._gains(t, solution.price, solution))
        self.proven &= added or None not in found
        return added

    def _column(self, tree: Tree) -> Floats:
        usage = Routes(self.problem, tree.routes).usage
        return np.array([usage.indices, usage.data])

    def _gains(self, tree: Tree, cost: Floats, solution: _Solution) -> bool:
        channels, amounts = self._column(tree)
        spent = cost[channels.astype(np.int64)] @ amounts
        return bool(spent < solution.worth[tree.delivery] - _WORTHWHILE)

    def _add(self, trees: Iterable[Tree]) -> bool:
        new = {tree: self._column(tree) for tree in trees if tree not in self.trees}
        self.trees |= new
        return bool(new)
