"""What a user's SimPy process is written against. docs/protocols.md has complete ones.

With SimPy's own `Store`, a `get` that loses the race in `get | timeout` stays in line, and swallows
the next item. In an `Inbox`, an event that nobody waits for leaves the line, until somebody does.
"""

import copy
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import simpy
from simpy.events import Condition

from planner.codes.code import Code, Rlnc
from planner.common.arrays import Bytes
from planner.common.errors import InputError, did_you_mean, require
from planner.common.values import as_name, as_time, as_whole
from planner.streams.streams import NO_STREAMS, Streams
from sim.engine.accounts import DATA, REPAIR, REPORT
from sim.engine.channels import HORIZON
from sim.engine.links import way_back
from sim.engine.world import Process, World


class Packet(NamedTuple):
    """`payload` is a `uint8` array of the run's packet size, or None in a packet of feedback.

    `number` and `header` are the protocol's to use, and `simulation.header` is their size. A packet
    that has come names its `sender`, and its `stream` if it took one. A source's own symbols come
    with neither, and with their numbers.
    """

    number: int
    payload: Bytes | None = None
    header: Any = None
    stream: int | None = None
    sender: str | None = None


class Carrier(Protocol):
    """The engine's side of one session's nodes."""

    world: World
    name: str

    def arcs_from(self, node: str) -> Mapping[str, Sequence[int]]:
        """For each node that a link leads to, the arcs there, whether they are up or not."""

    def takes_part(self, node: str) -> bool:
        """Whether a node can be sent to now."""

    def receives(self, node: str) -> bool:
        """Whether a node is a receiver now."""

    def timer(self, ticks: int) -> simpy.Event:
        """An event after so long, unless the session is over."""

    def carry(self, arcs: Sequence[int], packet: Packet, kind: int) -> None:
        """Send a packet over some arcs."""

    def free_at(self, arc: int) -> int:
        """The tick at which an arc's tail has sent all that it has queued for it."""

    def deliver(self, node: str, number: int, payload: Bytes) -> None:
        """Count a symbol at a receiver."""


