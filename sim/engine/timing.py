"""How fast a plan's generations start, and estimates of how long they take.

These choose when and for how long to measure. No measured figure is taken from them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from planner.codes.code import Code, Rlnc
from planner.decisions import Decisions, SessionPlan
from planner.network.loads import fullness
from planner.network.network import Link, Network
from planner.streams.latency import arc_latencies
from planner.streams.streams import Streams
from sim.engine.records import NONE
from sim.engine.stages import Stage, as_link, stages

STEADY_PERIODS = 50  # generations in the shortest window that can be judged by its rate alone
_CROSS_QUEUE = 8  # times the mean wait behind cross traffic alone


@dataclass(frozen=True, eq=False)
class Offer:
    """One session's plan, at the `rate` of payload that its sources offer.

    wire_size: a packet's bytes with all its headers.
    slowest, fastest: the seconds over each arc in use, with and without other packets ahead.
    load: the planned bit/s on each channel.
    fullness: the share of each channel that all sessions take, if every loss is made up for.
    headroom: the share of each channel that is to stay idle.
    hops: the transmissions in a second.
    burstiness: of a link's losses.
    """

    network: Network
    plan: SessionPlan
    streams: Streams
    code: Code | Rlnc
    rate: float
    packet_size: int
    wire_size: int
    slowest: Mapping[int, float]
    fastest: Mapping[int, float]
    load: Mapping[int, float]
    fullness: Mapping[int, float]
    headroom: float
    hops: float
    burstiness: Callable[[Link], float]

    def time_for(self, symbols: float) -> float:
        """The seconds in which the sources offer so many symbols."""
        return symbols * 8 * self.packet_size / self.rate

    def links(self, arcs: Iterable[int]) -> list[Link]:
        """The links of some arcs."""
        return [self.network.links[arc // 2] for arc in arcs]

    def survival(self, arcs: Iterable[int]) -> float:
        """The chance that a packet gets over all these arcs."""
        return math.prod(1 - link.loss for link in self.links(arcs))

    @property
    def longest_delay(self) -> float:
        """Of the receivers' paths, from the links' own delays alone."""
        return self.longest_path(lambda arcs: sum(self.fastest[arc] for arc in arcs))

    def longest_path(self, span: Callable[[tuple[int, ...]], float]) -> float:
        """The slowest of the receivers' paths, given the seconds that a stream's arcs take."""
        by_arcs = {stream.arcs: span(stream.arcs) for stream in set(self.streams.streams)}
        spans = [by_arcs[stream.arcs] for stream in self.streams.streams]
        paths = {path for own in self.streams.paths.values() for path in own}
        return max(sum(spans[number] for number in path) for path in paths)


@dataclass(frozen=True, eq=False)
class SessionTiming(Offer):
    """An offer as a protocol carries it: a generation of `symbols` every `period` seconds.

    latency: the longest that a generation should take to reach every receiver.
    window: a measurement so long can be judged by its rate alone.
    departures: for each stream, the soonest that it sends after its generation starts.
    variance: for each receiver whose rate is random, the least variance to assume for its share of
        the offer over one second. A run that happens to see no burst must not trust that.
    memory: the bytes that are under way at a time.
    seconds_per_hop: of wall time, roughly, for payloads of up to 1,024 bytes.
    trails: whether its sources still send after their last generation: repairs, or a flush.
    notes: for the result; those `on_loss` only if something is lost.
    """

    symbols: int
    period: float
    latency: float
    window: float
    departures: Sequence[float]
    variance: Mapping[str, float]
    memory: float
    seconds_per_hop: float
    trails: bool
    notes: Sequence[str] = ()
    notes_on_loss: Sequence[str] = ()

    @property
    def wall_time(self) -> float:
        """The seconds that it takes to compute a simulated one."""
        return self.hops * self.seconds_per_hop * max(self.packet_size / 1024, 1)


def offers(
    plan: Decisions, sizes: tuple[int, int], load: float, burstiness: Callable[[Link], float]
) -> list[Offer]:
    """The offer of each session that has a rate. `sizes` are a packet's payload and whole."""
    network, (packet_size, wire_size) = plan.network, sizes
    coded = [
        (each, each.streams, each.code) for each in plan.sessions if each.streams and each.code
    ]
    flows = [streams for _, streams, _ in coded]
    slowest = arc_latencies(network, flows, wire_size)
    crowds = Counter(
        stage for each in flows for s in each.streams for stage in stages(network, s.arcs)
    )
    for arc in slowest:
        slowest[arc] += _other_waits(network, arc, 8 * wire_size, crowds)
    fastest = {arc: network.links[arc // 2].delay for arc in slowest}
    repaired = fullness(network, [_with_repairs(network, streams) for streams in flows])
    found = []
    for each, streams, code in coded:
        own: dict[int, float] = defaultdict(float)
        for arc, rate in streams.load.items():
            for channel, _ in stages(network, [arc]):
                own[channel] += rate
        offer = Offer(
            network=network,
            plan=each,
            streams=streams,
            code=code,
            rate=streams.rate * load * packet_size / wire_size,
            packet_size=packet_size,
            wire_size=wire_size,
            slowest=slowest,
            fastest=fastest,
            load=dict(own),
            fullness=repaired,
            headroom=plan.options.headroom,
            hops=load * sum(own.values()) / (8 * wire_size),
            burstiness=burstiness,
        )
        found.append(offer)
    return found


def _other_waits(network: Network, arc: int, bits: int, crowds: Mapping[Stage, int]) -> float:
    """Jitter, the queue behind cross traffic, and a packet of every stream at each node's limit."""
    link, seconds = network.links[arc // 2], 0.0
    for stage in stages(network, [arc]):
        waiting = (
            crowds[stage]
            if stage[1] == NONE
            else _CROSS_QUEUE * link.background / (1 - link.background)
        )
        seconds += waiting * bits / (as_link(network, stage[0]).capacity or math.inf)
    return seconds + link.jitter


def _with_repairs(network: Network, streams: Streams) -> dict[int, float]:
    """What each arc must deliver, where a stream's first node makes up for all its losses."""
    load = streams.load
    for stream in (each for each in streams.streams if each.via):
        survival = 1.0
        for arc in reversed(stream.arcs):
            load[arc] += streams.stream_rate * (1 / survival - 1)
            survival *= 1 - network.links[arc // 2].loss
    return load
