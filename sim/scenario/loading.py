"""Loading a scenario: text → document → checked keys → network, sessions and phases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from planner.errors import InputError, located
from planner.network.model import Network
from planner.network.session import Session
from planner.options import PlanOptions
from planner.text import decode, read_bytes
from sim.engine.loss import GilbertElliott, LossModel, independent_loss
from sim.options import SimulationOptions
from sim.scenario.building import Builder
from sim.scenario.document import Document, as_text, parse_document
from sim.scenario.examples import locate
from sim.scenario.model import Phase, Scenario
from sim.scenario.schema import ScenarioSpec, SimulationSpec, validate
from sim.scenario.timeline import Timeline


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a scenario file, a bundled example by its name, or a mapping with a file's keys.

    `overrides` are set by their dotted paths, as in {"coding.field": 16}.
    """
    if isinstance(source, Mapping):
        return resolve(Document(as_text(source)), overrides or {}, "scenario", Path())
    path = locate(source)
    return resolve_file(path, overrides or {})


def read_document(path: Path) -> tuple[Document, list[str]]:
    """A YAML or JSON file's document, and warnings about its encoding."""
    data = read_bytes(path)
    with located(path):
        text, warnings = decode(data)
        document = parse_document(text)
        if not document.root:
            raise InputError("the file is empty. `codedflow examples` has scenarios to start from.")
    return document, warnings


def resolve_file(path: Path, overrides: Mapping[str, Any], to_run: bool = True) -> Scenario:
    """As `resolve`, with the file named in any error."""
    document, warnings = read_document(path)
    with located(path):
        scenario = resolve(document, overrides, path.stem, path.parent, to_run)
    if not warnings:
        return scenario
    first, *others = scenario.phases
    network = replace(first.network, warnings=(*first.network.warnings, *warnings))
    return replace(scenario, phases=(replace(first, network=network), *others))


def resolve(
    document: Document, overrides: Mapping[str, Any], name: str, folder: Path, to_run: bool = True
) -> Scenario:
    """Check and build a scenario. One that is only inspected needs no session that could run."""
    for key, value in overrides.items():
        document.override(key, value)
    if not to_run and isinstance(document.root, dict):
        document.root.setdefault("sessions", [])
    if isinstance(document.root, dict) and {"scenario", "grid"} <= document.root.keys():
        raise InputError("this is a sweep, not a scenario. Run it with `codedflow sweep`.")
    spec = validate(ScenarioSpec, document)
    builder = Builder(document, spec.network, spec.seed, allow_missing=not to_run)
    network = builder.network(folder)
    sessions = builder.sessions(spec.sessions, network)
    timeline = Timeline(builder, network, sessions)
    phases = timeline.play(spec.events, spec.simulation.duration)
    if to_run:
        _require_runnable(document, phases, network, sessions)
    planning = PlanOptions(
        fairness=spec.fairness,
        seed=spec.seed,
        packet_size=spec.simulation.packet_size,
        **dict(spec.planning),
        **dict(spec.coding),
    )
    with located(document.place("simulation")):
        options = simulation_options(spec.simulation)
    events = tuple(timeline.resolved[len(phases[0].events) :])  # those at 0 are in the first phase
    return Scenario(name, phases, planning, options, spec.replan, events)


def _require_runnable(
    document: Document, phases: Sequence[Phase], network: Network, sessions: Sequence[Session]
) -> None:
    from planner.flows.problem import pose, require_reachable  # scipy, which `inspect` can spare

    if not any(phase.sessions for phase in phases):
        raise InputError(f"{document.place('sessions')}: there are none. Add a session.")
    problem = pose(network, sessions)
    one_entry_each = len(sessions) == len(document.root["sessions"])
    for number, session in enumerate(sessions):
        path = ("sessions", number) if one_entry_each else ("sessions",)
        with located(document.place(*path)):
            require_reachable(problem, [session])


def simulation_options(spec: SimulationSpec) -> SimulationOptions:
    """The options that a scenario's `simulation` section gives."""
    loss_model: LossModel = independent_loss
    if spec.loss_model == "gilbert-elliott":
        loss_model = GilbertElliott(spec.burst) if spec.burst else GilbertElliott()
    elif spec.burst:
        raise InputError("`burst` needs `loss_model: gilbert-elliott`. Add that, or remove it.")
    return SimulationOptions(
        duration=spec.duration,
        load=spec.load,
        replan_delay=spec.replan_delay,
        loss_model=loss_model,
    )
