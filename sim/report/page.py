"""The report: one HTML file that needs no network."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from planner.codes.code import Code
from planner.common.errors import InputError, counted
from planner.common.files import write_text
from planner.common.values import as_path, instance_of
from planner.decisions import SessionPlan
from planner.plan import Plan
from sim.report.dependencies import draw_dependencies
from sim.report.picture import Painter
from sim.report.shapes import COLOURS
from sim.report.steps import first_generations
from sim.report.templating import render
from sim.report.timeline import overview
from sim.results.result import Result
from sim.results.timeline import is_long, shown_phases
from sim.scenario.resolved import to_yaml
from sim.wording import codes, plans, runs
from sim.wording.quantities import rate, seconds

_WIDTHS = (340, 860)  # the script takes the drawing that suits the window


def write_report(result: Result, path: str | Path) -> None:
    """Write the verdict, the drawing, the measurements and the scenario as one page."""
    result, path = instance_of(Result)(result, "result"), as_path(path, "path")
    if not result.plans:
        raise InputError("This result has no plans to draw. Save it with --save, not --json.")
    network, shown = result.plans[0].network, shown_phases(result)
    painter = Painter(network, [each for n in shown for each in result.plans[n].sessions])
    page = render(
        "page.html",
        codes=codes,
        plans=plans,
        runs=runs,
        counted=counted,
        rate=rate,
        seconds=seconds,
        result=result,
        phases=list(zip(result.phases, result.plans, strict=True)),
        shown=shown,
        overview=overview,
        network=network,
        whole=painter.whole,
        scenario=to_yaml(result.scenario or {}),
        data=_data(result, shown, painter),
        colours=COLOURS,
    )
    write_text(path, page)


def _data(result: Result, shown: Sequence[int], painter: Painter) -> dict[str, Any]:
    """What the script draws from. Only the phases that are shown have drawings."""
    phases: list[dict[str, Any]] = [
        {
            "start": phase.start,
            "end": phase.end,
            "events": "; ".join(phase.events),
            "sessions": [
                {"name": session.name, "offered": session.offered_rate}
                for session in phase.sessions
            ],
        }
        for phase in result.phases
    ]
    for number in shown:
        plan = result.plans[number]
        for session, planned in zip(phases[number]["sessions"], plan.sessions, strict=True):
            session |= _drawings(painter, plan, planned)
    stays = _stays(result)
    series = [
        asdict(each) | {"stays": stays[each.session, each.receiver]} for each in result.series
    ]
    return {"phases": phases, "series": series, "long": is_long(result)}


def _stays(result: Result) -> dict[tuple[str, str], list[list[float]]]:
    """For each session's receivers, the spans of time in which they are members."""
    stays: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    for phase in result.phases:
        for spans in (stays[each.name, node] for each in phase.sessions for node in each.receivers):
            if spans and spans[-1][1] == phase.start:
                spans[-1][1] = phase.end
            else:
                spans.append([phase.start, phase.end])
    return stays


def _drawings(painter: Painter, plan: Plan, session: SessionPlan) -> dict[str, Any]:
    arcs: dict[str, set[int]] = {node: set() for node in session.session.receivers}
    if streams := session.streams:
        for node, paths in streams.paths.items():
            arcs[node] = {arc for path in paths for n in path for arc in streams.streams[n].arcs}
    steps = first_generations(session.code) if isinstance(session.code, Code) else None
    return {
        "pictures": [asdict(painter.paint(plan.network, session, width)) for width in _WIDTHS],
        "receivers": [{"name": node, "arcs": sorted(own)} for node, own in arcs.items()],
        "dependencies": [asdict(each) for each in draw_dependencies(session, _WIDTHS)],
        "steps": steps and asdict(steps),
    }
