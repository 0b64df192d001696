"""One session's plan as shapes in pixels. The report and the plots both draw from this."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from planner.codes.model import Code
from planner.network.model import Network
from planner.network.units import format_rate
from planner.plan import Plan, SessionPlan
from planner.streams.dependencies import on_cycles
from planner.streams.model import NO_STREAMS
from sim.report.combinations import combinations_by_arc
from sim.report.labels import Canvas, Label, extent, shortened
from sim.report.layout import arrange, fit

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = {
    "flow": "#0072b2",
    "bottleneck": "#d55e00",
    "cycle": "#cc79a7",
    "idle": "#c4c9cf",
    "source": "#009e73",
    "receiver": "#56b4e9",
    "relay": "#ffffff",
    "coding": "#e69f00",
    "ink": "#1c2430",
}
_MOST_DRAWN_WHOLE = 60  # nodes
_MOST_LABELLED_ARCS = 32
Point = tuple[float, float]


@dataclass(frozen=True)
class Dot:
    """A node. Its `role` is source, receiver or relay."""

    name: str
    at: Point
    radius: float
    role: str
    codes: bool


@dataclass(frozen=True)
class Stroke:
    """An arc in use, or a link that is not, as a quadratic curve. `kind` names its colour."""

    arc: int | None
    curve: tuple[Point, ...]
    head: tuple[Point, ...]
    width: float
    kind: str
    on_cycle: bool
    down: bool
    title: str


@dataclass(frozen=True)
class Picture:
    """`arc_labels` go by arc."""

    width: int
    height: int
    dots: list[Dot]
    strokes: list[Stroke]
    node_labels: list[Label]
    arc_labels: dict[int, Label]


class Painter:
    """Draws the sessions of several plans of one network, with every node in the same place."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        network, sessions = plans[0].network, [each for plan in plans for each in plan.sessions]
        self.whole = len(network.nodes) <= _MOST_DRAWN_WHOLE
        self._links, self._nodes = list(range(len(network.links))), list(network.nodes)
        if not self.whole:
            used = {arc // 2 for plan in plans for arc in plan.load}
            self._links = sorted(used.union(*(each.prices for each in sessions)))
            ends = [node for link in self._links for node in network.ends(2 * link)]
            self._nodes = list(
                dict.fromkeys(ends + [n for s in sessions for n in s.session.members])
            )
        top = sessions[0].session.sources[0] if sessions else None
        self._points = arrange(network, self._nodes, self._links, top)
        self._fitted: dict[int, tuple[dict[str, complex], int]] = {}

    def paint(self, network: Network, plan: SessionPlan, width: int) -> Picture:
        """One session on a canvas of this width."""
        if width not in self._fitted:
            pixels, height = fit(self._points, width)
            self._fitted[width] = dict(zip(self._nodes, pixels @ (1, 1j), strict=True)), height
        at, height = self._fitted[width]
        load = plan.streams.load if plan.streams else plan.load or {}
        busy = {node for arc in load for node in network.ends(arc)}.union(plan.session.members)
        radius = min(max(0.16 * math.sqrt(width * height / len(at)), 2.5), 9.0)
        links = [
            n
            for n in self._links
            if self.whole or {2 * n, 2 * n + 1} & load.keys() or n in plan.prices
        ]
        shown = busy.union(*(network.ends(2 * link) for link in links))
        dots = [_dot(plan, node, at[node], radius) for node in at if self.whole or node in shown]
        strokes = _strokes(network, plan, load, links, at, radius)
        canvas = Canvas(width, height)
        for dot in dots:
            canvas.reserve(*dot.at, dot.radius + 1, dot.radius + 1)
        ranked = sorted(
            dots, key=lambda dot: (dot.role == "relay", not dot.codes, dot.name not in busy)
        )
        named = [
            dot
            for dot in ranked
            if self.whole or dot.role != "relay" or len(dots) <= _MOST_DRAWN_WHOLE
        ]
        node_labels = [label for dot in named if (label := _name(canvas, dot, strokes))]
        return Picture(
            width, height, dots, strokes, node_labels, _arc_labels(canvas, plan, load, strokes)
        )


def _point(at: complex) -> Point:
    return round(float(at.real), 1), round(float(at.imag), 1)


def _dot(plan: SessionPlan, node: str, at: complex, radius: float) -> Dot:
    session = plan.session
    role = (
        "source"
        if node in session.sources
        else "receiver"
        if node in session.receivers
        else "relay"
    )
    codes = isinstance(plan.code, Code) and node in plan.code.coding_nodes
    return Dot(
        node, _point(at), round(radius * 0.7 if role == "relay" else max(radius, 5), 1), role, codes
    )


def _strokes(
    network: Network,
    plan: SessionPlan,
    load: Mapping[int, float],
    links: Sequence[int],
    at: Mapping[str, complex],
    radius: float,
) -> list[Stroke]:
    bundles: dict[frozenset[str], list[int]] = defaultdict(list)
    for forward in (2 * number for number in links):
        if len(ends := frozenset(network.ends(forward))) == 2:
            bundles[ends] += [arc for arc in (forward, forward + 1) if arc in load] or [forward]
    streams = plan.streams or NO_STREAMS
    cycle = {arc for number in on_cycles(streams) for arc in streams.streams[number].arcs}
    heaviest, strokes = max(load.values(), default=1.0), []
    for arcs in bundles.values():
        for place, arc in enumerate(arcs):
            (tail, head), link, used = network.ends(arc), network.links[arc // 2], arc in load
            bend = (
                (place - (len(arcs) - 1) / 2)
                * min(3.2 * radius, 120 / len(arcs))
                * (1 if tail < head else -1)
            )
            width = 1 + 0.33 * radius * load[arc] / heaviest if used else 1.0
            title = f"{link}, {format_rate(link.capacity)}"
            title += f": {format_rate(load[arc])} from {tail} to {head}" if used else ""
            kind = "bottleneck" if arc // 2 in plan.prices else "flow" if used else "idle"
            curve, tip = _arrow(
                at[tail], at[head], bend, radius + 2, (3 + 0.5 * radius + width) * used
            )
            on_cycle, down = arc in cycle, not link.capacity
            strokes.append(
                Stroke(
                    arc if used else None, curve, tip, round(width, 1), kind, on_cycle, down, title
                )
            )
    return sorted(strokes, key=lambda stroke: (stroke.arc is not None, stroke.kind == "bottleneck"))


def _arrow(
    start: complex, end: complex, bend: float, clearance: float, head: float
) -> tuple[tuple[Point, ...], tuple[Point, ...]]:
    """A curve that stops short of its far node, and the triangle at its end, if `head` is not 0."""
    control = (start + end) / 2 + 1j * bend * cmath.rect(1, cmath.phase(end - start))
    if not head:
        return tuple(map(_point, (start, control, end))), ()
    heading = cmath.rect(1, cmath.phase(end - control))
    tip = end - heading * min(clearance, abs(end - start) / 3)
    base, wing = tip - heading * head, 0.42j * heading * head
    return tuple(map(_point, (start, control, base))), tuple(
        map(_point, (tip, base + wing, base - wing))
    )


def _name(canvas: Canvas, dot: Dot, strokes: Sequence[Stroke]) -> Label | None:
    """A node's name, on the side where the fewest lines leave it."""
    text, size, centre = shortened(dot.name), 12 if dot.role == "relay" else 13, complex(*dot.at)
    across, down = extent(text, size)
    lines = [
        cmath.phase(complex(*stroke.curve[1]) - centre)
        for stroke in strokes
        if min(abs(complex(*stroke.curve[end]) - centre) for end in (0, 2)) < 3.2 * dot.radius + 9
    ]

    def crowding(side: complex) -> float:
        return max((math.cos(cmath.phase(side) - line) for line in lines), default=0.0)

    sides = sorted((-1j, 1j, 1, -1, 1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j), key=crowding)
    gap = dot.radius + 1.5
    centres = [
        (
            centre.real + side.real * (across + gap * (1.2 - abs(side.imag))),
            centre.imag + side.imag * (down + gap),
        )
        for side in map(complex, sides)
    ]
    return canvas.place(text, size, centres)


def _arc_labels(
    canvas: Canvas, plan: SessionPlan, load: Mapping[int, float], strokes: Sequence[Stroke]
) -> dict[int, Label]:
    texts = combinations_by_arc(plan.code) if isinstance(plan.code, Code) else {}
    if not texts and len(load) <= _MOST_LABELLED_ARCS:
        texts = {
            arc: format_rate(rate).replace("bit/s", "").replace(" ", "")
            for arc, rate in load.items()
        }
    labels = {}
    for stroke in strokes:
        if stroke.arc is not None and stroke.arc in texts:
            start, control, end = (complex(*point) for point in stroke.curve)
            along = [
                (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
                for t in (0.55, 0.4, 0.7, 0.28)
            ]
            if label := canvas.place(shortened(texts[stroke.arc]), 12, map(_point, along)):
                labels[stroke.arc] = label
    return labels
