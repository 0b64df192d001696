"""Plans, results and comparisons as they read in a terminal."""

from collections.abc import Callable, Sequence

from planner.baselines.comparison import Bounds, Comparison
from planner.plan import Plan
from sim import wording
from sim.cli.inspection import show_assumptions, show_heading
from sim.cli.terminal import say, show_first, show_table
from sim.result import PhaseResult, Result
from sim.scenario.model import Scenario
from sim.wording import rate, seconds

_MOST_ROWS, _BUSIEST = 12, 4
_VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_STRATEGIES = {
    "connectivity": "Least pairwise connectivity (a bound)",
    "steiner_strength": "Steiner strength (a bound)",
    "coded": "Network coding",
    "tree_packing": "Steiner tree packing",
    "overlay": "Overlay of the members",
    "all_unicast": "All unicast",
    "widest_tree": "Widest Steiner tree",
}


def _explain(plan: Plan) -> None:
    for each in plan.sessions:
        of = f" of {each.session.name}" if len(plan.sessions) > 1 else ""
        links = wording.bottleneck(plan.network, each)
        worth = f" A bit/s more on a link adds at most: {links}." if links else ""
        say(f"{wording.cause(plan, each)}.{worth}", f"Bottleneck{of}: ")
        if each.uncoded_rate is not None:
            say(f"{rate(each.uncoded_rate)} at best.", f"Without coding{of}: ")
        if each.streams and each.streams.symbols:
            say(wording.flow(each), f"Streams{of}: ")
        if each.code:
            say(wording.coding(each.code), f"Code{of}: ")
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
    _explain(plan)


def show_result(result: Result, said: Sequence[str]) -> None:
    """A run, ending in its verdict. The notes in `said` have been printed already."""
    show_heading(result.name, result.plans[0].network)
    if len(result.phases) == 1:
        _show_phase(result.phases[0])
        _explain(result.plans[0])
    else:
        _show_timeline(result)
        show_assumptions(result.plans[0].network)
    for note in result.notes:
        if note not in said:
            say(note, "Note: ", "yellow")
    if result.limit_rate is not None:
        say(f"the network sustains {rate(result.limit_rate)}.", "Limit: ")
    say()
    say(f" {wording.effort(result)}", result.verdict.upper(), _VERDICT_STYLES[result.verdict])
    for reason in wording.grounds(result):
        say(reason)


def _show_phase(phase: PhaseResult) -> None:
    rates = [
        (s.name, *map(rate, (s.optimal_rate, s.planned_rate, s.measured_rate)))
        for s in phase.sessions
    ]
    show_table(("Session", "Optimal", "Planned", "Measured"), rates)
    receivers = [
        (
            f"{session.name}: {node}" if len(phase.sessions) > 1 else node,
            *(each.status, rate(each.measured_rate), seconds(each.mean_delay)),
            *(f"{count:,}" for count in (each.decoded_bytes, each.wrong_bytes, each.lost_bytes)),
        )
        for session in phase.sessions
        for node, each in session.receivers.items()
    ]
    receivers.sort(key=lambda row: row[1] == "pass")
    titles = ("Receiver", "Status", "Measured", "Delay", "Decoded bytes", "Wrong", "Lost")
    show_first(titles, receivers, _MOST_ROWS, words=2)
    links = [
        (
            wording.link_name(each),
            f"{each.utilisation:.1%}",
            each.peak_queue,
            each.drops,
            each.losses,
        )
        for each in wording.busiest_first(phase.links)
    ]
    show_first(("Busiest links", "Use", "Peak queue", "Drops", "Losses"), links, _BUSIEST)
    for session in phase.sessions:
        if session.arrived_packets:
            say(wording.overhead(session), f"RLNC in {session.name}: ")


def _show_timeline(result: Result) -> None:
    rates, events = [], []
    for phase, plan in zip(result.phases, result.plans, strict=True):
        for session, planned in zip(phase.sessions, plan.sessions, strict=True):
            measured = "too short" if session.measured_rate is None else rate(session.measured_rate)
            figures = rate(session.optimal_rate), rate(session.planned_rate), measured
            rates.append(
                (seconds(phase.start), session.name, wording.cause(plan, planned), *figures)
            )
        if phase.start:
            firsts = [r.first_byte for s in phase.sessions for r in s.receivers.values()]
            first = max((each for each in firsts if each is not None), default=None)
            times = seconds(first), seconds(phase.settle), f"{phase.lost_bytes:,}"
            events.append((seconds(phase.start), "; ".join(phase.events), *times))
    show_table(("From", "Session", "Limited by", "Optimal", "Planned", "Measured"), rates, words=3)
    show_table(("At", "Event", "First byte", "Settled", "Lost bytes"), events, words=2)


def show_comparison(scenario: Scenario, found: Comparison) -> None:
    """Each strategy's rate and efficiency, below the bounds."""
    efficiency = {name: f"{value:.3f}" for name, value in found.efficiency.items()}
    rows = [
        (title, _within(found.rates[name], rate), efficiency.get(name, ""))
        for name, title in _STRATEGIES.items()
        if name in found.rates
    ]
    show_heading(scenario.name, scenario.network)
    show_table(("Strategy", "Rate", "Bandwidth efficiency"), rows)
    say(_within(found.coding_advantage, "{:.5g}".format), "Coding advantage: ")
    if found.steiner_trees:
        say(_within(found.steiner_trees, "{:,}".format), "Steiner trees: ")
    show_assumptions(scenario.network)


def _within(bounds: Bounds, shown: Callable[[float], str]) -> str:
    if bounds.upper is None:
        return f"at least {shown(bounds.lower)}"
    if bounds.exact is None:
        return f"{shown(bounds.lower)} to {shown(bounds.upper)} (bounds)"
    return shown(bounds.exact)
