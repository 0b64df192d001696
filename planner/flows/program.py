"""The master program, for wires and radios, and for trees and cuts. It has these rows:

    rate ≥ floor + level × direction                             for each session of its goal
    (the share that is used of it) ≤ 1                           for each channel of a wire
    (the share that is used of it) ≤ Σ_{turns with it} share     for each radio's air
    Σ_turns share ≤ 1

A method adds the variables that use the channels, and the rows that tie those to the rates. Each
session's values are in units of its own scale.

It stays in HiGHS, so that each solve starts from the last one's basis.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints
from planner.common.errors import InputError
from planner.common.watch import UNWATCHED, OutOfTime, Watch
from planner.flows.fairness import Goal
from planner.flows.turns import Contention, Senders, membership

_PIVOTS = 2_000  # between looks at Ctrl-C; a count, so that results repeat
# More runs than these, and so many pivots for each row and column, mean that the method circles.
_LEAST_RUNS, _CIRCLING = 10, 50
_LARGE = 1_000  # rows; at 3,000, interior points find the first optimum ten times sooner
_EITHER, _DUAL, _PRIMAL = 0, 1, 4  # HiGHS's strategies
# Rates are scaled to about 1, and must come out right to six digits.
TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "simplex_strategy": _DUAL},
    {"presolve": "off", "simplex_strategy": _PRIMAL, "primal_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
TINY = 1e-12
WORTHWHILE = 1e-9  # a column must gain more than the solver's tolerance
LEEWAY = 2.0  # rates are bounded this far above their ceilings, where the bound takes no price


def solver_failure(status: str) -> InputError:
    """The error for a feasible, bounded program that no retry could solve."""
    return InputError(
        f"The solver gave up on this network ({status}), also with other settings. The usual cause "
        "is capacities, weights or costs that differ by a factor of more than a billion. Narrow "
        "their range, or try another planning.formulation."
    )


class BasicSolution(NamedTuple):
    """An optimum: the objective, and the value and the dual of each column and of each row."""

    objective: float
    values: Floats
    reduced_costs: Floats
    row_values: Floats
    duals: Floats


class Simplex:
    """Minimise cost @ x, with bounds on x and on each row. It must be feasible and bounded.

    `primal` suits new columns, and its opposite new rows. With None, HiGHS chooses at each solve,
    and a large program's first basis comes from the interior-point method.
    """

    def __init__(self, *, primal: bool | None) -> None:
        self._highs, self._primal = highspy.Highs(), primal
        self._options = TOLERANCES | {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "simplex_strategy": {None: _EITHER, True: _PRIMAL, False: _DUAL}[primal],
            "simplex_iteration_limit": _PIVOTS,
            "small_matrix_value": 1e-12,
        }
        self._set(self._options)
        self.pivots = 0

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self._highs.getNumRow()

    @property
    def columns(self) -> int:
        """The number of variables."""
        return self._highs.getNumCol()

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        """Add rows that no column has an entry in yet."""
        starts = np.zeros(len(lower), dtype=np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, starts, starts[:0], np.empty(0))

    def add_cuts(self, entries: sparse.csr_array, first_column: int, upper: float = np.inf) -> None:
        """Add the rows 0 ≤ entries @ x[first_column:] ≤ upper."""
        starts = entries.indptr[:-1].astype(np.int32)
        columns = first_column + entries.indices.astype(np.int32)
        bounds = np.zeros(len(starts)), np.full(len(starts), upper)
        self._highs.addRows(len(starts), *bounds, entries.nnz, starts, columns, entries.data)

    def delete_rows(self, rows: Ints) -> None:
        """Take out rows. The basis stays if none of them is tight."""
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def add_columns(self, cost: Floats, upper: Floats, entries: sparse.csc_array) -> None:
        """Add variables that range from 0 to `upper`."""
        starts, rows = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
        lower = np.zeros(len(cost))
        status = self._highs.addCols(
            len(cost), cost, lower, upper, entries.nnz, starts, rows, entries.data
        )
        if status == highspy.HighsStatus.kError:
            raise solver_failure("a coefficient is out of range")

    def delete_columns(self, columns: Ints) -> None:
        """Take out variables. The basis stays if none of them is in it."""
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def start_from(self, other: "Simplex") -> None:
        """Take the basis of a program with the same rows and columns."""
        self._highs.setBasis(other._highs.getBasis())

    def solve(self, watch: Watch = UNWATCHED) -> BasicSolution:
        """Find an optimum, or raise `OutOfTime`."""
        if self._primal is None and self.rows > _LARGE and not self._highs.getBasis().valid:
            self._set({"solver": "ipm"})
            self._run(watch)
            self._set(self._options)
        status = self._run(watch)
        for options in RETRIES:
            if status == highspy.HighsModelStatus.kOptimal:
                break
            self._highs.clearSolver()
            self._set(options)
            status = self._run(watch)
            self._set(self._options)
        if status != highspy.HighsModelStatus.kOptimal:
            raise solver_failure(self._highs.modelStatusToString(status))
        found = self._highs.getSolution()
        parts = map(np.array, (found.col_value, found.col_dual, found.row_value, found.row_dual))
        return BasicSolution(self._highs.getObjectiveValue(), *parts)

    def _run(self, watch: Watch) -> highspy.HighsModelStatus:
        for _ in range(_LEAST_RUNS + _CIRCLING * (self.rows + self.columns) // _PIVOTS):
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + watch.seconds_left)
            self._highs.run()
            self.pivots += self._highs.getInfo().simplex_iteration_count
            if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
                raise OutOfTime
            if status != highspy.HighsModelStatus.kIterationLimit:
                break
        return status

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


class Program(Simplex):
    """Its first rows are the time and the air. `row` has each channel's, or -1 until it is added.

    `taken` is the share of each radio's air that is used in any case.
    """

    def __init__(
        self, channels: int, contention: Contention, primal: bool | None, taken: Floats | int = 0
    ) -> None:
        super().__init__(primal=primal)
        self._contention, air = contention, contention.air
        self.add_rows(np.full(1 + len(air), -np.inf), np.append(1.0, np.zeros(len(air)) - taken))
        self.row = np.full(channels, -1)
        self.row[air] = 1 + np.arange(len(air))
        self.turns: dict[Senders, int] = {}
        self.last: BasicSolution | None = None

    def add_goal(self, goal: Goal, most: Floats, rising: bool) -> None:
        """Add a row for each session, and the first variables: the level, and then each rate.

        Unless the rates are `rising`, they need only keep the goal's floor.
        """
        count, self._scale = len(goal.scale), goal.scale
        self._fairness = self.rows + np.arange(count)
        self.add_rows(goal.floor / goal.scale, np.full(count, np.inf))
        cost, step = np.zeros(1 + count), np.zeros(count)
        if rising and goal.direction is None:
            cost[1:] = -goal.scale / goal.unit
        elif rising and goal.direction is not None:
            cost[0], step = -1.0, goal.unit * goal.direction / goal.scale
        starts = np.append(0, count + np.arange(1 + count))
        entries = np.append(-step, np.ones(count)), np.tile(self._fairness, 2), starts
        self.add_columns(cost, np.append(np.inf, most / goal.scale), sparse.csc_array(entries))

    def add_channels(self, channels: Ints) -> None:
        """Add the rows that are missing for these, which are all different."""
        fresh = channels[self.row[channels] < 0]
        self.row[fresh] = self.rows + np.arange(len(fresh))
        self.add_rows(np.full(len(fresh), -np.inf), np.ones(len(fresh)))

    def add_turns(self, turns: Iterable[Senders]) -> int:
        """Add the turns that are new, and say how many were."""
        if new := [senders for senders in dict.fromkeys(turns) if senders not in self.turns]:
            self.turns |= {senders: self.columns + at for at, senders in enumerate(new)}
            sending = membership(new, len(self._contention.air))
            entries = sparse.csc_array(sparse.vstack([np.ones((1, len(new))), -sending]))
            self.add_columns(np.zeros(len(new)), np.full(len(new), np.inf), entries)
        return len(new)

    def solve(self, watch: Watch = UNWATCHED) -> BasicSolution:
        """Find an optimum, and keep it as the `last`."""
        self.last = super().solve(watch)
        return self.last

    @property
    def rates(self) -> Floats:
        """The last optimum's, in bit/s."""
        assert self.last
        return np.maximum(self.last.values[1 : 1 + len(self._scale)], 0.0) * self._scale

    @property
    def pressure(self) -> Floats:
        """The dual values of the fairness constraint."""
        assert self.last
        return self.last.duals[self._fairness]

    def prices(self) -> tuple[float, Floats]:
        """What the objective gains from the whole time once more, and from each whole channel."""
        assert self.last
        price = np.where(self.last.duals < -TINY, -self.last.duals, 0.0)
        return float(price[0]), np.where(self.row < 0, 0.0, price[self.row])

    def shares(self) -> dict[Senders, float]:
        """The turns that the last optimum uses."""
        assert self.last
        values = self.last.values
        solved = ((senders, at) for senders, at in self.turns.items() if at < len(values))
        return {senders: float(values[at]) for senders, at in solved if values[at] > TINY}

    def add_good_turns(self) -> int:
        """Add turns that local search finds worth their time, and say how many."""
        if not self.turns:
            return 0
        (time, price), contention = self.prices(), self._contention
        found = contention.good_turns(price[contention.air], [*self.shares()], time + WORTHWHILE)
        return self.add_turns(map(contention.filled, found))

    def add_best_turn(self, seconds: float) -> tuple[int, float]:
        """The same by the exact search, with a bound on what all the missing turns could gain."""
        if not self.turns:
            return 0, 0.0
        (time, price), contention = self.prices(), self._contention
        senders, bound = contention.best_turn(price[contention.air], seconds)
        pays = price[contention.air][list(senders)].sum() > time + WORTHWHILE
        return self.add_turns([contention.filled(senders)] if pays else ()), max(bound - time, 0.0)
