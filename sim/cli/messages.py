"""`compare` by simulation: gossip beside its baselines, and users' own protocols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from planner.common.errors import InputError, require_choice
from planner.options import GOSSIP_METHODS, PlanOptions
from sim.cli import terminal
from sim.cli.views.messages import show_methods, show_streams
from sim.protocols.custom.compiling import ProtocolFile, running_own
from sim.results.result import Result
from sim.running import simulate
from sim.scenario.scenario import Scenario


def _simulated(
    scenario: Scenario, methods: Mapping[str, PlanOptions], protocols: Sequence[Path]
) -> dict[str, Result]:
    """The whole scenario under each of some methods, and then under each file's protocol."""
    planning, results = scenario.planning, dict[str, Result]()
    if planning.method in GOSSIP_METHODS:
        planning = replace(planning, method="auto", redundancy=None, neighbours=None)
    runs: dict[str, tuple[PlanOptions, ProtocolFile | None]]
    runs = {name: (options, None) for name, options in methods.items()}
    for path in protocols:
        if path.stem in runs:
            raise InputError(f"--protocol {path}: a row is called {path.stem} already. Rename it.")
        runs[path.stem] = planning, ProtocolFile.read(path)
    with terminal.progress_bar() as progress:

        def report(_: str, share: float) -> None:
            progress("Simulating each method", (len(results) + share) / len(runs))

        for name, (options, file) in runs.items():
            with running_own(file, scenario.simulation) as simulation:
                result = simulate(replace(scenario, planning=options), simulation, progress=report)
            results[name] = replace(result, phases=result.phases[-1:], series=(), stays=())
    return results


def compare_methods(
    scenario: Scenario, session: str, protocols: Sequence[Path], as_json: bool
) -> None:
    """Show what became of one session's message under each method."""
    methods: dict[str, PlanOptions] = {}
    for method in GOSSIP_METHODS:
        # Only recoding has a use for spare pieces.
        spares = scenario.planning.redundancy if method == "gossip" else None
        methods[method] = replace(scenario.planning, method=method, redundancy=spares)
    results = _simulated(scenario, methods, protocols)
    if not as_json:
        return show_methods(scenario, session, results)
    found = {
        method: {"verdict": each.verdict, "reasons": [*each.reasons]}
        | each.to_dict()["messages"][session]
        for method, each in results.items()
    }
    return terminal.show_json({"format": 1, "session": session, "methods": found})


def compare_streams(
    scenario: Scenario, session: str | None, protocols: Sequence[Path], as_json: bool
) -> None:
    """Show the verdicts, and the rates of the last phase."""
    if session:
        require_choice("--session", session, [each.name for each in scenario.phases[-1].sessions])
    results = _simulated(scenario, {str(scenario.planning.method): scenario.planning}, protocols)
    if not as_json:
        return show_streams(scenario, session, results)
    found = {name: {"verdicts": [each.verdict]} for name, each in results.items()}
    return terminal.show_json({"format": 1, "comparison": found})
