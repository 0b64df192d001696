"""How fast a plan's generations start, and estimates of how long they take.

These choose when and for how long to measure. No measured figure is taken from them.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from planner.codes.model import Code, Rlnc
from planner.plan import Plan, SessionPlan
from planner.streams.dependencies import stream_order
from planner.streams.latency import arc_latencies
from planner.streams.model import Streams

_STEADY_PERIODS = 50
_REPAIRS = 8  # round trips in a window, since RLNC's delivery stalls for one at each repair
_RLNC_SETTLING = 16  # generations in which the relays' backlogs form


@dataclass(frozen=True, eq=False)
class Pace:
    """One session's plan in time. Times are seconds.

    rate: the payload bit/s that the source offers, in generations of `symbols` every `period`.
    latency: the longest that a generation should take to reach every receiver.
    window: a measurement so long can be judged by its rate alone.
    lead: the generations that RLNC starts at once, so that a dependency cycle is kept busy.
    departures: for each stream, the soonest that it sends after its generation starts.
    load: the bit/s on each channel; `fullness` is the share of it that all sessions take.
    hops: the transmissions in a second.
    """

    plan: SessionPlan
    streams: Streams
    code: Code | Rlnc
    rate: float
    symbols: int
    period: float
    latency: float
    window: float
    lead: int
    departures: list[float]
    load: Mapping[int, float]
    fullness: Mapping[int, float]
    hops: float


def paces(plan: Plan, packet_size: int, wire_size: int, load: float) -> dict[str, Pace]:
    """The pace of each session that has a rate."""
    network = plan.network
    coded = [
        (each, each.streams, each.code) for each in plan.sessions if each.streams and each.code
    ]
    slowest = arc_latencies(network, [streams for _, streams, _ in coded], wire_size)
    fastest = {arc: network.links[arc // 2].delay for arc in slowest}
    found, fullness = {}, dict.fromkeys(map(network.channel, slowest), 0.0)
    for each, streams, code in coded:
        by_channel: dict[int, float] = defaultdict(float)
        for arc, rate in streams.load.items():
            link = network.links[arc // 2]
            by_channel[network.channel(arc)] += rate
            if room := link.capacity * (1 - link.loss):
                fullness[network.channel(arc)] += rate / room
        rate = streams.rate * load * packet_size / wire_size
        symbols = code.generation if isinstance(code, Rlnc) else len(streams.symbols)
        period = symbols * 8 * packet_size / rate
        window = _STEADY_PERIODS * period
        if isinstance(code, Rlnc):
            departures = [0.0] * len(streams.streams)
            # Round a dependency cycle, a generation's packets follow one another.
            trips = symbols / len(streams.symbols) if each.cycles in ("simple-cycle", "knot") else 0
            path = _longest_path(streams, slowest)
            window = max(window, _REPAIRS * 2 * path)
            lead = math.ceil(trips * path / period) + _RLNC_SETTLING if trips else 0
            latency = 2 * path + (_RLNC_SETTLING + lead) * period
        else:
            departures, lead = _offsets(code, fastest, period)[0], 0
            latency = max(_offsets(code, slowest, period)[1], default=0) + (code.flush + 1) * period
        hops = load * sum(by_channel.values()) / (8 * wire_size)
        found[each.session.name] = Pace(
            each,
            streams,
            code,
            rate,
            symbols,
            period,
            latency,
            window,
            lead,
            departures,
            by_channel,
            fullness,
            hops,
        )
    return found


def _offsets(
    code: Code, latency: Mapping[int, float], period: float
) -> tuple[list[float], list[float]]:
    """When each stream's packet leaves and arrives, after the start of its generation."""
    streams, order = code.streams.streams, stream_order(code.inputs)
    leaves, arrives = [0.0] * len(streams), [0.0] * len(streams)
    for _ in range(1 + min(len(code.lagged_streams), 8)):  # lagged inputs come from the last pass
        for number in order:
            inputs = (term for term in code.inputs[number] if term.kind == "stream")
            leaves[number] = max([0.0, *(arrives[t.number] - t.lag * period for t in inputs)])
            arrives[number] = leaves[number] + sum(latency[arc] for arc in streams[number].arcs)
    return leaves, arrives


def _longest_path(streams: Streams, latency: Mapping[int, float]) -> float:
    spans = [sum(latency[arc] for arc in stream.arcs) for stream in streams.streams]
    return max(sum(spans[n] for n in path) for paths in streams.paths.values() for path in paths)
