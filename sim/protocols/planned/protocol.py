"""Planned codes as the engine sees them."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner.codes.code import Code, Rlnc
from planner.streams.dependencies import stream_order
from sim.engine.protocol import Traffic, World
from sim.engine.timing import STEADY_PERIODS, Offer, SessionTiming
from sim.protocols.planned.traffic import TRAIN, PlannedTraffic, planned_code


@dataclass
class Planned:
    """Each stream carries its planned combination. `train` bounds the steps in one go."""

    train: int = TRAIN
    threshold = 0.99
    slack = 0.06
    seconds_per_hop = 3e-7

    def header_size(self, code: Code | Rlnc) -> int:
        return 0

    def timing(self, offer: Offer) -> SessionTiming:
        code, symbols = planned_code(offer), len(offer.streams.symbols)
        period = offer.time_for(symbols)
        last = max(_offsets(code, offer.slowest, period)[1], default=0)
        return SessionTiming(
            **vars(offer),
            symbols=symbols,
            period=period,
            latency=last + (code.flush + 1) * period,
            window=STEADY_PERIODS * period,
            departures=_offsets(code, offer.fastest, period)[0],
        )

    def traffic(self, world: World) -> Traffic:
        return PlannedTraffic(world, self.train)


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
