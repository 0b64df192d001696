"""What a user's protocol is written against. docs/protocols.md has a complete one."""

from collections.abc import Generator
from typing import Any, NamedTuple, Protocol

import numpy as np
import simpy

from planner.codes.code import Code, Rlnc
from planner.common.arrays import Bytes
from planner.common.errors import InputError, require
from planner.common.values import as_time, as_whole
from planner.streams.streams import Streams

Process = Generator[simpy.Event, Any, Any]


class Packet(NamedTuple):
    """`payload` is a `uint8` array of the run's packet size, or None in a packet of feedback.

    `number` and `header` are the protocol's to use, and `simulation.header` is their size. A packet
    that has come names its `stream`. A source's own symbols come with none, and with their numbers.
    """

    number: int
    payload: Bytes | None = None
    header: Any = None
    stream: int | None = None


class Carrier(Protocol):
    """The engine's side of the nodes of one session under one plan."""

    clock: simpy.Environment
    ticks_per_second: float
    packet_size: int
    over: bool

    def carry(self, stream: int, packet: Packet, back: bool, repair: bool) -> None:
        """Send a packet along a stream, or against it."""

    def deliver(self, node: str, number: int, payload: Bytes) -> None:
        """Count a symbol at a receiver."""


class Node:
    """One node's part of a session's plan, and its ways to act. Times are seconds.

    incoming, outgoing: the numbers of the `streams` that end and start here.
    receives: whether it is to `deliver` the session's symbols. They are numbered from 0 under each
        plan, and symbol n starts at `streams.symbols[n % len(streams.symbols)]`.
    rng: its own seeded generator.
    """

    def __init__(
        self,
        name: str,
        streams: Streams,
        code: Code | Rlnc,
        carrier: Carrier,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.streams, self.code, self.rng = name, streams, code, rng
        self.incoming = [n for n, stream in enumerate(streams.streams) if stream.head == name]
        self.outgoing = [n for n, stream in enumerate(streams.streams) if stream.tail == name]
        self.receives = name in streams.paths
        self._carrier, self._inbox = carrier, simpy.Store(carrier.clock)

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._carrier.clock.now / self._carrier.ticks_per_second

    def receive(self) -> simpy.Event:
        """An event whose value is the next `Packet` to come."""
        return self._inbox.get()

    def timeout(self, seconds: float) -> simpy.Event:
        """An event after so long. Once the session is over, it never comes."""
        seconds, carrier = as_time(seconds, "seconds"), self._carrier
        require(
            0 <= seconds < 1e18 / carrier.ticks_per_second,
            "A timeout",
            seconds,
            "0 or more, and not for ever",
        )
        if carrier.over:
            return carrier.clock.event()
        return carrier.clock.timeout(round(seconds * carrier.ticks_per_second))

    def process(self, generator: Process) -> simpy.Process:
        """Start another process at this node."""
        return self._carrier.clock.process(generator)

    def send(self, stream: int, packet: Packet, *, repair: bool = False) -> None:
        """Send a packet along an outgoing stream. Mark a `repair`, to have it counted as one."""
        self._send(stream, packet, self.outgoing, repair)

    def reply(self, stream: int, packet: Packet) -> None:
        """Send a packet back along an incoming stream."""
        self._send(stream, packet, self.incoming, False)

    def deliver(self, number: int, payload: Bytes) -> None:
        """Hand a symbol to the application, in order. Any that are skipped count as lost."""
        if not self.receives:
            raise InputError(f"{self.name!r} is not a receiver. Deliver only where `receives`.")
        self._carrier.deliver(self.name, as_whole(number, "number"), self._checked(payload))

    def _send(self, stream: int, packet: Packet, own: list[int], repair: bool) -> None:
        require(stream in own, f"The stream at {self.name!r}", stream, f"one of {own}")
        require(isinstance(packet, Packet), "packet", packet, "a Packet")
        payload = None if packet.payload is None else self._checked(packet.payload).copy()
        sent = packet._replace(payload=payload, stream=stream)
        self._carrier.carry(stream, sent, own is self.incoming, repair)

    def _checked(self, payload: Any) -> Bytes:
        size = self._carrier.packet_size
        if not (
            isinstance(payload, np.ndarray)
            and payload.dtype == np.uint8
            and payload.shape == (size,)
        ):
            raise InputError(
                f"At {self.name!r}, a payload must be a uint8 array of {size:,} bytes."
            )
        return payload


def hand_to(node: Node, packet: Packet) -> None:
    """Let a packet come to a node."""
    node._inbox.put(packet)
