"""The one place that calls the solver."""

import warnings
from typing import Any

import cvxpy as cp

# Rates are scaled to about 1, and must come out right to six digits.
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def solve(program: cp.Problem, **highs_options: Any) -> bool:
    """Solve with HiGHS, and say whether it reached an optimum before any limit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about statuses, which callers handle
        try:
            program.solve(solver=cp.HIGHS, highs_options=_TOLERANCES | highs_options)
        except cp.SolverError:
            return False
    return bool(program.status == cp.OPTIMAL)


def solve_surely(program: cp.Problem, **highs_options: Any) -> None:
    """Solve a program that is feasible and bounded by construction."""
    # Presolve can misjudge a program whose feasible set is a single face.
    forgiving = {"presolve": "off", "primal_feasibility_tolerance": 1e-7}
    if not solve(program, **highs_options) and not solve(program, **forgiving):
        raise ArithmeticError(f"HiGHS ended with status {program.status!r} on a feasible program.")
