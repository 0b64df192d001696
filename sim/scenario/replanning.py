"""A plan for each phase of a scenario."""

from collections.abc import Callable

from planner.common.errors import located
from planner.common.units import format_time
from planner.plan import Plan
from planner.reserved.kept import still_valid
from planner.stages import make_plan
from sim.scenario.scenario import Scenario


def plan_phases(scenario: Scenario, progress: Callable[[float], None] | None = None) -> list[Plan]:
    """Plan each phase anew or, under `incremental`, around the sessions that can stay."""
    plans: list[Plan] = []
    for phase in scenario.phases:
        incremental = plans and scenario.replan == "incremental"
        keep = still_valid(plans[-1], phase.network, phase.sessions) if incremental else []
        with located(f"At {format_time(phase.start)}" if plans else ""):
            plans.append(make_plan(phase.network, phase.sessions, scenario.planning, keep=keep))
        if progress:
            progress(len(plans) / len(scenario.phases))
    return plans
