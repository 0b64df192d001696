"""How fast a plan's generations start, and estimates of how long they take.

These choose when and for how long to measure. No measured figure is taken from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from planner.codes.code import Code, Rlnc
from planner.decisions import Decisions, SessionPlan
from planner.network.loads import channel_load, fullness
from planner.streams.latency import arc_latencies
from planner.streams.streams import Streams

STEADY_PERIODS = 50  # generations in the shortest window that can be judged by its rate alone


@dataclass(frozen=True, eq=False)
class Offer:
    """One session's plan, at the `rate` of payload that its sources offer.

    slowest, fastest: the seconds over each arc in use, with and without other packets ahead.
    load: the bit/s on each channel; `fullness` is the share of it that all sessions take.
    hops: the transmissions in a second.
    """

    plan: SessionPlan
    streams: Streams
    code: Code | Rlnc
    rate: float
    packet_size: int
    slowest: Mapping[int, float]
    fastest: Mapping[int, float]
    load: Mapping[int, float]
    fullness: Mapping[int, float]
    hops: float

    def time_for(self, symbols: int) -> float:
        """The seconds in which the sources offer so many symbols."""
        return symbols * 8 * self.packet_size / self.rate

    def longest_path(self) -> float:
        """The seconds over the slowest of the receivers' paths."""
        streams = self.streams
        spans = [sum(self.slowest[arc] for arc in stream.arcs) for stream in streams.streams]
        return max(sum(spans[n] for n in path) for own in streams.paths.values() for path in own)


@dataclass(frozen=True, eq=False)
class SessionTiming(Offer):
    """An offer as a protocol carries it: a generation of `symbols` every `period` seconds.

    latency: the longest that a generation should take to reach every receiver.
    window: a measurement so long can be judged by its rate alone.
    departures: for each stream, the soonest that it sends after its generation starts.
    """

    symbols: int
    period: float
    latency: float
    window: float
    departures: Sequence[float]


def offers(plan: Decisions, packet_size: int, wire_size: int, load: float) -> list[Offer]:
    """The offer of each session that has a rate."""
    network = plan.network
    coded = [
        (each, each.streams, each.code) for each in plan.sessions if each.streams and each.code
    ]
    slowest = arc_latencies(network, [streams for _, streams, _ in coded], wire_size)
    fastest = {arc: network.links[arc // 2].delay for arc in slowest}
    shares, found = fullness(network, [streams.load for _, streams, _ in coded]), []
    for each, streams, code in coded:
        own, rate = (
            channel_load(network, streams.load),
            streams.rate * load * packet_size / wire_size,
        )
        hops = load * sum(own.values()) / (8 * wire_size)
        found.append(
            Offer(each, streams, code, rate, packet_size, slowest, fastest, own, shares, hops)
        )
    return found
