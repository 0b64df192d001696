"""A linear program that stays in HiGHS, so that each solve starts from the last one's basis."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints
from planner.common.errors import InputError
from planner.common.watch import UNWATCHED, OutOfTime, Watch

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
