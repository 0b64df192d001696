"""An upper bound on each session's rate, from its receivers one at a time."""

import numpy as np

from planner.common.arrays import Floats
from planner.flows.graph import digraph, max_flows
from planner.flows.problem import Problem
from planner.network.session import Session


def rate_ceilings(problem: Problem) -> tuple[Floats, tuple[str, ...]]:
    """For each session, the rate that its weakest receiver could get alone, and that receiver."""
    arcs, size = problem.arcs, len(problem.network.nodes)
    tail, head, width = problem.tail[arcs], problem.head[arcs], problem.width[arcs]
    inflow = np.bincount(head, width, size)
    entrance = exit_ = np.arange(size)
    if problem.network.node_limits:  # an arc into each node, and one out of it, hold its limits
        limits = np.full((size, 2), width.sum())
        for side, end in enumerate((tail, head)):
            limited = problem.drawn[arcs, 1 + side] >= 0
            limits[end[limited], side] = problem.capacity[problem.drawn[arcs[limited], 1 + side]]
        nodes, entrance, exit_ = entrance, entrance + size, exit_ + 2 * size
        tail = np.concatenate([exit_[tail], nodes, entrance])
        head = np.concatenate([entrance[head], exit_, nodes])
        width = np.concatenate([width, limits.T.ravel()])
    graph = digraph(int(exit_[-1]) + 1, tail, head)

    def ceiling(session: Session) -> tuple[float, str]:
        least, weakest = np.inf, session.receivers[0]
        for source, share in zip(problem.indices(session.sources), session.fractions, strict=True):
            for receiver in problem.indices(session.receivers):
                if receiver != source:
                    enough = min(least * share, inflow[receiver])
                    alone = (
                        max_flows(graph, width, source, np.array([receiver]), enough)[0][0] / share
                    )
                    if alone < least * (1 - 1e-12):
                        least, weakest = alone, problem.network.nodes[receiver]
        return float(least), weakest

    rates, receivers = zip(*map(ceiling, problem.sessions), strict=True)
    return np.array(rates), receivers
