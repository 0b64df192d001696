"""The sparsest cut, which bounds the rates of several sessions however they are coded.

Whatever a source on one side tells a receiver on the other must cross the cut. So the rates that a
cut separates add up to at most its capacity: in one direction, and in both together, which is
tighter where links are half-duplex. Any cut gives a bound, and integer programs find the least.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from planner.common.arrays import Floats, Ints, Mask
from planner.common.watch import Watch
from planner.flows.problem import Problem

_TOLERANCE = 1e-7  # the share by which one ratio must be below another to count
_SCALE = 1000  # of the objective, so that the solver's absolute tolerances are small beside it
_OPTIMAL = 0  # the status of scipy's milp


class Demand(NamedTuple):
    """What one source sends to all its receivers. Nodes go by their positions."""

    source: int
    receivers: Ints
    rate: float


class Cut(NamedTuple):
    """The nodes `inside`, the capacity that joins them to the rest, and the demands that need it.

    proven: whether no cut has a lower ratio.
    """

    inside: Mask
    capacity: float
    demand: float
    both_ways: bool
    proven: bool = False

    @property
    def ratio(self) -> float:
        """The most by which all the demands could be multiplied."""
        return self.capacity / self.demand if self.demand else np.inf


def sparsest_cut(
    problem: Problem,
    demands: Sequence[Demand],
    watch: Watch,
    floor: float = 0.0,
    ceiling: float = np.inf,
) -> Cut:
    """The cut of least ratio that is found in time.

    It is known that none is below the `floor`, and those above the `ceiling` are of no interest.
    """
    nodes = np.arange(len(problem.network.nodes))
    ends = {int(node) for each in demands for node in (each.source, *each.receivers)}
    sides = [side for node in sorted(ends) for side in (nodes == node, nodes != node)]
    programs = [_Program(problem, demands, both_ways) for both_ways in (True, False)]
    best = min((each.cut(side) for each in programs for side in sides), key=lambda cut: cut.ratio)
    proven = True
    for program in programs:
        # Dinkelbach's method: a cut whose capacity − ratio × demand is negative has a lower ratio.
        while best.ratio > floor * (1 + _TOLERANCE):
            found, finished = program.solve(min(best.ratio, ceiling), watch.seconds_left)
            if not found or found.ratio >= best.ratio * (1 - _TOLERANCE):
                proven &= finished
                break
            best = found
    return best._replace(proven=proven or best.ratio <= floor * (1 + _TOLERANCE))


class _Program:
    """Variables: x, whether a node is inside; y, a channel is paid for; z, a demand is separated.

    minimise   Σ capacity × y − ratio × Σ rate × z
    such that  Σ y over an arc's channels ≥ x[tail] − x[head]
               z ≤ x[source]  and  z ≤ Σ (1 − x[receiver])

    Both ways, the same holds again with 1 − x for x, and a second z.
    """

    def __init__(self, problem: Problem, demands: Sequence[Demand], both_ways: bool) -> None:
        self._problem, self._demands, self._both_ways = problem, demands, both_ways
        self._nodes, self._channels = len(problem.network.nodes), len(problem.capacity)

    def cut(self, inside: Mask, paid: Mask | None = None) -> Cut:
        """The cut around these nodes. An arc costs its link, unless a node's limit is `paid`."""
        problem, sides = self._problem, (inside, ~inside)[: 1 + self._both_ways]
        tail, head = problem.tail[problem.arcs], problem.head[problem.arcs]
        drawn = problem.drawn[problem.arcs[np.any([s[tail] & ~s[head] for s in sides], axis=0)]]
        channel = drawn[:, 0]
        for limit in drawn.T[1:] if paid is not None else ():
            channel = np.where((limit >= 0) & np.asarray(paid)[limit], limit, channel)
        separated = (
            each.rate
            for side in sides
            for each in self._demands
            if side[each.source] and not side[each.receivers].all()
        )
        capacity = float(problem.capacity[np.unique(channel)].sum())
        return Cut(inside, capacity, float(sum(separated)), self._both_ways)

    def solve(self, ratio: float, seconds: float) -> tuple[Cut | None, bool]:
        """The cut that most undercuts a ratio, and whether the search finished."""
        if not seconds:
            return None, False
        rates = np.tile([each.rate for each in self._demands], 1 + self._both_ways)
        cost = np.concatenate([np.zeros(self._nodes), self._problem.capacity, -ratio * rates])
        whole = np.arange(len(cost)) < self._nodes + self._channels * self._has_limits
        found = milp(
            _SCALE * cost / (ratio * rates.max()),
            integrality=whole,
            bounds=Bounds(0, 1),
            constraints=self._constraints(len(cost)),
            options={"time_limit": seconds, "mip_rel_gap": 0.0},
        )
        if found.x is None:
            return None, False
        inside, paid, _ = np.split(found.x > 0.5, [self._nodes, self._nodes + self._channels])
        return self.cut(inside, paid), found.status == _OPTIMAL

    @property
    def _has_limits(self) -> bool:
        return bool(self._problem.network.node_limits)

    def _constraints(self, variables: int) -> LinearConstraint:
        problem, entries, upper = self._problem, list[tuple[int, int, float]](), list[float]()

        def at_most(
            bound: float, columns: Sequence[int], factors: Sequence[float] | Floats
        ) -> None:
            entries.extend((len(upper), *each) for each in zip(columns, factors, strict=True))
            upper.append(bound)

        separated = self._nodes + self._channels
        for sign in (1, -1)[: 1 + self._both_ways]:
            for arc in problem.arcs:
                paid = [self._nodes + each for each in problem.drawn[arc] if each >= 0]
                ends = [problem.tail[arc], problem.head[arc]]
                at_most(0, [*ends, *paid], [sign, -sign, *[-1] * len(paid)])
            for source, receivers, _ in self._demands:
                at_most(sign < 0, [separated, source], [1, -sign])
                count = len(receivers)
                at_most(count * (sign > 0), [separated, *receivers], [1, *[sign] * count])
                separated += 1
        rows, columns, factors = zip(*entries, strict=True)
        matrix = coo_array((np.array(factors, float), (rows, columns)), (len(upper), variables))
        return LinearConstraint(matrix, -np.inf, np.array(upper, float))
