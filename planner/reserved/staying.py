"""Keeping a session's running streams where they do as well as those that were rounded anew.

The new flows cover most of the old ones, but rounding cuts them up in its own way, and so moves
traffic for nothing. On a mesh with churn, this saves a third of what would move.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.common.watch import Watch
from planner.flows.bandwidth import Flows
from planner.options import PlanOptions
from planner.reserved.grafting import Graft
from planner.reserved.room import Room
from planner.streams.search import fidelity
from planner.streams.streams import Streams

_MOST_SYMBOLS = 2  # times those of the new streams, since a longer generation adds to the delay
_MOST_STREAMS = 2_000  # beyond which they are fine enough to follow their flows, and slow to graft


def least_moved(
    flows: Flows,
    rounded: Sequence[Streams],
    running: Mapping[str, Streams],
    options: PlanOptions,
    watch: Watch,
) -> list[Streams]:
    """For each session, its `rounded` streams or its running ones, with newcomers grafted on."""
    problem, chosen = flows.routes.problem, list(rounded)
    if not flows.moving:
        return chosen
    room = Room(problem)
    for each in rounded:
        room.take(each.streams, each.stream_rate)
    for number, new in enumerate(rounded):
        old = running.get(problem.sessions[number].name)
        if watch.late or not (old and _may_go_on(flows, number, old, new, options)):
            continue
        room.take(new.streams, -new.stream_rate)
        least = min(options.efficiency * (1 + 1e-7) * flows.rates.rates[number], new.rate)
        grafted = _grafted(flows, number, old, least, room)
        if grafted and _objective(flows, number, grafted) <= _objective(flows, number, new) * (
            1 + 1e-9
        ):
            chosen[number] = grafted
        room.take(chosen[number].streams, chosen[number].stream_rate)
    return chosen


def _may_go_on(flows: Flows, number: int, old: Streams, new: Streams, options: PlanOptions) -> bool:
    session = flows.routes.problem.sessions[number]
    counts = np.array([old.symbols.count(source) for source in session.sources])
    most = min(_MOST_SYMBOLS * len(new.symbols), max(options.max_streams, len(new.symbols)))
    if (
        counts.sum() != len(old.symbols)
        or len(old.symbols) > most
        or len(old.streams) > _MOST_STREAMS
    ):
        return False
    if options.method in ("unicast", "widest-tree"):  # whose shapes a graft would not keep
        return False
    if old.coded and not new.coded:
        return False
    return fidelity(session, counts) >= (1 + options.efficiency) / 2


def _grafted(flows: Flows, number: int, old: Streams, least: float, room: Room) -> Streams | None:
    """The old streams for the present receivers at `least` this rate, if they fit."""
    problem, most = flows.routes.problem, float(flows.rates.rates[number])
    nodes = problem.network.nodes
    hosts = None if problem.hosts is None else {nodes[n] for n in np.flatnonzero(problem.hosts)}
    if not least <= old.rate <= most * (1 + 1e-9):
        old = replace(old, stream_rate=min(max(old.rate, least), most) / len(old.symbols))
    graft = Graft(old, problem.sessions[number].receivers, hosts)
    if not room.try_to_take(graft.streams().streams, old.stream_rate):
        return None
    grown, streams = graft.grow(room, flows.steering(number), may_mix=False), graft.streams()
    room.take(streams.streams, -old.stream_rate)
    if not grown:
        return None
    widest = min(room.highest_rate(streams.streams), most / len(old.symbols))
    return (
        replace(streams, stream_rate=widest) if widest > old.stream_rate * (1 + 1e-7) else streams
    )


def _objective(flows: Flows, number: int, streams: Streams) -> float:
    """The second stage's objective for each bit/s that the streams carry, less a constant."""
    assert flows.moving
    load = np.zeros(len(flows.weight))
    load[list(streams.load)] = list(streams.load.values())
    stays = np.minimum(load, flows.moving.running[number])
    return float(flows.weight @ load - flows.moving.penalty @ stays) / streams.rate
