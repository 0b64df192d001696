"""When a new plan may start sending.

A backlog would stay for good in a link that the new plan fills. So its sources wait until their
packets will meet no old ones on any link that is too full for both.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from sim.engine.protocol import Epoch, Unsent, World
from sim.engine.stages import stages
from sim.engine.timing import SessionTiming


def carries_on(old: SessionTiming, new: SessionTiming) -> bool:
    """Whether a plan only adds streams, or only removes some, and so can follow with no pause."""
    if old.trails or old.streams.symbols != new.streams.symbols:
        return False
    before, after = (Counter(zip(e.streams.streams, e.departures, strict=True)) for e in (old, new))
    return math.isclose(old.period, new.period) and (before <= after or after <= before)


class Handover:
    """What the epochs that have ended still have to send, and when it should be there.

    clear_at: for each channel that they use, the tick at which they should have left it.
    delivered_by: the tick at which their receivers should have it all.
    """

    def __init__(self, world: World, unsent: Mapping[Epoch, Sequence[Unsent]]) -> None:
        self._world, self._now = world, int(world.clock.now)
        self.clear_at: dict[int, int] = defaultdict(int)
        self._old_load: dict[int, float] = defaultdict(float)
        self._packets: dict[int, float] = defaultdict(float)
        self.delivered_by = 0
        for epoch, left in unsent.items():
            for channel in {channel for each in left for channel in self._follow(each)}:
                self._old_load[channel] += epoch.timing.load[channel]
        late = self._overrun()
        for epoch, left in unsent.items():
            held_up = max((late.get(channel, 0) for channel in epoch.timing.load), default=0)
            if held_up:  # whatever lies beyond a jam is in use until that clears
                for channel in epoch.timing.load:
                    self.clear_at[channel] = max(self.clear_at[channel], self._now) + held_up
                    self._old_load[channel] += epoch.timing.load[channel]
            sent_by = max([epoch.end + epoch.period, *(each.until for each in left if held_up)])
            arrived_by = sent_by + held_up + world.ticks(epoch.timing.latency)
            self.delivered_by = max(self.delivered_by, arrived_by, *(e.until for e in left))

    def _follow(self, unsent: Unsent) -> list[int]:
        """Note when the last packet crosses each channel of its way, and give those."""
        links, time = self._world.links, unsent.until
        way = [channel for channel, _ in stages(links.network, unsent.arcs)]
        for number in way:
            time += max(int(links.channels["busy_until"][number]) - self._now, 0)
            self.clear_at[number] = max(self.clear_at[number], time)
            self._packets[number] += unsent.packets
            time += int(links.channels["delay"][number] + links.channels["jitter"][number])
        return way

    def _overrun(self) -> dict[int, int]:
        """For each channel that cannot keep up with the old packets, the ticks more it needs."""
        late = {}
        for number, packets in self._packets.items():
            channel = self._world.links.channels[number]
            service = int(channel["service"]) / (1 - channel["background"])
            done = max(int(channel["busy_until"]), self._now) + packets * service
            if (beyond := done - self.clear_at[number]) > 2 * service:
                late[number] = int(beyond)
        return late

    def soonest_start(self, timing: SessionTiming) -> int:
        """The tick at which a session can start under its new plan."""
        world, start = self._world, self._now
        crowded = {
            channel
            for channel, load in timing.load.items()
            if timing.fullness[channel] * (1 + self._old_load.get(channel, 0.0) / load) > 1
        }
        if crowded.isdisjoint(self.clear_at):
            return start
        ways = {each: stages(timing.network, each.arcs) for each in set(timing.streams.streams)}
        for stream, departure in zip(timing.streams.streams, timing.departures, strict=True):
            for channel, _ in ways[stream]:
                if channel in crowded:
                    start = max(start, self.clear_at.get(channel, 0) - world.ticks(departure))
        return start
