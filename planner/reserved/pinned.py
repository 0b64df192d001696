"""Streams along the paths that a user has pinned."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from planner.common.arrays import Floats
from planner.common.errors import InputError
from planner.flows.problem import Problem
from planner.network.session import Session
from planner.streams.streams import Path, Stream, Streams


def pin_streams(problem: Problem, sessions: Sequence[Session], rates: Floats) -> list[Streams]:
    """Lay out the sessions' paths, at the highest share of their rates that fits."""
    laid = [_lay_out(problem, *each) for each in zip(sessions, rates.tolist(), strict=True)]
    used = np.zeros(len(problem.capacity))
    for streams in laid:
        used += problem.arc_usage[:, list(streams.load)] @ np.array(list(streams.load.values()))
    fit = float((problem.capacity[used > 0] / used[used > 0]).min(initial=1.0))
    return [replace(streams, stream_rate=streams.stream_rate * fit) for streams in laid]


def _lay_out(problem: Problem, session: Session, rate: float) -> Streams:
    """A receiver's n-th path over a hop takes the n-th stream there, so receivers share them."""
    pinned = session.paths or {}
    parallel = defaultdict(list)
    for arc in problem.arcs.tolist():
        parallel[problem.network.ends(arc)].append(arc)
    streams: dict[tuple[tuple[str, ...], int], Stream] = {}
    numbers: dict[tuple[tuple[str, ...], int], int] = {}
    crowd: Counter[int] = Counter()

    def emptiest(ends: tuple[str, str]) -> int:
        arc = max(parallel[ends], key=lambda a: problem.width[a] / (crowd[a] + 1))
        crowd[arc] += 1
        return arc

    paths: dict[str, tuple[Path, ...]] = {}
    symbols: tuple[str, ...] = ()
    for receiver in session.receivers:
        _check(session, receiver, set(parallel))
        ordered = sorted(pinned[receiver], key=lambda nodes: session.sources.index(nodes[0]))
        starts = tuple(nodes[0] for nodes in ordered)
        if paths and starts != symbols:
            raise InputError(
                f"In session {session.name!r}, the paths of {receiver!r} start at {list(starts)}, "
                f"but those of {session.receivers[0]!r} at {list(symbols)}. "
                "Give every receiver the same number of paths from each source."
            )
        symbols, taken = starts, Counter[tuple[str, ...]]()
        own = []
        for nodes in ordered:
            path = []
            for hop in _hops(problem, nodes):
                key = hop, taken[hop]
                taken[hop] += 1
                if key not in streams:
                    numbers[key] = len(streams)
                    streams[key] = Stream.along(problem.network, [*map(emptiest, pairwise(hop))])
                path.append(numbers[key])
            own.append(tuple(path))
        paths[receiver] = tuple(own)
    return Streams(rate / len(symbols), symbols, tuple(streams.values()), paths)


def _hops(problem: Problem, nodes: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Cut a path at the nodes that can code."""
    hosts = problem.hosts
    stops = (
        np.arange(len(nodes)) if hosts is None else np.flatnonzero(hosts[problem.indices(nodes)])
    )
    return [nodes[start : end + 1] for start, end in pairwise(stops.tolist())]


def _check(session: Session, receiver: str, arcs: set[tuple[str, str]]) -> None:
    where = f"In session {session.name!r}"
    paths = (session.paths or {}).get(receiver)
    if not paths:
        raise InputError(f"{where}, {receiver!r} has no paths. Pin them for every receiver.")
    for nodes in paths:
        if not nodes or nodes[0] not in session.sources or nodes[-1] != receiver:
            raise InputError(
                f"{where}, the path {list(nodes)} must lead from a source to {receiver!r}."
            )
        for tail, head in pairwise(nodes):
            if (tail, head) not in arcs:
                raise InputError(
                    f"{where}, the path {list(nodes)} steps from {tail!r} to {head!r}, "
                    "but no link carries anything that way. Follow the network's links."
                )
