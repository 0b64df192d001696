"""Composing one session's picture. The report and the plots both draw from this."""

import math
from collections.abc import Sequence
from functools import cached_property

from planner.codes.code import Code
from planner.common.arrays import Floats
from planner.decisions import SessionPlan
from planner.network.network import Network
from sim.report.annotations import label_arcs, label_node
from sim.report.labels import Canvas
from sim.report.layout import arrange, fit
from sim.report.shapes import Dot, Picture, point
from sim.report.strokes import draw_links

_MOST_DRAWN_WHOLE = 60  # nodes


class Painter:
    """Draws sessions on one network, with every node in the same place in all the pictures."""

    def __init__(self, network: Network, sessions: Sequence[SessionPlan]) -> None:
        self.whole = len(network.nodes) <= _MOST_DRAWN_WHOLE or not sessions
        self._links, self.nodes = list(range(len(network.links))), list(network.nodes)
        if not self.whole:
            used = {arc // 2 for each in sessions for arc in each.carried}
            self._links = sorted(used.union(*(each.prices for each in sessions)))
            ends = [node for link in self._links for node in network.ends(2 * link)]
            self.nodes = list(
                dict.fromkeys(ends + [n for s in sessions for n in s.session.members])
            )
        self._network, self._top = network, sessions[0].session.sources[0] if sessions else None
        self._fitted: dict[int, tuple[dict[str, complex], int]] = {}

    @cached_property
    def _points(self) -> Floats:
        return arrange(self._network, self.nodes, self._links, self._top)

    def paint(self, network: Network, plan: SessionPlan | None, width: int) -> Picture:
        """One session, or the network alone, on a canvas of this width."""
        if width not in self._fitted:
            pixels, height = fit(self._points, width)
            self._fitted[width] = dict(zip(self.nodes, pixels @ (1, 1j), strict=True)), height
        at, height = self._fitted[width]
        load, links = plan.carried if plan else {}, self._links
        if plan and not self.whole:
            own = {arc // 2 for arc in load}.union(plan.prices)
            links = [link for link in links if link in own]
        shown = set(plan.session.members if plan else ()).union(
            *(network.ends(2 * link) for link in links)
        )
        radius = min(max(0.16 * math.sqrt(width * height / len(at)), 2.5), 9.0)
        dots = [_dot(plan, node, at[node], radius) for node in at if self.whole or node in shown]
        strokes = draw_links(network, plan, links, at, radius)
        canvas = Canvas(width, height)
        for dot in dots:
            canvas.reserve(*dot.at, dot.radius + 1, dot.radius + 1)
        busy = {node for arc in load for node in network.ends(arc)}
        named = [dot for dot in dots if dot.role != "relay" or len(dots) <= _MOST_DRAWN_WHOLE]
        named.sort(key=lambda dot: (dot.role == "relay", not dot.codes, dot.name not in busy))
        names = [label for dot in named if (label := label_node(canvas, dot, strokes))]
        texts = label_arcs(canvas, plan, strokes) if plan else {}
        return Picture(width, height, dots, strokes, names, texts)


def _dot(plan: SessionPlan | None, node: str, at: complex, radius: float) -> Dot:
    if not plan:
        return Dot(node, point(at), round(0.7 * radius, 1), "relay", False)
    limited = any(name == node for name, _ in plan.limit_prices)
    codes = isinstance(plan.code, Code) and node in plan.code.coding_nodes
    if node not in plan.session.members:
        return Dot(node, point(at), round(0.7 * radius, 1), "relay", codes, limited)
    role = "source" if node in plan.session.sources else "receiver"
    return Dot(node, point(at), round(max(radius, 5), 1), role, codes, limited)
