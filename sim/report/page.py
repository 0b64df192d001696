"""The report: one HTML file that needs no network."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from planner.common.errors import InputError, counted
from planner.common.files import write_text
from planner.decisions import SessionPlan
from planner.plan import Plan
from sim.report.picture import Painter
from sim.report.shapes import COLOURS
from sim.results.result import Result
from sim.scenario.resolved import to_yaml
from sim.wording import codes, plans, runs
from sim.wording.quantities import rate, seconds

_WIDTHS = (340, 860)  # the script takes the drawing that suits the window


def write_report(result: Result, path: str | Path) -> None:
    """Write the verdict, the drawing, the measurements and the scenario as one page."""
    if not result.plans:
        raise InputError("This result has no plans to draw. Save it with --save, not --json.")
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(
        codes=codes, plans=plans, runs=runs, counted=counted, rate=rate, seconds=seconds
    )
    painter = Painter(result.plans)
    page = environment.get_template("page.html").render(
        result=result,
        phases=list(zip(result.phases, result.plans, strict=True)),
        network=result.plans[0].network,
        whole=painter.whole,
        scenario=to_yaml(result.scenario or {}),
        data=_data(result, painter),
        colours=COLOURS,
    )
    write_text(path, page)


def _data(result: Result, painter: Painter) -> dict[str, Any]:
    """What the script draws from."""
    return {
        "phases": [
            {
                "start": phase.start,
                "end": phase.end,
                "events": "; ".join(phase.events),
                "sessions": [
                    {"name": session.name, "offered": session.offered_rate}
                    | _drawing(painter, plan, planned)
                    for session, planned in zip(phase.sessions, plan.sessions, strict=True)
                ],
            }
            for phase, plan in zip(result.phases, result.plans, strict=True)
        ],
        "series": [asdict(series) for series in result.series],
    }


def _drawing(painter: Painter, plan: Plan, session: SessionPlan) -> dict[str, Any]:
    arcs: dict[str, set[int]] = {node: set() for node in session.session.receivers}
    if streams := session.streams:
        for node, paths in streams.paths.items():
            arcs[node] = {arc for path in paths for n in path for arc in streams.streams[n].arcs}
    return {
        "pictures": [asdict(painter.paint(plan.network, session, width)) for width in _WIDTHS],
        "receivers": [{"name": node, "arcs": sorted(own)} for node, own in arcs.items()],
    }
