"""Traffic under a user's protocol, with SimPy events for each packet."""

from collections import deque
from collections.abc import Callable, Generator
from numbers import Integral

import numpy as np

from planner.common.arrays import Bytes
from planner.common.errors import InputError
from planner.fields.field import aligned, spread
from sim.engine.channels import DRAWS, SPARE_DRAWS, offer
from sim.engine.content import content_row
from sim.engine.protocol import Epoch, Unsent, World
from sim.engine.records import ARRIVES, DATA, DELIVERY, NONE, REPAIR, REPORT, UNSOLVED
from sim.engine.stages import stages, way_back
from sim.protocols.custom.node import Node, Packet, Process, hand_to
from sim.protocols.planned.traffic import PlannedTraffic

_BATCH = 1024  # rows that are reported together
_GRACE = 50  # latencies without a delivery, after an epoch's end, for which its nodes may go on


class CustomTraffic:
    """Starts a process at each node of each epoch."""

    def __init__(self, world: World, protocol: Callable[[Node], Process]) -> None:
        self.world, self.protocol = world, protocol
        self.deliveries: list[tuple[int, ...]] = []
        self.traced = 0
        self._sessions: dict[Epoch, _Session] = {}
        self.lines: dict[tuple[int, str], deque[_Receiver]] = {}

    def start(self, epoch: Epoch) -> None:
        self._sessions[epoch] = _Session(self, epoch)

    def sent(self, epoch: Epoch) -> int:
        return self._sessions[epoch].started * epoch.timing.symbols

    def next_symbol(self, epoch: Epoch) -> int:
        return epoch.first_symbol + self._sessions[epoch].total

    def unsent(self, epoch: Epoch) -> list[Unsent]:
        timing, session, ticks = epoch.timing, self._sessions[epoch], self.world.ticks
        last = epoch.start + session.total // timing.symbols * epoch.period
        streams = (
            () if session.over else zip(timing.streams.streams, timing.departures, strict=True)
        )
        return [Unsent(stream.arcs, 1, last + ticks(departure)) for stream, departure in streams]

    def flush(self) -> None:
        self.world.on_deliveries(np.array(self.deliveries, dtype=DELIVERY))
        self.world.links.flush_trace(self.traced, int(self.world.clock.now))
        self.deliveries, self.traced = [], 0


