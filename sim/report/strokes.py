"""Links as lines, and arcs in use as arrows."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from planner.common.units import format_rate
from planner.decisions import SessionPlan
from planner.network.network import Network
from planner.streams.dependencies import on_cycles
from planner.streams.streams import NO_STREAMS
from sim.report.shapes import Point, Stroke, point

_WIDEST_FAN = 120  # pixels


def draw_links(
    network: Network,
    plan: SessionPlan | None,
    links: Iterable[int],
    at: Mapping[str, complex],
    radius: float,
) -> list[Stroke]:
    """The strokes in the order to draw them, for nodes of this radius."""
    load, prices = (plan.carried, plan.prices) if plan else ({}, {})
    streams, strokes = (plan and plan.streams) or NO_STREAMS, []
    cycle = {arc for number in on_cycles(streams) for arc in streams.streams[number].arcs}
    heaviest = max(load.values(), default=1.0)
    for arc, bend in _fanned_out(network, load, links, 3.2 * radius):
        (tail, head), link = network.ends(arc), network.links[arc // 2]
        title = f"{link}, {format_rate(link.capacity)}"
        kind, width, head_size = "idle", 1.0, 0.0
        if arc in load:
            title += f": {format_rate(load[arc])} from {tail} to {head}"
            kind, width = "flow", round(1 + 0.33 * radius * load[arc] / heaviest, 1)
            head_size = 3 + 0.5 * radius + width
        elif not plan:  # a network alone
            kind, head_size = "flow", 4 + 0.5 * radius if link.duplex == "one-way" else 0.0
        curve, tip = arrow(at[tail], at[head], bend, radius + 2, head_size)
        stroke = Stroke(
            arc=arc if arc in load else None,
            curve=curve,
            head=tip,
            width=width,
            kind="bottleneck" if arc // 2 in prices else kind,
            on_cycle=arc in cycle,
            down=not link.capacity,
            title=title,
        )
        strokes.append(stroke)
    return sorted(strokes, key=lambda stroke: (stroke.arc is not None, stroke.kind == "bottleneck"))


def _fanned_out(
    network: Network, load: Mapping[int, float], links: Iterable[int], spacing: float
) -> Iterator[tuple[int, float]]:
    """The arcs to draw, each with a bend that keeps it off the others between the same nodes."""
    bundles: dict[frozenset[str], list[int]] = defaultdict(list)
    for forward in (2 * link for link in links):
        if len(ends := frozenset(network.ends(forward))) == 2:
            bundles[ends] += [arc for arc in (forward, forward + 1) if arc in load] or [forward]
    for arcs in bundles.values():
        for place, arc in enumerate(arcs):
            bend = (place - (len(arcs) - 1) / 2) * min(spacing, _WIDEST_FAN / len(arcs))
            tail, head = network.ends(arc)
            yield arc, bend if tail < head else -bend


def arrow(
    start: complex, end: complex, bend: float, clearance: float, head_size: float
) -> tuple[tuple[Point, ...], tuple[Point, ...]]:
    """A curve and, unless its size is 0, a head that stops short of the far node."""
    control = (start + end) / 2 + 1j * bend * cmath.rect(1, cmath.phase(end - start))
    if not head_size:
        return (point(start), point(control), point(end)), ()
    heading = cmath.rect(1, cmath.phase(end - control))
    tip = end - heading * min(clearance, abs(end - start) / 3)
    base, wing = tip - heading * head_size, 0.42j * heading * head_size
    curve = point(start), point(control), point(base)
    return curve, (point(tip), point(base + wing), point(base - wing))
