"""RLNC as the engine sees it."""

from planner.codes.code import Code, Rlnc
from sim.engine.protocol import Traffic, World
from sim.engine.timing import STEADY_PERIODS, Offer, SessionTiming
from sim.protocols.rlnc.generations import WARM_UP, lead
from sim.protocols.rlnc.traffic import RlncTraffic

_REPAIRS = 8  # round trips in a window, since delivery stalls for one at each repair


class RandomLinear:
    """Nodes send random mixtures of a generation's packets."""

    threshold = 0.90
    slack = 0.25
    seconds_per_hop = 4e-5

    def header_size(self, code: Code | Rlnc) -> int:
        assert isinstance(code, Rlnc)
        return code.header_size

    def timing(self, offer: Offer) -> SessionTiming:
        assert isinstance(offer.code, Rlnc)
        symbols, path = offer.code.generation, offer.longest_path()
        period = offer.time_for(symbols)
        return SessionTiming(
            **vars(offer),
            symbols=symbols,
            period=period,
            latency=2 * path + (WARM_UP + lead(offer, symbols)) * period,
            window=max(STEADY_PERIODS * period, _REPAIRS * 2 * path),
            departures=[0.0] * len(offer.streams.streams),
        )

    def traffic(self, world: World) -> Traffic:
        return RlncTraffic(world)
