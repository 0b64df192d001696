"""What `run` shows."""

from collections.abc import Sequence

from sim.cli.terminal import say, show_first, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.cli.views.plan import explain
from sim.cli.views.timeline import show_timeline
from sim.results.result import PhaseResult, Result
from sim.wording import runs
from sim.wording.quantities import rate, seconds

_MOST_ROWS, _BUSIEST = 12, 4
_VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}


def show_result(result: Result, said: Sequence[str]) -> None:
    """A run, ending in its verdict. The notes in `said` have been printed already."""
    show_heading(result.name, result.plans[0].network)
    if len(result.phases) == 1:
        _show_phase(result.phases[0])
        explain(result.plans[0])
    else:
        show_timeline(result)
        show_assumptions(result.plans[0].network)
    for note in result.notes:
        if note not in said:
            say(note, "Note: ", "yellow")
    if result.limit_rate is not None:
        say(f"the network sustains {rate(result.limit_rate)}.", "Limit: ")
    say()
    say(f" {runs.effort(result)}", result.verdict.upper(), _VERDICT_STYLES[result.verdict])
    for reason in runs.grounds(result):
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
            runs.link_name(each),
            f"{each.utilisation:.1%}",
            each.peak_queue,
            each.drops,
            each.losses,
        )
        for each in runs.busiest_first(phase.links)
    ]
    show_first(("Busiest links", "Use", "Peak queue", "Drops", "Losses"), links, _BUSIEST)
    for session in phase.sessions:
        if session.arrived_packets:
            say(runs.overhead(session), f"RLNC in {session.name}: ")
