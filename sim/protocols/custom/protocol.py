"""A user's protocol as the engine sees it: on the plan's streams, and held to the planned rate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from planner.codes.code import Code, Rlnc
from planner.common.errors import InputError
from sim.engine.protocol import Traffic, World
from sim.engine.timing import Offer, SessionTiming
from sim.protocols.custom.node import Node, Process
from sim.protocols.custom.traffic import CustomTraffic
from sim.protocols.planned.protocol import planned_timing


@dataclass
class Custom:
    """`node` makes the process of one node."""

    node: Callable[[Node], Process]
    threshold = 0.99
    slack = 0.25
    sends_back = True
    assumptions = ("The nodes run a protocol from Python, whose assumptions are its own.",)

    def header_size(self, code: Code | Rlnc) -> int:
        if isinstance(code, Rlnc):
            raise InputError("Your own protocol takes the place of rlnc. Plan with another method.")
        return 0

    def timing(self, offer: Offer) -> SessionTiming:
        # Nothing is known of how it answers a loss, so only the noise that it shows can count.
        timing = planned_timing(offer)
        return replace(timing, variance=dict.fromkeys(timing.variance, 0.0), seconds_per_hop=5e-5)

    def traffic(self, world: World) -> Traffic:
        return CustomTraffic(world, self.node)
