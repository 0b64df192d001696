"""A run with many events, in words."""

import numpy as np

from planner.common.errors import counted
from sim.results.timeline import Step, Summary
from sim.wording.quantities import rate, seconds

SPAN_TITLES = ("From", "Receivers", "Optimal", "Planned", "Share of the optimum")
WAIT_TITLES = ("Time to first byte", "Least", "Median", "90%", "99%", "Longest")
_SPANS = 8


def share(value: float | None) -> str:
    """A share of the optimum."""
    return "–" if value is None else f"{value:.1%}"


def spans(summary: Summary) -> list[tuple[str, ...]]:
    """A row of means for each of a few equal parts of the run."""
    edges = np.linspace(0.0, summary.steps[-1].end, _SPANS + 1)
    return [*map(_span, map(summary.between, edges, edges[1:]))]


def _span(step: Step) -> tuple[str, ...]:
    rates = rate(step.optimal_rate), rate(step.planned_rate)
    return seconds(step.start), f"{step.receivers:,}", *rates, share(step.share)


def waits(summary: Summary) -> list[tuple[str, ...]]:
    """A row of percentiles, if any newcomer was served."""
    if not summary.first_bytes:
        return []
    times = np.quantile(summary.first_bytes, (0, 0.5, 0.9, 0.99, 1), method="inverted_cdf")
    return [(counted(len(summary.first_bytes), "newcomer"), *map(seconds, times))]


def facts(summary: Summary) -> list[tuple[str, str]]:
    """Labels, and what follows each."""
    sizes = [step.receivers for step in summary.steps]
    lowest = min((step.share for step in summary.steps if step.share is not None), default=None)
    events = f"{summary.events:,}, with {min(sizes):,} to {max(sizes):,} receivers at a time."
    if summary.unserved:
        events += f" {counted(summary.unserved, 'newcomer')} got nothing while there."
    return [
        ("Events", events),
        (
            "Rate",
            f"the plans carry {share(summary.whole.share)} of the optimum over the run, and "
            f"{share(lowest)} at the lowest.",
        ),
        (
            "Bytes",
            f"members lost {summary.lost_by_stayers:,} after their first, and "
            f"{summary.wrong_bytes:,} were wrong.",
        ),
    ]
