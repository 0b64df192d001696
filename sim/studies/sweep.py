"""A user's own grid of scenario values and seeds, as a study."""

from __future__ import annotations

import copy
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field

from planner.common.errors import InputError, located, require
from planner.common.limits import MAX_SWEEP_RUNS
from planner.common.text import UserFile, read_bytes
from planner.options import Stage
from sim.protocols.custom.compiling import ProtocolFile, running_own
from sim.scenario.document import Document, Flag
from sim.scenario.event_table import table_name
from sim.scenario.examples import locate
from sim.scenario.loading import read_document, resolve
from sim.scenario.schema import ScenarioSpec, validate
from sim.scenario.values import Count, Section, choice
from sim.studies.charts import column, finish, groups, trend, trends, where
from sim.studies.study import Row, Study, grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepSpec(Section):
    """The keys of a sweep file."""

    version: Annotated[str, choice("1")] = "1"
    scenario: Any
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    seeds: Any = None
    stop_after: Annotated[Stage, choice(*get_args(Stage))] | None = None


class _Seeds(Section):
    seeds: list[Count]


@dataclass(frozen=True)
class _Run:
    """All that a worker needs, its files included, since it may share no disk."""

    base: dict[str, Any]
    files: Mapping[str, bytes]
    stop_after: Stage | None
    protocol: ProtocolFile | None

    def __call__(self, **case: Any) -> list[Row]:
        import planner
        import sim

        document = _variant(self.base, case)
        scenario = resolve(document, {}, "sweep", lambda name: UserFile(name, self.files[name]))
        if self.stop_after:
            options, stage = scenario.planning, self.stop_after
            return planner.make_plan(
                scenario.network, scenario.sessions, options, stop_after=stage
            ).rows()
        with running_own(self.protocol, scenario.simulation) as simulation:
            result = sim.simulate(scenario, simulation)
        return [
            {"phase": number, "session": each.name, "verdict": result.verdict}
            | {"optimal_bps": each.optimal_rate, "planned_bps": each.planned_rate}
            | {"measured_bps": each.measured_rate, "method": each.method, "cycles": each.cycles}
            | {
                "max_delay_s": max(
                    (r.max_delay or 0.0 for r in each.receivers.values()), default=None
                )
            }
            | {
                key: sum(getattr(r, key) for r in each.receivers.values())
                for key in ("wrong_bytes", "lost_bytes")
            }
            | {
                key: getattr(result.messages[each.name], key.removesuffix("_s"))
                for key in ("p50_s", "p99_s", "last_s", "bound_s", "copies", "control_bytes")
                if each.name in result.messages
            }
            for number, phase in enumerate(result.phases)
            for each in phase.sessions
        ]


def load_sweep(path: Path, overrides: Mapping[str, Any], protocol: Path | None = None) -> Study:
    """Read a sweep file. `overrides` apply to its base scenario, and runs take the `protocol`."""
    document, _ = read_document(UserFile.read(path))
    with located(path):
        spec = validate(SweepSpec, document)
        base, folder = _base(spec.scenario, path.parent, overrides)
        values = {key: [*map(_cell, each)] for key, each in spec.grid.items()}
        if spec.seeds is not None:
            require("seed" not in values, "grid", "seed", "without `seed`, since `seeds` is given")
            values["seed"] = _seeds(document)
        runs = math.prod(map(len, values.values()))
        require(
            0 < runs <= MAX_SWEEP_RUNS, "The number of runs", runs, f"from 1 to {MAX_SWEEP_RUNS:,}"
        )
        files = _check(base, values, document, folder)
        if protocol and spec.stop_after:
            raise InputError("stop_after simulates nothing, so --protocol has no use. Remove one.")
    own = ProtocolFile.read(protocol) if protocol else None
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    digests |= {"--protocol": hashlib.sha256(own.source).hexdigest()} if own else {}
    return Study(
        path.stem,
        f"a sweep over {', '.join(values) or 'nothing'}",
        lambda quick: grid(**{key: each[: 2 if quick else None] for key, each in values.items()}),
        _Run(base, files, spec.stop_after, own),
        partial(_draw, [key for key in values if key != "seed"] or ["seed"]),
        _conclude,
        {"scenario": base, "files": digests, "stop_after": spec.stop_after},
    )


