"""When a new plan may start sending.

A backlog would stay for good in a link that the new plan fills. So its sources wait until their
packets will meet no old ones on any link that is too full for both.
"""

from collections import defaultdict
from collections.abc import Iterable

from sim.engine.protocol import Epoch, Traffic, World
from sim.engine.timing import SessionTiming


class Handover:
    """What the epochs that have ended by now still have to send, and when it should be there."""

    def __init__(self, world: World, traffic: Traffic, epochs: Iterable[Epoch]) -> None:
        self._world = world
        self._clear_at: dict[int, int] = defaultdict(int)
        self._old_load: dict[int, float] = defaultdict(float)
        self.delivered_by = 0
        for epoch in (each for each in epochs if each.end <= world.clock.now):
            latency = round(epoch.timing.latency * world.ticks_per_second)
            self.delivered_by = max(self.delivered_by, epoch.end + epoch.period + latency)
            for channel, tick in traffic.draining(epoch).items():
                self._clear_at[channel] = max(self._clear_at[channel], tick)
                self._old_load[channel] += epoch.timing.load[channel]

    def soonest_start(self, timing: SessionTiming) -> int:
        """The tick at which a session can start under its new plan."""
        world, start = self._world, int(self._world.clock.now)
        for stream, departure in zip(timing.streams.streams, timing.departures, strict=True):
            for channel in map(world.links.network.channel, stream.arcs):
                if (
                    timing.fullness[channel] * (1 + self._old_load[channel] / timing.load[channel])
                    > 1
                ):
                    on_the_way = round(departure * world.ticks_per_second)
                    start = max(start, self._clear_at[channel] - on_the_way)
        return start
