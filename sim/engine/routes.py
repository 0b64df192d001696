"""The routes that RLNC packets take: each a run of arcs between two nodes that code."""

from __future__ import annotations

from bisect import insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sim.engine.credits import Credit, Debt
from sim.engine.traffic import Epoch, World

_MOST_CATCH_UP = 2.0  # times the planned rate, on a link that has room to spare


@dataclass(eq=False)
class Route:
    """Sends a packet at most every `interval` ticks.

    users: for each receiver, the planned symbols whose paths take this route.
    waiting: the generations that have credits here, oldest first.
    """

    tail: str
    head: str
    arcs: tuple[int, ...]
    channels: tuple[int, ...]
    interval: int
    users: dict[str, list[int]] = field(default_factory=dict)
    debts: dict[int, Debt] = field(default_factory=dict)
    waiting: list[int] = field(default_factory=list)
    free_at: int = 0
    awake: bool = False

    def owe(
        self, generation: int, uses: Sequence[int], credits: Iterable[Credit], extra: bool
    ) -> None:
        """Add credits of a generation that takes each planned symbol's paths `uses` times."""
        if generation not in self.debts:
            due = {node: sum(uses[s] for s in symbols) for node, symbols in self.users.items()}
            self.debts[generation] = Debt(due)
        if not self.debts[generation].waiting:
            insort(self.waiting, generation)
        self.debts[generation].add(credits, extra)

    def forget(self, generation: int) -> None:
        """Drop a generation that every receiver is done with."""
        if (debt := self.debts.pop(generation, None)) and debt.waiting:
            self.waiting.remove(generation)


def lay_routes(world: World, epoch: Epoch) -> tuple[list[Route], dict[str, list[Credit]]]:
    """The routes, and for each receiver and planned symbol the credit that starts its path."""
    pace, network = epoch.pace, world.links.network
    streams, routes, numbers = pace.streams, [], {}
    for stream, count in Counter(streams.streams).items():
        channels = tuple(map(network.channel, stream.arcs))
        fullness = max(1 / _MOST_CATCH_UP, *(pace.fullness[channel] for channel in channels))
        survival = 1 - network.links[stream.arcs[0] // 2].loss
        planned = world.links.packet_bits * world.ticks_per_second / (count * streams.stream_rate)
        interval = int(planned * survival * min(fullness, 1)) + 1
        numbers[stream] = len(routes)
        routes.append(Route(stream.tail, stream.head, stream.arcs, channels, interval))
    credits = {
        receiver: [
            Credit(receiver, tuple(numbers[streams.streams[n]] for n in path)) for path in paths
        ]
        for receiver, paths in streams.paths.items()
    }
    for receiver, own in credits.items():
        for symbol, credit in enumerate(own):
            for number in credit.ahead:
                routes[number].users.setdefault(receiver, []).append(symbol)
    return routes, credits
