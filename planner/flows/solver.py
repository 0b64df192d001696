"""Solving the programs that are stated in cvxpy."""

import math
import warnings
from typing import Any

import cvxpy as cp

from planner.flows.simplex import RETRIES, TOLERANCES, solver_failure
from planner.flows.watch import UNWATCHED, OutOfTime, Watch


def solve(program: cp.Problem, watch: Watch = UNWATCHED, **highs_options: Any) -> bool:
    """Solve with HiGHS, and say whether it reached an optimum before any limit."""
    if watch.deadline < math.inf:
        highs_options["time_limit"] = watch.seconds_left
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about statuses, which callers handle
        try:
            program.solve(solver=cp.HIGHS, highs_options=TOLERANCES | highs_options)
        except (cp.SolverError, ValueError):  # the second is for a status that cvxpy does not know
            return False
    return bool(program.status == cp.OPTIMAL)


def solve_surely(program: cp.Problem, watch: Watch = UNWATCHED, **highs_options: Any) -> None:
    """Solve a program that is feasible and bounded by construction, or raise `OutOfTime`."""
    # Presolve can misjudge a program whose feasible set is a single face.
    for options in (highs_options, *RETRIES):
        if not watch.late and solve(program, watch, **options):
            return
    raise OutOfTime if watch.late else solver_failure(program.status or "unknown")
