"""What `plan` shows."""

from planner.plan import Plan
from sim.cli.terminal import say, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.wording import codes, plans
from sim.wording.quantities import rate


def explain(plan: Plan) -> None:
    """Each session's bottleneck, streams and code."""
    for each in plan.sessions:
        of = f" of {each.session.name}" if len(plan.sessions) > 1 else ""
        links = plans.bottleneck(plan.network, each)
        worth = f" A bit/s more on a link adds at most: {links}." if links else ""
        say(f"{plans.cause(plan, each)}.{worth}", f"Bottleneck{of}: ")
        if each.uncoded_rate is not None:
            say(f"{rate(each.uncoded_rate)} at best.", f"Without coding{of}: ")
        if each.streams and each.streams.symbols:
            say(plans.flow(each), f"Streams{of}: ")
        if each.code:
            say(codes.coding(each.code), f"Code{of}: ")
    if plan.bandwidth:
        total = sum(sum((each.load or {}).values()) for each in plan.sessions)
        say(f"{rate(total)} over all links ({plan.bandwidth}).", "Bandwidth: ")
    show_assumptions(plan.network)


def show_plan(name: str, plan: Plan) -> None:
    """A plan, as far as it goes."""
    show_heading(name, plan.network)
    rows = [
        (each.session.name, rate(each.optimal_rate), rate(each.planned_rate))
        for each in plan.sessions
    ]
    show_table(("Session", "Optimal", "Planned"), rows)
    explain(plan)
