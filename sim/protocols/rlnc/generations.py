"""One epoch of RLNC: its sources open generations, its relays recode, its receivers decode.

Feedback is reliable and takes no capacity, but it takes time: a node hears of a lost packet one
link delay after it would have arrived, and a source hears from a receiver after the paths' delay.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from typing import Protocol

import numpy as np
import simpy

from planner.common.arrays import Bytes
from sim.engine.content import content_row
from sim.engine.links import ARRIVES, DOWN
from sim.engine.protocol import Epoch, World
from sim.engine.timing import Offer
from sim.protocols.rlnc.credits import Credit, choose
from sim.protocols.rlnc.routes import Generation, Route, lay_routes
from sim.protocols.rlnc.span import Layout, Span

_PATIENCE = 2  # periods for which a route waits for credits before it sends out of step


WARM_UP = 16  # generations in which the relays' backlogs form


def lead(offer: Offer, symbols: int) -> int:
    """The generations that start at once, so that a dependency cycle is kept busy."""
    if offer.plan.cycles not in ("simple-cycle", "knot"):
        return 0
    trips = symbols / len(offer.streams.symbols)  # round a cycle, packets follow one another
    return math.ceil(trips * offer.longest_path() / offer.time_for(symbols)) + WARM_UP


class Carrier(Protocol):
    """The part of RLNC traffic that outlives an epoch."""

    def transmit(self, epoch: Epoch, arc: int, channel: int, generation: int) -> tuple[int, int]:
        """Offer a packet to a link. Gives its fate, and the ticks until it is due."""

    def expect(self, epoch: Epoch, generation: Generation) -> None:
        """Note that a generation has started."""

    def finish(
        self, epoch: Epoch, generation: Generation, node: str, decoded: Bytes | None
    ) -> None:
        """Note that a receiver has decoded a generation, or never will."""


class RlncEpoch:
    """The nodes of one session under one plan."""

    def __init__(self, world: World, carrier: Carrier, epoch: Epoch) -> None:
        self._world, self._carrier, self._epoch = world, carrier, epoch
        timing = epoch.timing
        self._layout = Layout(timing.code.field, timing.symbols, world.content.rows.shape[1])
        self._routes, self._credits = lay_routes(world, epoch)
        delays = [int(world.links.channels["delay"][list(r.channels)].sum()) for r in self._routes]
        self._feedback = {
            receiver: max(sum(delays[number] for number in credit.ahead) for credit in own)
            for receiver, own in self._credits.items()
        }
        index = world.links.network.node_index
        self._rngs = {
            node: np.random.default_rng(
                [world.seed, 4, epoch.session, epoch.first_symbol, index[node]]
            )
            for node in dict.fromkeys(route.tail for route in self._routes)
        }
        self._window = math.ceil(2 * timing.latency / timing.period)
        self._patience = _PATIENCE * epoch.period
        self._lead = lead(timing, timing.symbols)
        self._unacknowledged = 0
        self._acknowledged = world.clock.event()
        self.open: dict[int, Generation] = {}
        self.opened = 0
        self.counts = Counter(arrived_packets=0, redundant_packets=0)
        world.clock.process(self._source())

    def _after(self, ticks: int, action: Callable[..., None], *arguments: object) -> None:
        self._world.clock.timeout(ticks).callbacks.append(lambda _: action(*arguments))

    def _source(self) -> Generator[simpy.Event, None, None]:
        clock, epoch = self._world.clock, self._epoch
        yield clock.timeout(epoch.start - clock.now)
        while True:
            while self._unacknowledged >= self._window:
                self._acknowledged = clock.event()
                yield self._acknowledged
            first_symbol = epoch.first_symbol + self.opened * epoch.timing.symbols
            if clock.now >= epoch.end and first_symbol >= epoch.least_symbols:
                return
            self._open(first_symbol)
            yield clock.timeout(epoch.period if self.opened > self._lead else 0)

    def _planned_symbol(self, generation: int, symbol: int) -> int:
        timing = self._epoch.timing
        return (generation * timing.symbols + symbol) % len(timing.streams.symbols)

    def _open(self, first_symbol: int) -> None:
        world, epoch, number = self._world, self._epoch, self.opened
        symbols, origins = range(epoch.timing.symbols), epoch.timing.streams.symbols
        sent = world.content.rows[[content_row(first_symbol + s, epoch.file_rows) for s in symbols]]
        planned = [self._planned_symbol(number, symbol) for symbol in symbols]
        uses = np.bincount(planned, minlength=len(origins)).tolist()
        expected = dict.fromkeys(self._credits, len(symbols))
        generation = Generation(number, int(world.clock.now), first_symbol, sent, uses, expected)
        self.open[number] = generation
        self.opened += 1
        self._unacknowledged += 1
        self._carrier.expect(epoch, generation)
        for symbol in symbols:
            packet = self._layout.systematic(symbol, sent[symbol])
            self._span(generation, origins[planned[symbol]]).absorb(packet)
        self._dispatch(
            generation, [own[each] for own in self._credits.values() for each in planned]
        )

    def _span(self, generation: Generation, node: str) -> Span:
        if node not in generation.spans:
            generation.spans[node] = Span(self._layout)
        return generation.spans[node]

    def _dispatch(
        self, generation: Generation, credits: Iterable[Credit], extra: bool = False
    ) -> None:
        """Queue each credit for its next route, or count it in at its receiver."""
        now = int(self._world.clock.now)
        by_route: dict[int, list[Credit]] = {}
        arrived = []
        for credit in credits:
            if credit.receiver not in generation.expected:
                continue
            if credit.ahead:
                by_route.setdefault(credit.ahead[0], []).append(credit)
            else:
                generation.expected[credit.receiver] -= 1
                arrived.append(credit.receiver)
        for number, waiting in by_route.items():
            self._routes[number].owe(generation, waiting, extra, now)
            self._wake(self._routes[number])
        for receiver in dict.fromkeys(arrived):
            self._review(generation, receiver)

    def _wake(self, route: Route) -> None:
        if not route.awake:
            route.awake = True
            self._after(max(route.free_at - int(self._world.clock.now), 0), self._send, route)

    def _ring(self, route: Route) -> None:
        route.alarmed = False
        self._wake(route)

    def _send(self, route: Route) -> None:
        now = int(self._world.clock.now)
        number = choose(route.debts, route.waiting, next(iter(self.open), 0), now - self._patience)
        if number is None:
            route.awake = False
            if route.waiting and not route.alarmed:
                route.alarmed = True
                self._after(self._epoch.period // 2 + 1, self._ring, route)
            return
        generation, credits = self.open[number], route.pay(number, now)
        packet = generation.spans[route.tail].mixture(self._rngs[route.tail])
        self._cross(route, 0, generation, packet, credits)
        self._after(route.interval, self._send, route)

    def _cross(
        self, route: Route, hop: int, generation: Generation, packet: Bytes, credits: list[Credit]
    ) -> None:
        channel = route.channels[hop]
        fate, due = self._carrier.transmit(self._epoch, route.arcs[hop], channel, generation.number)
        if fate == ARRIVES and hop + 1 == len(route.arcs):
            self._after(due, self._arrive, route.head, generation, packet, credits)
        elif fate == ARRIVES:
            self._after(due, self._cross, route, hop + 1, generation, packet, credits)
        elif fate == DOWN:
            for credit in credits:
                self._after(due, self._finish, generation, credit.receiver, None)
        else:
            heard = due + int(self._world.links.channels["delay"][channel])
            if hop:  # a router cannot recode, so it sends the same packet again
                self._after(heard, self._cross, route, hop, generation, packet, credits)
            else:
                self._after(heard, self._dispatch, generation, credits, True)

    def _arrive(
        self, node: str, generation: Generation, packet: Bytes, credits: list[Credit]
    ) -> None:
        new = bool(generation.expected) and self._span(generation, node).absorb(packet)
        self.counts["arrived_packets"] += 1
        self.counts["redundant_packets"] += not new
        self._dispatch(generation, [Credit(each.receiver, each.ahead[1:]) for each in credits])
        if node in generation.expected:
            self._review(generation, node)

    def _review(self, generation: Generation, receiver: str) -> None:
        """Decode if the rank is full. If it is not, and nothing more is coming, ask for more."""
        span = generation.spans[receiver]
        if span.rank == self._layout.symbols:
            self._finish(generation, receiver, span.payloads())
        elif generation.expected[receiver] == 0:
            planned = [self._planned_symbol(generation.number, s) for s in span.undecoded()]
            repairs = self._repairs(receiver, planned, generation)
            generation.expected[receiver] = len(repairs)
            self._after(self._feedback[receiver], self._dispatch, generation, repairs, True)

    def _repairs(self, receiver: str, planned: list[int], generation: Generation) -> list[Credit]:
        """Credits for the lacking symbols, and one from each other source, in case."""
        origins, own = self._epoch.timing.streams.symbols, self._credits[receiver]
        others = {origins[s]: s for s, uses in enumerate(generation.uses) if uses}
        for symbol in planned:
            others.pop(origins[symbol], None)
        return [own[symbol] for symbol in (*planned, *others.values())]

    def _finish(self, generation: Generation, receiver: str, decoded: Bytes | None) -> None:
        if generation.expected.pop(receiver, None) is None:
            return
        self._carrier.finish(self._epoch, generation, receiver, decoded)
        for route in self._routes:
            if receiver in route.users:
                route.release(generation, receiver)
        if not generation.expected:
            del self.open[generation.number]
            generation.spans.clear()
            self._after(self._feedback[receiver], self._acknowledge)

    def _acknowledge(self) -> None:
        self._unacknowledged -= 1
        if not self._acknowledged.triggered:
            self._acknowledged.succeed()
