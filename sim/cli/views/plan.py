"""What `plan` shows."""

from collections.abc import Mapping, Sequence

from planner.plan import Plan
from sim.cli.terminal import say, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.wording import codes, plans
from sim.wording.quantities import rate

Ties = Mapping[str, Sequence[str] | None]


def explain(plan: Plan, in_full: bool = False, tied: Ties | None = None) -> None:
    """Each session's bottleneck, streams and code, and `in_full` the code's algebra."""
    for each in plan.sessions:
        of = f" of {each.session.name}" if len(plan.sessions) > 1 else ""
        ties = plans.ties(tied.get(each.session.name, ())) if tied else ""
        advice = plans.worth(plan.network, each) + ties
        say(f"{plans.cause(plan, each)}.{advice}", f"Bottleneck{of}: ")
        if each.gain is not None and in_full and of:
            say(f"{each.gain:.5g} times the optimum of coding apart.", f"Planned gain{of}: ")
        if each.uncoded_rate is not None:
            say(f"{rate(each.uncoded_rate)} at best.", f"Without coding{of}: ")
        if each.cost_per_gb is not None:
            say(plans.cost(each), f"Cost{of}: ")
        if each.streams and each.streams.symbols:
            say(plans.flow(each), f"Streams{of}: ")
        if each.code:
            say(codes.coding(each.code, each.coding_proven), f"Code{of}: ")
            for label, text in codes.algebra(each.code) if in_full else ():
                say(text, label)
    if plan.schedule:
        say(f"{plans.airtime(plan)}.", "Airtime: ")
        say(f"{plans.turns(plan)}.", "Schedule: ")
    elif plan.bandwidth:
        total = sum(sum((each.load or {}).values()) for each in plan.sessions)
        say(f"{rate(total)} over all links ({plans.frugality(plan)}).", "Bandwidth: ")
    show_assumptions(plan.network)


def show_plan(name: str, plan: Plan) -> None:
    """A plan, as far as it goes."""
    from planner.stages import tied_limits  # and the solver, which a saved plan runs without

    show_heading(name, plan.network)
    rows = [
        (each.session.name, "≤ " * each.is_bound + rate(each.optimal_rate), rate(each.planned_rate))
        for each in plan.sessions
    ]
    show_table(("Session", "Best found" if plan.rate_gap else "Optimal", "Planned"), rows)
    explain(plan, in_full=True, tied=tied_limits(plan))
