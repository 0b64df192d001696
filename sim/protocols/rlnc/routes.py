"""The routes that RLNC packets take: each a run of arcs between two nodes that code."""

from __future__ import annotations

from bisect import insort
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from planner.common.arrays import Bytes
from sim.engine.protocol import Epoch, World
from sim.protocols.rlnc.credits import Credit, Debt
from sim.protocols.rlnc.span import Span

_MOST_CATCH_UP = 2.0  # times the planned rate, on a link that has room to spare


@dataclass(eq=False)
class Generation:
    """`uses` counts its symbols by the planned symbol whose paths they take.

    `expected` has the receivers that are not done with it, and the credits on their way to each.
    """

    number: int
    born: int
    first_symbol: int
    sent: Bytes
    uses: list[int]
    expected: dict[str, int]
    spans: dict[str, Span] = field(default_factory=dict)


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
    alarmed: bool = False

    def owe(self, generation: Generation, credits: Iterable[Credit], extra: bool, now: int) -> None:
        """Let a generation's credits wait here."""
        if generation.number not in self.debts:
            users = ((node, own) for node, own in self.users.items() if node in generation.expected)
            due = {node: sum(generation.uses[symbol] for symbol in own) for node, own in users}
            self.debts[generation.number] = Debt(due)
        debt = self.debts[generation.number]
        if not debt.waiting:
            insort(self.waiting, generation.number)
            debt.moved_at = now
        debt.add(credits, extra)

    def pay(self, generation: int, now: int) -> list[Credit]:
        """Take the credits for one packet of a generation."""
        debt = self.debts[generation]
        credits, debt.moved_at, self.free_at = debt.pay(), now, now + self.interval
        if not debt.waiting:
            self.waiting.remove(generation)
        return credits

    def release(self, generation: Generation, receiver: str) -> None:
        """Owe nothing more of a generation to a receiver that is done with it."""
        if debt := self.debts.get(generation.number):
            was_waiting = bool(debt.waiting)
            debt.release(receiver)
            if was_waiting and not debt.waiting:
                self.waiting.remove(generation.number)
            if generation.expected.keys().isdisjoint(self.users):
                del self.debts[generation.number]


def lay_routes(world: World, epoch: Epoch) -> tuple[list[Route], dict[str, list[Credit]]]:
    """The routes, and for each receiver and planned symbol the credit that starts its path."""
    timing, network = epoch.timing, world.links.network
    routes: list[Route] = []
    streams, numbers = timing.streams, {}
    for stream, count in Counter(streams.streams).items():
        channels = tuple(map(network.channel, stream.arcs))
        fullness = max(1 / _MOST_CATCH_UP, *(timing.fullness[channel] for channel in channels))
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
