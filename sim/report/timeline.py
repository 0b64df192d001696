"""The report's summary of a run with many events: its tables, and the lines of its two charts."""

from collections.abc import Sequence
from dataclasses import dataclass

from planner.common.units import format_time
from sim.results.result import Result
from sim.results.timeline import Summary, is_long, summarise
from sim.wording import timelines

Tick = tuple[float, str]  # a share of the axis, and its label


@dataclass(frozen=True)
class Chart:
    """A staircase on axes that both run from 0 to 1. The height is a share."""

    title: str
    x_title: str
    ticks: list[Tick]
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class Overview:
    """What phases.html shows in place of a row for each phase."""

    facts: list[tuple[str, str]]
    tables: list[tuple[Sequence[str], list[tuple[str, ...]]]]
    charts: list[Chart]


def overview(result: Result) -> Overview | None:
    """None for a run whose phases are few enough to list."""
    if not is_long(result):
        return None
    summary = summarise(result)
    tables = [(timelines.SPAN_TITLES, timelines.spans(summary))]
    charts = [_shares(summary)]
    if summary.first_bytes:
        charts.append(_waits(summary.first_bytes))
    waits = [(timelines.WAIT_TITLES, timelines.waits(summary))] if summary.first_bytes else []
    return Overview(timelines.facts(summary), [*waits, *tables], charts)


def _shares(summary: Summary) -> Chart:
    end = summary.steps[-1].end
    points = [
        (time / end, min(step.share or 0.0, 1.0))
        for step in summary.steps
        for time in (step.start, step.end)
    ]
    return Chart("Planned rate over the optimum", "time", _ticks(end), points)


def _waits(waits: Sequence[float]) -> Chart:
    end = 1.05 * waits[-1] or 1.0
    steps = [(wait / end, (n + up) / len(waits)) for n, wait in enumerate(waits) for up in (0, 1)]
    points = [(0.0, 0.0), *steps, (1.0, 1.0)]
    return Chart("Newcomers that have their first byte", "time since joining", _ticks(end), points)


def _ticks(end: float) -> list[Tick]:
    from matplotlib.ticker import MaxNLocator

    times = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end)
    return [(time / end, format_time(time) if time else "0") for time in times if 0 <= time <= end]
