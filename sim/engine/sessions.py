"""A session's life under a protocol that follows no plan: joins, leaves, its rate and its end."""

import bisect
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from sim.engine.records import NEVER, Count, Row, Ticks
from sim.engine.workload import Demand
from sim.engine.world import World


class OpenSession:
    """Its generations have so many `symbols`, and are numbered from 0 through the whole run.

    Each rate is a pace, with one source of the engine's. A protocol says what that `source` is, and
    what becomes of those who `join` and `leave`. `sinks` has the present members.
    """

    def __init__(self, world: World, name: str, symbols: Count, **source: Any) -> None:
        self.world, self.name, self.number = world, name, world.workload.sessions[name]
        self.symbols, self._source = symbols, source
        self.demand: Demand | None = None
        self.sinks: dict[str, Row] = {}
        self._paces: list[tuple[Count, Row]] = []  # each with its first generation

    @property
    def opened(self) -> Count:
        """The generations so far."""
        return sum(first + self.world.paces[pace].started for first, pace in self._paces[-1:])

    def birth(self, generation: Count) -> Ticks:
        """When a generation is due."""
        first, pace = self._paces[bisect.bisect(self._paces, (generation, NEVER)) - 1]
        return self.world.due(pace, generation - first)

    def follow(self) -> None:
        """Take on the present phase's members and rate."""
        world, before, demand = self.world, self.demand, self.world.demands.get(self.name)
        self.demand, wanted = demand, demand.receivers if demand else frozenset()
        for node in [each for each in self.sinks if each not in wanted]:
            sink = self.sinks.pop(node)
            reached = world.meter.tables.sinks[sink].next_symbol
            world.meter.end_sinks([sink], reached)
            self.leave(node, reached)
        newcomers: dict[int, list[str]] = defaultdict(list)
        owed = self.opened * self.symbols
        for node in demand.session.receivers if demand and len(wanted) > len(self.sinks) else ():
            if node not in self.sinks:
                newcomers[self.first_symbol(node, owed)].append(node)
        for first, nodes in newcomers.items():
            self.sinks |= (sinks := world.meter.add_sinks(self.name, nodes, first))
            self.join(sinks)
        if demand:
            world.served[world.phase][self.name] = dict(self.sinks)
        self.change_rate(before)

    def first_symbol(self, node: str, unsent: Count) -> Count:
        """The first that a newcomer is owed, given the first that the sources have yet to send."""
        return unsent

    def join(self, sinks: Mapping[str, Row]) -> None:
        """Some nodes have become members."""

    def leave(self, node: str, reached: Count) -> None:
        """A member has left, before the symbol with this number."""

    def change_rate(self, before: Demand | None) -> None:
        """Start a pace, if the rate is another than `before`."""
        world, demand, start = self.world, self.demand, self.world.now
        if (demand.rate if demand else 0.0) == (before.rate if before else 0.0):
            return
        world.offer(self.name, demand.rate if demand else 0.0, world.now)
        self._end_after(self.opened)
        if demand and demand.rate:
            period = world.workload.period(demand.period)
            if before and before.rate:
                start = min(self.birth(self.opened), start + period)
            self.start_pace(start, period, self._needed() if demand.session.message else NEVER)

    def start_pace(self, start: Ticks, period: Ticks, total: Count) -> None:
        """Have generations open from this time on, until there are so many in all."""
        first = self.opened
        pace = self.world.add_pace(self.number, start, period, self.symbols, first * self.symbols)
        self._paces.append((first, pace))
        self._end_after(total)
        self.world.add_sources(pace, catches_up=True, **self._source)

    def stop(self) -> Count:
        """Open nothing more than what finishes the file or the message. Gives the generations."""
        total = max(self.opened, self._needed() if self.demand and self.demand.rate else 0)
        self._end_after(total)
        return total

    def _needed(self) -> Count:
        return -(-self.world.workload.message_symbols(self.name) // self.symbols)

    def _end_after(self, total: Count) -> None:
        for first, pace in self._paces[-1:]:
            self.world.paces[pace].total = total - first


def hosts_of(world: World) -> set[str] | None:
    """In an overlay, the nodes that take part in the present phase: its hosts and its members."""
    if (hosts := world.links.network.hosts) is None:
        return None
    return {*hosts, *(node for each in world.demands.values() for node in each.session.members)}