def _base(scenario: Any, folder: Path, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
    document = Document(scenario)
    if isinstance(scenario, str):
        path = locate(folder / scenario if (folder / scenario).is_file() else scenario)
        document, folder = read_document(UserFile.read(path))[0], path.parent
    require(
        isinstance(document.root, dict), "scenario", scenario, "a file, an example or a mapping"
    )
    for key, value in overrides.items():
        document.override(key, value)
    return document.root, folder


def _cell(value: Any) -> str:
    """A grid's value as it stands in the table."""
    return (
        value
        if isinstance(value, str) and value[:1] not in '[{"'
        else json.dumps(value, ensure_ascii=False)
    )


def _seeds(document: Document) -> list[Any]:
    given = document.root["seeds"]
    listed = isinstance(given, list)
    seeds = validate(
        _Seeds, Document({"seeds": given if listed else [given]}, document.origins)
    ).seeds
    return seeds if listed else list(range(1, min(seeds[0], MAX_SWEEP_RUNS + 1) + 1))


def _variant(base: dict[str, Any], case: Row) -> Document:
    document = Document(copy.deepcopy(base))
    for key, cell in case.items():
        value = json.loads(cell) if str(cell)[:1] in ("[", "{", '"') else cell
        document.override(key, Flag(key, value))
    return document


def _files_of(document: Document) -> list[str]:
    """The topology and the timeline, where they are files."""
    network = document.root.get("network")
    names = network.get("file") if isinstance(network, dict) else None, table_name(document)
    return [name for name in names if isinstance(name, str) and name]


def _check(
    base: dict[str, Any], values: Mapping[str, list[Any]], sweep: Document, folder: Path
) -> dict[str, bytes]:
    """Refuse a sweep in which no run could start. Gives the files that it reads."""
    files, faults, sound = {}, [], False
    for case in grid(**{key: each for key, each in values.items() if key != "seed"}):
        try:
            document = _variant(base, case)
            names = _files_of(document)
            if not sound:
                if table_name(document):
                    del document.root["events"]  # each run reads its own
                sound = bool(validate(ScenarioSpec, document))
        except InputError as error:
            faults.append(error)
            continue
        for name in names:
            if name not in files:
                files[name] = read_bytes(folder / Path(name).expanduser())
    if not sound:
        raise InputError(f"{sweep.place('grid')}: no run could start. {faults[0]}")
    return files


def _draw(keys: list[str], figure: Figure, rows: list[Row]) -> None:
    """Rates or times against the first key, with a curve for each value of the second."""
    axes, first = figure.subplots(), keys[0]
    try:
        placed = sorted(
            ({**row, first: float(row.get(first, 1))} for row in rows), key=lambda row: row[first]
        )
    except ValueError:
        placed = rows
    rates = {
        f"{name}_bps": name
        for name in ("optimal", "planned", "measured")
        if column(rows, f"{name}_bps")
    }
    what, unit = "session rate (Mbit/s)", 1e6
    if column(rows, "bound_s") and not column(rows, "measured_bps"):  # of messages alone
        rates = {"bound_s": "bound", "p50_s": "median", "last_s": "last"}
        what, unit = "receiver's time (s)", 1.0
    last = list(rates)[-1] if rates else "optimal_bps"
    if len(keys) == 1:
        trends(axes, placed, first, rates, unit=unit)
    for value, group in groups(placed, keys[1]).items() if len(keys) > 1 else ():
        trend(axes, group, first, last, f"{keys[1]} = {value}"[:60], unit=unit)
    if failed := where(placed, verdict="fail"):
        xs, ys = [row[first] for row in failed], [(row[last] or 0) / unit for row in failed]
        axes.scatter(xs, ys, 90, "red", marker="x", zorder=3, clip_on=False, label="failed verdict")
    if placed is rows:
        names = list(groups(rows, first))
        axes.set_xticks(names, [name[:24] for name in names], parse_math=False)
    finish(
        axes,
        first,
        f"{rates.get(last, '') * (len(keys) > 1)} {what}".strip(),
        "Means, with 95% intervals",
    )


def _conclude(rows: list[Row]) -> list[str]:
    counts = (
        f"{len(group):,} {verdict}" for verdict, group in groups(rows, "verdict").items() if verdict
    )
    return [f"{len(rows):,} rows, one for each run, phase and session. {', '.join(counts)}".strip()]
