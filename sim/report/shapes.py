"""What a picture is made of, in pixels."""

from dataclasses import dataclass

from sim.report.labels import Label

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
Point = tuple[float, float]


@dataclass(frozen=True)
class Dot:
    """A node. Its `role` is source, receiver or relay. A `limited` one is a bottleneck."""

    name: str
    at: Point
    radius: float
    role: str
    codes: bool
    limited: bool = False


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


def point(at: complex) -> Point:
    """Geometry is done in complex numbers, and kept to a tenth of a pixel."""
    return round(float(at.real), 1), round(float(at.imag), 1)
