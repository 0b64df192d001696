"""Estimates of how long packets take, for choosing lags and the length of a run."""

from collections import Counter
from collections.abc import Iterable

from planner.network.network import Network
from planner.streams.streams import Streams


def arc_latencies(
    network: Network, sessions: Iterable[Streams], packet_size: int
) -> dict[int, float]:
    """Seconds over each arc in use, for a packet that finds one of every stream ahead of it."""
    arcs = [arc for each in sessions for stream in each.streams for arc in stream.arcs]
    crowd = Counter(map(network.channel, arcs))
    latencies = {}
    for arc in dict.fromkeys(arcs):
        link = network.links[arc // 2]
        backlog = crowd[network.channel(arc)] * 8 * packet_size
        latencies[arc] = link.delay + (backlog / link.capacity if link.capacity else 0.0)
    return latencies
