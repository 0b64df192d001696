"""What the protocols on repairing routes say alike to the engine."""

from dataclasses import dataclass

from planner.codes.code import Rlnc
from planner.options import PlanOptions
from sim.engine.timing import STEADY_PERIODS, SessionTiming
from sim.protocols.routes.design import Design

_ROUND_TRIPS = 16  # crossings in a window, since delivery stalls for one at each repair
_LEAST_SYMBOLS = 400  # in a window
_LEAST_BURSTS = 100  # times the burstiness, in symbols, so that one long burst cannot fail a window
_FEEDBACK = {
    "ideal": "Feedback is ideal: reliable, free, and as quick as the links' delay.",
    "packets": "Both ends of a link know at once that it is down.",
    "none": "A node knows of a lost packet when it would have come. Sources wait rather than run "
    "far ahead of their receivers, which only bounds the memory of an overloaded run.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RouteTiming(SessionTiming):
    """`lead` is the generations by which a source may be ahead of what it knows is delivered."""

    design: Design
    lead: int


@dataclass
class Repairing:
    """`header` is the bytes on every packet besides the protocol's own."""

    options: PlanOptions
    header: int
    threshold = 0.90
    slack = 0.25

    @property
    def sends_back(self) -> bool:
        return self.options.feedback == "packets"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (_FEEDBACK[self.options.feedback],)

    @property
    def seconds_per_hop(self) -> float:
        """As `SessionTiming`'s."""
        return 8e-7

    def timed(self, design: Design, symbols: int, coding: float, notes: list[str]) -> RouteTiming:
        """The timing of generations of so many symbols, which the code holds up for `coding` s."""
        offer = design.offer
        period, path = offer.time_for(symbols), design.path(lambda route: route.crossing(1))
        latency = 2 * path + coding + 3 * period
        bursts = max(map(offer.burstiness, offer.links(offer.streams.load)))
        least = offer.time_for(max(_LEAST_SYMBOLS, _LEAST_BURSTS * bursts))
        return RouteTiming(
            **vars(offer),
            symbols=symbols,
            period=period,
            latency=latency,
            window=max(STEADY_PERIODS * period, _ROUND_TRIPS * path, least),
            departures=[0.0] * len(offer.streams.streams),
            variance=design.variance(),
            memory=offer.wire_size * sum((e.round_trip + period) / e.gap for e in design.routes),
            seconds_per_hop=self.seconds_per_hop,
            trails=not isinstance(offer.code, Rlnc) and offer.code.flush > 0,
            notes=notes,
            design=design,
            lead=int((design.lead() + 2 * coding) / period) + 8,
        )
