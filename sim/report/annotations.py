"""What is written beside the nodes and on the arcs."""

import cmath
import math
from collections.abc import Sequence

from planner.codes.code import Code
from planner.common.units import format_rate
from planner.decisions import SessionPlan
from sim.report.combinations import combinations_by_arc
from sim.report.labels import Canvas, Label, extent, shortened
from sim.report.shapes import Dot, Stroke, point

_MOST_LABELLED_ARCS = 32


def label_node(canvas: Canvas, dot: Dot, strokes: Sequence[Stroke]) -> Label | None:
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


def label_arcs(canvas: Canvas, plan: SessionPlan, strokes: Sequence[Stroke]) -> dict[int, Label]:
    """Each arc's combinations, or else its load, wherever along it there is room."""
    load = plan.carried
    texts = combinations_by_arc(plan.code) if isinstance(plan.code, Code) else {}
    if not texts and len(load) <= _MOST_LABELLED_ARCS:
        texts = {
            arc: format_rate(rate).replace("bit/s", "").replace(" ", "")
            for arc, rate in load.items()
        }
    labels = {}
    for stroke in strokes:
        if stroke.arc is not None and stroke.arc in texts:
            labels[stroke.arc] = label_stroke(canvas, stroke, texts[stroke.arc])
    return {arc: label for arc, label in labels.items() if label}


def label_stroke(canvas: Canvas, stroke: Stroke, text: str) -> Label | None:
    """A text on a line, as near its middle as there is room."""
    start, control, end = (complex(*each) for each in stroke.curve)
    along = [
        (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
        for t in (0.55, 0.4, 0.7, 0.28)
    ]
    return canvas.place(shortened(text), 12, map(point, along))