class Node:
    """One node's part in one session, and its ways to act. Times are seconds.

    session: the session's name.
    streams, code: its plan. Symbols are numbered from 0 under each plan, and symbol n starts at
        `streams.symbols[n % len(streams.symbols)]`. With no plan there is no stream, and no code.
    incoming, outgoing: the numbers of the streams that end and start here.
    rng: its own seeded generator.
    """

    def __init__(
        self,
        name: str,
        streams: Streams,
        code: Code | Rlnc | None,
        carrier: Carrier,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.streams, self.code, self.rng = name, streams, code, rng
        self.incoming = [n for n, stream in enumerate(streams.streams) if stream.head == name]
        self.outgoing = [n for n, stream in enumerate(streams.streams) if stream.tail == name]
        self.session, self._host, self._world = carrier.name, carrier, carrier.world
        self._inbox = Inbox(carrier.world.clock)

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._world.now / self._world.workload.ticks_per_second

    @property
    def receives(self) -> bool:
        """Whether it is to `deliver` the session's symbols now."""
        return self._host.receives(self.name)

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The names of the nodes that it can send to now."""
        links, host = self._world.links.network.links, self._host
        return tuple(
            node
            for node, arcs in host.arcs_from(self.name).items()
            if host.takes_part(node) and any(links[arc // 2].capacity for arc in arcs)
        )

    def receive(self) -> simpy.Event:
        """An event whose value is the next `Packet` to come. One that loses a race takes none."""
        return self._inbox.get()

    def timeout(self, seconds: float) -> simpy.Event:
        """An event after so long. Once the session is over, it never comes."""
        seconds = as_time(seconds, "seconds")
        longest = HORIZON / self._world.workload.ticks_per_second
        require(0 <= seconds < longest, "A timeout", seconds, "0 or more, and not for ever")
        return self._host.timer(self._world.ticks(seconds))

    def link_free(self, name: str) -> simpy.Event:
        """An event for when all that is queued now for a neighbour has left, upload included."""
        return self._host.timer(max(self._host.free_at(self._arc_to(name)) - self._world.now, 0))

    def process(self, generator: Process) -> simpy.Process:
        """Start another process at this node."""
        return self._world.clock.process(generator)

    def send_to(self, name: str, packet: Packet, *, repair: bool = False) -> None:
        """Send a packet over the link to a neighbour. It is lost if that link is down."""
        self._send([self._arc_to(name)], packet, None, REPAIR if repair else DATA)

    def send(self, stream: int, packet: Packet, *, repair: bool = False) -> None:
        """Send a packet along an outgoing stream. Mark a `repair`, to have it counted as one."""
        self._send(self._arcs_of(stream, self.outgoing), packet, stream, REPAIR if repair else DATA)

    def reply(self, stream: int, packet: Packet) -> None:
        """Send a packet back along an incoming stream."""
        self._send(way_back(self._arcs_of(stream, self.incoming)), packet, stream, REPORT)

    def deliver(self, number: int, payload: Bytes) -> None:
        """Hand a symbol to the application, in order. Any that are skipped count as lost."""
        self._host.deliver(self.name, as_whole(number, "number"), self._checked(payload))

    def _arc_to(self, name: str) -> int:
        """Of parallel links, the one that is up and would have the packet out first."""
        name, host, links = as_name(name, "name"), self._host, self._world.links.network.links
        if not (arcs := host.arcs_from(self.name).get(name)):
            hint = did_you_mean(name, self.neighbours) or " Send to one of `neighbours`."
            raise InputError(f"No link leads from {self.name!r} to {name!r}.{hint}")
        if len(arcs) == 1:
            return arcs[0]
        return min(arcs, key=lambda arc: (not links[arc // 2].capacity, host.free_at(arc)))

    def _arcs_of(self, stream: int, own: list[int]) -> Sequence[int]:
        if self.streams is NO_STREAMS:
            raise InputError("With follows_plan=False there are no streams. Use `send_to`.")
        require(stream in own, f"The stream at {self.name!r}", stream, f"one of {own}")
        return self.streams.streams[stream].arcs

    def _send(self, arcs: Sequence[int], packet: Packet, stream: int | None, kind: int) -> None:
        require(isinstance(packet, Packet), "packet", packet, "a Packet")
        payload = None if packet.payload is None else self._checked(packet.payload).copy()
        try:  # so that no node can see or change what another holds
            header = packet.header if packet.header is None else copy.deepcopy(packet.header)
        except (TypeError, copy.Error) as error:
            raise InputError(
                f"At {self.name!r}, a header cannot be copied ({error}). Put plain values in it."
            ) from None
        sent = Packet(packet.number, payload, header, stream, self.name)
        self._host.carry(arcs, sent, REPORT if payload is None else kind)

    def _checked(self, payload: Any) -> Bytes:
        size = self._world.workload.packet_size
        is_bytes = isinstance(payload, np.ndarray) and payload.dtype == np.uint8
        if not (is_bytes and payload.shape == (size,)):
            raise InputError(
                f"At {self.name!r}, a payload must be a uint8 array of {size:,} bytes."
            )
        return payload


def hand_to(node: Node, packet: Packet) -> None:
    """Let a packet come to a node."""
    node._inbox.put(packet)


class _Callbacks(list[Callable[..., None]]):
    """SimPy appends to an event's callbacks whenever a process or a condition waits for it."""

    def __init__(self, on_wait: Callable[[], None]) -> None:
        super().__init__()
        self._on_wait = on_wait

    def append(self, callback: Callable[..., None]) -> None:
        super().append(callback)
        self._on_wait()


class NextPacket(simpy.Event):
    """Its value is the next packet."""

    def __init__(self, inbox: "Inbox") -> None:
        super().__init__(inbox.clock)
        self._inbox, self._was_awaited = inbox, False
        self.callbacks = _Callbacks(self._on_wait)

    def _on_wait(self) -> None:
        self._was_awaited = True
        if not self.triggered:
            self._inbox.line_up(self)

    @property
    def is_abandoned(self) -> bool:
        """Whether all who waited for it have gone on without it."""
        for callback in self.callbacks:
            waiter = getattr(callback, "__self__", None)
            if not (isinstance(waiter, Condition) and waiter.triggered):
                return False
        return self._was_awaited

    def cancel(self) -> None:
        """Stop waiting, as with any request to one of SimPy's resources."""
        self._inbox.line.pop(self, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()


class Inbox:
    """`line` has the events that wait, in their order."""

    def __init__(self, clock: simpy.Environment) -> None:
        self.clock, self.line, self._packets = clock, dict[NextPacket, None](), deque[Any]()

    def get(self) -> NextPacket:
        """An event for the next packet."""
        self.line_up(arrival := NextPacket(self))
        return arrival

    def put(self, packet: Any) -> None:
        """Let a packet come."""
        self._packets.append(packet)
        self._hand_out()

    def line_up(self, arrival: NextPacket) -> None:
        """Have an event wait its turn."""
        self.line[arrival] = None
        self._hand_out()

    def _hand_out(self) -> None:
        while self.line and (self._packets or len(self.line) > 1):
            first = next(iter(self.line))
            if not first.is_abandoned:
                if not self._packets:
                    return
                first.succeed(self._packets.popleft())
            del self.line[first]
