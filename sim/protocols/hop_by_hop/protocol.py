"""`arq` and `sliding-window` as the engine sees them."""

from collections import Counter
from dataclasses import dataclass, replace

from planner.codes.code import Code, Rlnc
from planner.streams.streams import Stream
from sim.engine.protocol import Traffic, World
from sim.engine.timing import Offer, SessionTiming
from sim.protocols.hop_by_hop.traffic import HopByHopTraffic
from sim.protocols.planned.estimates import planned_code
from sim.protocols.routes.design import Design
from sim.protocols.routes.protocol import Repairing
from sim.protocols.spares import spares_for

_LOSSES_COVERED = 4  # repairs for each loss that is expected, where a link has room for them
_SLACK = 0.03
_FAILURES = 0.01  # of windows, under `redundancy: auto` with no feedback


@dataclass
class Arq(Repairing):
    """Selective repeat on each route: what a report shows to be lost is sent again."""

    @property
    def window(self) -> int:
        """The packets that a repair mixes."""
        return 0

    def header_size(self, code: Code | Rlnc) -> int:
        return 10  # its number on the route, its generation and its stream

    def spare(self, offer: Offer, stream: Stream) -> float:
        """The repairs that a route must send for each packet, whatever room it has."""
        return 0.0

    def timing(self, offer: Offer) -> SessionTiming:
        counts, symbols = Counter(offer.streams.streams), len(offer.streams.symbols)
        packets = {stream: count / symbols for stream, count in counts.items()}
        code, spares = planned_code(offer), {each: self.spare(offer, each) for each in counts}
        design = Design(
            offer, self.options.feedback, self.header, packets, spares.__getitem__, _SLACK
        )
        if self.window and self.options.feedback == "none":
            # A poll tells the head to give up, so it must wait for the repairs that could come.
            design.adjust(lambda route: replace(route, idle=max(route.idle, 8 * route.gap)))
        elif self.window and self.options.redundancy in (None, "auto"):
            design.adjust(
                lambda route: replace(route, spare=_LOSSES_COVERED * (1 / route.survival - 1))
            )
        waits = design.path(lambda route: self.window * route.gap * (route.spare > 0))
        held_up = design.offer.time_for(symbols) * code.flush + 2 * waits * (
            self.options.feedback == "none"
        )
        return self.timed(design, symbols, held_up, [])

    def traffic(self, world: World) -> Traffic:
        return HopByHopTraffic(world, self.options, self.window)


@dataclass
class SlidingWindow(Arq):
    """Each route also sends mixtures of its latest packets, which spare a loss its round trip."""

    @property
    def seconds_per_hop(self) -> float:
        return 1.2e-6 * max(self.window / 64, 1)

    @property
    def window(self) -> int:
        return self.options.window

    def header_size(self, code: Code | Rlnc) -> int:
        return super().header_size(code) + -(-self.window // 8)  # which packets a repair mixes

    def spare(self, offer: Offer, stream: Stream) -> float:
        if self.options.redundancy not in (None, "auto"):
            return float(self.options.redundancy or 0.0)
        if self.options.feedback != "none":
            return 0.0
        survival, bursts = (
            offer.survival(stream.arcs),
            max(map(offer.burstiness, offer.links(stream.arcs))),
        )
        packets = max(round(self.window * survival / 2), 1)
        return spares_for(packets, survival, bursts, _FAILURES) / packets
