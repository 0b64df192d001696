"""A plan for each phase of a scenario."""

from collections import defaultdict
from collections.abc import Callable

from planner.errors import located
from planner.network.model import Network
from planner.network.units import format_time
from planner.plan import Plan, SessionPlan
from planner.stages import make_plan
from sim.scenario.model import Phase, Scenario


def plan_phases(scenario: Scenario, progress: Callable[[float], None] | None = None) -> list[Plan]:
    """Plan each phase anew or, under `incremental`, around the sessions that can stay."""
    plans: list[Plan] = []
    for phase in scenario.phases:
        keep = _still_valid(plans[-1], phase) if plans and scenario.replan == "incremental" else []
        with located(f"At {format_time(phase.start)}" if plans else ""):
            plans.append(make_plan(phase.network, phase.sessions, scenario.planning, keep=keep))
        if progress:
            progress(len(plans) / len(scenario.phases))
    return plans


def _still_valid(plan: Plan, phase: Phase) -> list[SessionPlan]:
    """The running sessions whose members are the same and whose streams still fit, oldest first."""
    kept: list[SessionPlan] = []
    members = {node for session in phase.sessions for node in session.members}
    for each in plan.sessions:
        may_reconnect = each.unreachable and phase.network != plan.network
        if each.session not in phase.sessions or not each.code or not each.streams or may_reconnect:
            continue
        hosts = phase.network.hosts
        relays = {stream.tail for stream in each.streams.streams}
        if (hosts is None or relays <= members.union(hosts)) and _fit(phase.network, [*kept, each]):
            kept.append(each)
    return kept


def _fit(network: Network, plans: list[SessionPlan]) -> bool:
    used: dict[int, float] = defaultdict(float)
    for load in (plan.streams.load for plan in plans if plan.streams):
        for arc, rate in load.items():
            used[network.channel(arc)] += rate
    links = network.links
    return all(
        rate <= links[channel // 2].capacity * (1 - links[channel // 2].loss) * (1 + 1e-7)
        for channel, rate in used.items()
    )
