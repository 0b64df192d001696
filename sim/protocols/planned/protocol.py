"""Planned codes as the engine sees them."""

import math
from dataclasses import dataclass

from planner.codes.code import Code, Rlnc
from sim.engine.packets.driver import TRAIN
from sim.engine.protocol import Traffic, World
from sim.engine.timing import STEADY_PERIODS, Offer, SessionTiming
from sim.protocols.planned.estimates import loss_variance, offsets, planned_code, restart_notice
from sim.protocols.planned.traffic import PlannedTraffic


@dataclass
class Planned:
    """Each stream carries its planned combination. `train` bounds the steps in one go."""

    train: int = TRAIN
    threshold = 0.99
    slack = 0.06
    sends_back = False
    assumptions = ("A node knows of a lost packet when it would have come.",)

    def header_size(self, code: Code | Rlnc) -> int:
        return 0

    def timing(self, offer: Offer) -> SessionTiming:
        return planned_timing(offer)

    def traffic(self, world: World) -> Traffic:
        return PlannedTraffic(world, self.train)


def planned_timing(offer: Offer) -> SessionTiming:
    """The timing of packets that are each sent once, as soon as they are made."""
    code, symbols = planned_code(offer), len(offer.streams.symbols)
    period = offer.time_for(symbols)
    slowest, (departures, arrivals) = offsets(code, (offer.slowest, offer.fastest), period)
    last = max(slowest.arrives, default=0)
    mixed = (
        each
        for each, terms in zip(code.streams.streams, code.inputs, strict=True)
        if len(terms) > 1
    )
    on_wires = sum(offer.fastest[arc] for stream in mixed for arc in stream.arcs) / symbols
    latency = last + (code.flush + 1) * period
    return SessionTiming(
        **vars(offer),
        symbols=symbols,
        period=period,
        latency=latency,
        window=STEADY_PERIODS * period,
        departures=departures,
        variance=loss_variance(offer, period),
        memory=offer.rate / 8 * (max(arrivals, default=0) + on_wires),  # copies share their bytes
        seconds_per_hop=3e-7,
        trails=code.flush > 0,
        notes_on_loss=_recovery(code, restart_notice(offer, period), math.ceil(latency / period)),
    )


def _recovery(code: Code, notice: int, latency: int) -> list[str]:
    if code.restart:
        return [
            f"The code clears its memory every {code.restart:,} generations, so it recovers from a "
            "loss within that many."
        ]
    return [
        "The code clears its memory when its sources hear of a loss, so it recovers within "
        f"{notice + 3 * latency:,} generations. That report is assumed to be reliable and free."
    ] * bool(notice)
