"""Loading a scenario: text → document → checked keys → network, sessions and phases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from planner.common.errors import InputError, located
from planner.common.text import UserFile
from planner.network.network import Network
from planner.network.session import Session
from planner.options import PlanOptions
from sim.scenario.document import Document, as_text, parse_document
from sim.scenario.examples import locate
from sim.scenario.realistic import apply_preset
from sim.scenario.scenario import Phase, Scenario
from sim.scenario.schema import ScenarioSpec, validate
from sim.scenario.sections.network import (
    NetworkBuilder,
    Opener,
)
from sim.scenario.sections.sessions import (
    build_sessions,
)
from sim.scenario.sections.simulation import simulation_options
from sim.scenario.timeline import Timeline


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a scenario file, a bundled example by its name, or a mapping with a file's keys.

    `overrides` are set by their dotted paths, as in {"coding.field": 16}.
    """
    if isinstance(source, Mapping):
        return resolve(Document(as_text(source)), overrides or {}, "scenario", files_in(Path()))
    return resolve_file(UserFile.read(locate(source)), overrides or {})


def files_in(folder: Path) -> Opener:
    """Opens the files that a scenario in this folder names."""
    return lambda name: UserFile.read(folder / Path(name).expanduser())


def read_document(file: UserFile) -> tuple[Document, list[str]]:
    """A YAML or JSON file's document, and warnings about its encoding."""
    with located(file.path):
        text, warnings = file.decoded()
        document = parse_document(text)
        if not document.root:
            raise InputError("the file is empty. `codedflow examples` has scenarios to start from.")
    return document, warnings


def resolve_file(file: UserFile, overrides: Mapping[str, Any], to_run: bool = True) -> Scenario:
    """As `resolve`, with the file named in any error."""
    path, (document, warnings) = Path(file.path), read_document(file)
    with located(path):
        scenario = resolve(document, overrides, path.stem, files_in(path.parent), to_run)
    if not warnings:
        return scenario
    first, *others = scenario.phases
    network = replace(first.network, warnings=(*first.network.warnings, *warnings))
    return replace(scenario, phases=(replace(first, network=network), *others))


def resolve(
    document: Document, overrides: Mapping[str, Any], name: str, opener: Opener, to_run: bool = True
) -> Scenario:
    """Check and build a scenario. One that is only inspected needs no session that could run."""
    for key, value in overrides.items():
        document.override(key, value)
    if not to_run and isinstance(document.root, dict):
        document.root.setdefault("sessions", [])
    if isinstance(document.root, dict) and {"scenario", "grid"} <= document.root.keys():
        raise InputError("this is a sweep, not a scenario. Run it with `codedflow sweep`.")
    spec = validate(ScenarioSpec, document)
    if spec.simulation.realistic:
        apply_preset(document)
        spec = validate(ScenarioSpec, document)
    builder = NetworkBuilder(document, spec.network, spec.seed, allow_missing=not to_run)
    network = builder.network(opener)
    sessions = build_sessions(document, spec.sessions, network, spec.seed)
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
    from planner.network.reach import Reach  # scipy, which `inspect` can spare

    if not any(phase.sessions for phase in phases):
        raise InputError(f"{document.place('sessions')}: there are none. Add a session.")
    reach = Reach(network)
    one_entry_each = len(sessions) == len(document.root["sessions"])
    for number, session in enumerate(sessions):
        path = ("sessions", number) if one_entry_each else ("sessions",)
        with located(document.place(*path)):
            reach.require(session)