class _Receiver:
    """Counts one epoch's symbols into generations. They wait while an earlier epoch's come."""

    def __init__(self, session: "_Session", node: str) -> None:
        self._session, self._sink = session, session.epoch.sinks[node]
        self._waiting: deque[Bytes | None] = deque()
        self._counted = self._good = self._wrong = self.expected = 0
        self._line = session.traffic.lines.setdefault((session.epoch.session, node), deque())
        self._line.append(self)

    def take(self, number: int, payload: Bytes | None) -> None:
        """Accept a symbol or, with no payload, give up all before this number."""
        self._waiting += [None] * (number - self.expected) + (
            [] if payload is None else [payload.copy()]
        )
        self.expected = number + (payload is not None)
        while self._line and (first := self._line[0])._waiting:
            first._count(first._waiting.popleft())

    def _count(self, payload: Bytes | None) -> None:
        session, epoch, world = self._session, self._session.epoch, self._session.traffic.world
        symbol, now, size = (
            epoch.first_symbol + self._counted,
            int(world.clock.now),
            epoch.timing.symbols,
        )
        if payload is not None:
            right = bool((payload == session.payload(self._counted)).all())
            self._good, self._wrong = self._good + right, self._wrong + (not right)
            if symbol < epoch.file_rows:
                world.on_payloads(
                    now, self._sink, symbol, aligned(spread(world.content.field, payload[None]))[0]
                )
        self._counted += 1
        if self._counted % size == 0:
            born, lost = (
                epoch.start + (self._counted // size - 1) * epoch.period,
                size - self._good - self._wrong,
            )
            row = now, self._sink, born, self._good, self._wrong, lost, session.cause or UNSOLVED
            session.traffic.deliveries.append(row)
            self._good = self._wrong = 0
            if len(session.traffic.deliveries) == _BATCH:
                session.traffic.flush()
        if self._counted == session.total:
            self._line.popleft()


class _Session:
    """The `Carrier` of one epoch. `cause` is the worst fate that any of its packets has met."""

    def __init__(self, traffic: CustomTraffic, epoch: Epoch) -> None:
        world, timing = traffic.world, epoch.timing
        self.traffic, self.epoch, self.clock = traffic, epoch, world.clock
        self.ticks_per_second, self.packet_size = world.ticks_per_second, timing.packet_size
        self.over, self.started, self.cause = False, 0, ARRIVES
        self.total = max(epoch.fitting, epoch.needed) * timing.symbols
        self._receivers = {node: _Receiver(self, node) for node in epoch.sinks}
        self._nodes: dict[str, Node] = {}
        for name in dict.fromkeys(
            [*timing.streams.symbols, *(s.head for s in timing.streams.streams)]
        ):
            seed = [
                world.seed,
                7,
                epoch.session,
                epoch.first_symbol,
                timing.network.node_index[name],
            ]
            node = self._nodes[name] = Node(
                name, timing.streams, timing.code, self, np.random.default_rng(seed)
            )
            if not isinstance(process := traffic.protocol(node), Generator):
                raise InputError(
                    "The protocol must be a SimPy process. Give it a `yield node.receive()`."
                )
            self.clock.process(process)
        for symbol, first in enumerate(PlannedTraffic.first_emissions(epoch).tolist()):
            self.clock.process(self._emit(symbol, first))
        self.clock.process(self._wind_up())

    def payload(self, number: int) -> Bytes:
        """One of the epoch's symbols."""
        content = self.traffic.world.content
        row = content_row(self.epoch.first_symbol + number, self.epoch.file_rows)
        return content.payloads(content.rows[row : row + 1])[0]

    def _emit(self, symbol: int, first: int) -> Process:
        yield self.clock.timeout(first - self.clock.now)
        timing = self.epoch.timing
        for number in range(symbol, self.total, timing.symbols):
            self.started += symbol == 0
            hand_to(
                self._nodes[timing.streams.symbols[symbol]],
                Packet(number, self.payload(number).copy()),
            )
            yield self.clock.timeout(self.epoch.period)

    def _wind_up(self) -> Process:
        epoch, before, waited = self.epoch, -1, 0
        yield self.clock.timeout(
            epoch.start + self.total // epoch.timing.symbols * epoch.period - self.clock.now
        )
        while (
            waited < _GRACE
            and min(got := [r.expected for r in self._receivers.values()]) < self.total
        ):
            waited, before = (waited + 1 if sum(got) == before else 0), sum(got)
            yield self.clock.timeout(self.traffic.world.ticks(epoch.timing.latency))
        self.over = True
        for receiver in self._receivers.values():
            receiver.take(self.total, None)
        self.traffic.flush()

    def deliver(self, node: str, number: int, payload: Bytes) -> None:
        receiver = self._receivers[node]
        if self.over:
            return
        if not receiver.expected <= number < self.total:
            raise InputError(
                f"{node!r} delivers symbol {number:,}, but the next is {receiver.expected:,} of "
                f"{self.total:,}. Deliver each symbol once, and in order."
            )
        receiver.take(number, payload)

    def carry(self, stream: int, packet: Packet, back: bool, repair: bool) -> None:
        if not self.over:
            kind = REPORT if packet.payload is None or back else REPAIR if repair else DATA
            self.clock.process(self._travel(stream, packet, back, kind))

    def _travel(self, number: int, packet: Packet, back: bool, kind: int) -> Process:
        traffic, links = self.traffic, self.traffic.world.links
        stream, ledger = (
            self.epoch.timing.streams.streams[number],
            traffic.world.ledgers[self.epoch.session],
        )
        size = max(links.packet_bytes - self.packet_size * (packet.payload is None), 1)
        label = (
            self.epoch.session,
            number,
            packet.number if isinstance(packet.number, Integral) else NONE,
        )
        for channel, arc in stages(links.network, way_back(stream.arcs) if back else stream.arcs):
            now, share = int(self.clock.now), size / links.packet_bytes
            fate, start, end, due = offer(links.channels, channel, links.losses, now, share, False)
            if links.channels["drawn"][channel] >= DRAWS - SPARE_DRAWS:
                links.draw_losses()
            if end > start and arc != NONE:
                ledger[("data", "repairs", "feedback_bytes")[kind]] += size if kind == REPORT else 1
                if len(links.trace):
                    links.trace[traffic.traced] = start, end, arc, *label, fate, size, kind
                    traffic.traced += 1
                    if traffic.traced == _BATCH:
                        traffic.flush()
            if fate != ARRIVES:
                self.cause = max(self.cause, fate)
                return
            yield self.clock.timeout(due - now)
        hand_to(self._nodes[stream.tail if back else stream.head], packet)
