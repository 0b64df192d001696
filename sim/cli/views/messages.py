"""What `compare` shows of its simulations."""

from collections.abc import Mapping

from sim.cli.terminal import say, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.results.result import Result
from sim.scenario.scenario import Scenario
from sim.wording import messages
from sim.wording.quantities import rate


def show_methods(scenario: Scenario, session: str, results: Mapping[str, Result]) -> None:
    """One message under gossip and each of its baselines."""
    show_heading(scenario.name, scenario.network)
    own = {method: result.messages[session] for method, result in results.items()}
    for titles, rows in messages.tables(own, "Method"):
        show_table(titles, rows)
    _show_caveats(scenario, results)


def show_streams(scenario: Scenario, session: str | None, results: Mapping[str, Result]) -> None:
    """The last phase's rates under the scenario's method, and under each protocol of the user's."""
    show_heading(scenario.name, scenario.network)
    rows = [
        (method, own.name, each.verdict, *map(rate, (own.optimal_rate, own.measured_rate)))
        for method, each in results.items()
        for own in each.phases[-1].sessions
        if session in (None, own.name)
    ]
    show_table(("Method", "Session", "Verdict", "Optimal", "Measured"), rows, words=3)
    _show_caveats(scenario, results)


def _show_caveats(scenario: Scenario, results: Mapping[str, Result]) -> None:
    for method, result in results.items():
        for reason in result.reasons[:1]:
            say(reason, f"Under {method}: ", "yellow")
    show_assumptions(scenario.network)
    for assumption in next(iter(results.values())).assumptions:
        say(assumption, "Assumed: ", "dim")
