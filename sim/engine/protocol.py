"""What the engine asks of a protocol, and what it gives one to run in."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import simpy

from planner.codes.code import Code, Rlnc
from planner.common.arrays import Bytes, Records
from sim.engine.content import Content
from sim.engine.links import Links
from sim.engine.timing import Offer, SessionTiming


@dataclass(frozen=True, eq=False)
class Epoch:
    """The stretch of time in which one session sends under one code. Times are ticks.

    Generations start every `period` from `start` until `end`, and after that only until the
    session has sent `least_symbols`. The session's first `file_rows` symbols are the file's.
    `sinks` numbers each receiver's deliveries.
    """

    timing: SessionTiming
    session: int
    start: int
    end: int
    period: int
    first_symbol: int
    least_symbols: int
    file_rows: int
    sinks: Mapping[str, int]


@dataclass(frozen=True)
class World:
    """What traffic runs in, and where it reports.

    `on_deliveries` takes DELIVERY records. `on_payloads` takes a sink, the number of a symbol of
    the file, and the decoded rows from that symbol on.
    """

    clock: simpy.Environment
    ticks_per_second: float
    links: Links
    content: Content
    seed: int
    on_deliveries: Callable[[Records], None]
    on_payloads: Callable[[int, int, Bytes], None]


class Traffic(typing.Protocol):
    """Sources, relays and receivers. A receiver delivers in order, also across epochs."""

    def start(self, epoch: Epoch) -> None:
        """Have the epoch's sources begin at its start."""

    def sent(self, epoch: Epoch) -> int:
        """The symbols of the generations that have started so far."""

    def next_symbol(self, epoch: Epoch) -> int:
        """The number of the session's first symbol after an epoch that has ended."""

    def draining(self, epoch: Epoch) -> Mapping[int, int]:
        """For each channel, about when an epoch that has ended will have stopped using it."""

    def counts(self, epoch: Epoch) -> Mapping[str, int]:
        """Running totals of this kind of traffic's own."""

    def flush(self) -> None:
        """Report the deliveries and transmissions so far."""


class Protocol(typing.Protocol):
    """One way for nodes to carry a plan.

    threshold: the share of the offered rate that a receiver must decode.
    slack: a short window may be off, without fault, by this share of a full window's data.
    seconds_per_hop: of wall time, roughly.
    """

    threshold: float
    slack: float
    seconds_per_hop: float

    def header_size(self, code: Code | Rlnc) -> int:
        """The bytes that it adds to each packet."""

    def timing(self, offer: Offer) -> SessionTiming:
        """Its generations, and how long it expects them to take."""

    def traffic(self, world: World) -> Traffic:
        """The nodes of one run."""
