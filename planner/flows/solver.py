"""What the programs that are stated in cvxpy share: their goal, and how they are solved."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from planner.common.watch import UNWATCHED, OutOfTime, Watch
from planner.flows.fairness import Goal
from planner.flows.program import RETRIES, TOLERANCES, solver_failure


def state_goal(goal: Goal) -> tuple[cp.Variable, cp.Maximize, cp.Constraint]:
    """The scaled rates, the objective and the fairness constraint."""
    rates = cp.Variable(len(goal.scale), bounds=[np.zeros(len(goal.scale)), goal.most / goal.scale])
    floor = goal.floor / goal.scale
    if goal.direction is None:
        return rates, cp.Maximize(rates @ (goal.scale / goal.unit)), rates >= floor
    level = cp.Variable()
    step = goal.unit * goal.direction / goal.scale
    return rates, cp.Maximize(level), rates >= floor + level * step


def solve(program: cp.Problem, watch: Watch = UNWATCHED, **highs_options: Any) -> bool:
    """Solve with HiGHS, and say whether it reached an optimum before any limit."""
    if watch.deadline < math.inf:
        highs_options["time_limit"] = watch.seconds_left
    # Step by step, since `program.solve` warns of statuses, and no filter is safe in threads.
    try:
        data, chain, inverse = program.get_problem_data(cp.HIGHS)
        options = {"highs_options": TOLERANCES | highs_options}
        program.unpack(
            chain.invert(chain.solve_via_data(program, data, solver_opts=options), inverse)
        )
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
