"""The trees that a strategy without coding may send along."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.baselines.steiner import cheap_tree, cheapest_tree
from planner.common.arrays import Floats, Ints
from planner.common.errors import InputError
from planner.flows.graph import cheapest_paths, digraph
from planner.flows.problem import Problem
from planner.flows.routes import Route, Routes, cheapest_routes
from planner.options import Uncoded


@dataclass(frozen=True, eq=False)
class Delivery:
    """One source's share of a session, to be carried to these receivers by trees of its own."""

    session: int
    source: int  # among the session's sources
    root: int
    terminals: Ints
    share: float


class Tree(NamedTuple):
    """The routes of a tree for the delivery with this number."""

    delivery: int
    routes: tuple[Route, ...]


def deliveries(problem: Problem, method: Uncoded) -> Iterator[Delivery]:
    """Unicast serves each receiver by itself; the other methods serve them all at once."""
    for number, session in enumerate(problem.sessions):
        receivers = problem.indices(session.receivers)
        for source, root in enumerate(problem.indices(session.sources).tolist()):
            others = receivers[receivers != root]
            for terminals in others[:, None] if method == "unicast" else [others]:
                if len(terminals):
                    yield Delivery(number, source, root, terminals, session.fractions[source])


class TreeFinder:
    """Finds cheap trees under given costs of the channels."""

    def __init__(self, problem: Problem, cost: Floats) -> None:
        if problem.hosts is None:
            arcs = problem.arcs
            self._routes: list[tuple[int, ...]] = [(arc,) for arc in arcs.tolist()]
            tail, head = problem.tail[arcs], problem.head[arcs]
            self._cost = (cost @ problem.arc_usage)[arcs]
        else:
            routes = Routes(problem, tuple(cheapest_routes(problem, cost @ problem.arc_usage)))
            self._routes, tail, head = list(routes.arcs), routes.tail, routes.head
            self._cost = cost @ routes.usage
        self._graph = digraph(len(problem.network.nodes), tail, head)

    def cheap(self, number: int, delivery: Delivery) -> Tree:
        """A good tree, quickly."""
        arcs = cheap_tree(self._graph, self._cost, delivery.root, delivery.terminals)
        return Tree(number, tuple(sorted(self._routes[arc] for arc in arcs)))

    def cheapest(self, number: int, delivery: Delivery, seconds: float) -> Tree | None:
        """The best tree, or None if it cannot be found in the time."""
        arcs = cheapest_tree(self._graph, self._cost, delivery.root, delivery.terminals, seconds)
        if arcs is None:
            return None
        return Tree(number, tuple(sorted(self._routes[arc] for arc in arcs)))


def widest_tree(problem: Problem, number: int, delivery: Delivery) -> Tree:
    """A tree with few links among those whose narrowest link is as wide as can be."""
    if problem.hosts is not None:
        raise InputError(
            "widest-tree stands for IP multicast, in which routers copy, so it does not apply to "
            "an overlay. Remove network.hosts, or set coding.method to trees."
        )
    arcs = problem.arcs
    graph = digraph(len(problem.network.nodes), problem.tail[arcs], problem.head[arcs])
    width, ones = problem.capacity[problem.channel[arcs]], np.ones(len(arcs))
    no_stops = np.zeros(len(problem.network.nodes), dtype=bool)
    widths = np.unique(width)
    while len(widths) > 1:  # bisect; the first width always reaches every terminal
        middle = len(widths) // 2
        cost = np.where(width >= widths[middle], 1.0, np.inf)
        hops, _ = cheapest_paths(graph, cost, ones, no_stops, delivery.root)
        widths = widths[middle:] if np.isfinite(hops[delivery.terminals]).all() else widths[:middle]
    cost = np.where(problem.capacity >= widths[0], 1.0, np.inf)
    return TreeFinder(problem, cost).cheap(number, delivery)
