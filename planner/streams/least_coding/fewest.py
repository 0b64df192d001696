"""`minimise: coding`: the same symbols at the same rate, through the fewest coding nodes found."""

from collections.abc import Sequence

import numpy as np

from planner.common.arrays import Floats
from planner.common.watch import UNWATCHED, Watch
from planner.flows.routes import Routes
from planner.streams.dependencies import find_cycle
from planner.streams.least_coding.greedy import free_nodes
from planner.streams.least_coding.slots import Chains, Slots, feeds_of
from planner.streams.streams import Streams

_MOST_SLOTS = 30_000  # beyond this, a session keeps to the slots that it has
_MOST_SLOTS_TO_COUNT = 100 * _MOST_SLOTS  # beyond this, even sizing the program takes seconds
_LARGEST_PROGRAM = 6_000  # variables, which the solver settles within seconds


def fewest_coding_nodes(
    routes: Routes, sessions: Sequence[Streams], watch: Watch = UNWATCHED
) -> list[tuple[Streams, bool]]:
    """Each session's new streams, and whether no plan with as many symbols has fewer coding nodes.

    A session moves within the room that the others leave.
    """
    routes = routes.plus(stream.arcs for streams in sessions for stream in streams.streams)
    index = {arcs: route for route, arcs in enumerate(routes.arcs)}

    def load(streams: Streams) -> Floats:
        counts = np.bincount([index[each.arcs] for each in streams.streams], minlength=len(routes))
        return routes.usage @ (streams.stream_rate * counts)

    idle, found = routes.problem.capacity - sum(map(load, sessions)), []
    for streams in sessions:
        proven = not streams.coded
        if not (proven or watch.late):
            room = np.maximum(idle, 0) + load(streams)
            streams, proven = _fewest(routes, streams, room, watch)
            idle = room - load(streams)
        # The other sessions might have made way.
        found.append((streams, not streams.coded or (proven and len(sessions) == 1)))
    return found


def _fewest(routes: Routes, streams: Streams, room: Floats, watch: Watch) -> tuple[Streams, bool]:
    # cvxpy is slow to import
    from planner.streams.least_coding.program import fewer_than, size_of

    symbols = len(streams.symbols)
    slots = Slots(routes, streams, room, symbols if symbols * len(routes) <= _MOST_SLOTS else 0)
    was_cyclic = bool(find_cycle(feeds_of(slots.start)))

    def acceptable(chains: Chains) -> bool:
        """A new dependency cycle would cost memory and delay, and rule out `lif`."""
        return was_cyclic or not find_cycle(feeds_of(chains))

    chains = free_nodes(slots, acceptable, watch)
    streams, count = slots.as_streams(chains), len(slots.coding_nodes(chains))
    for most in (symbols * len(streams.paths), symbols, 0):
        if not count or watch.late or most * len(routes) > _MOST_SLOTS_TO_COUNT:
            continue
        if size_of(slots := Slots(routes, streams, room, most)) <= _LARGEST_PROGRAM:
            better, optimal = fewer_than(slots, count, watch)
            if not acceptable(better):
                break
            return slots.as_streams(better) if better else streams, optimal and slots.complete
    return streams, False
