"""What the engine asks of a protocol, and what it gives one to run in."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import simpy

from planner.codes.code import Code, Rlnc
from planner.common.arrays import Bytes, Records
from sim.engine.content import Content
from sim.engine.links import Links
from sim.engine.options import SimulationOptions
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

    @property
    def fitting(self) -> int:
        """The generations that start before the end."""
        return max(-(-(self.end - self.start) // self.period), 0)

    @property
    def needed(self) -> int:
        """The generations that it takes to finish the file."""
        return max(-(-(self.least_symbols - self.first_symbol) // self.timing.symbols), 0)


@dataclass(frozen=True)
class World:
    """What traffic runs in, and where it reports.

    ledgers: a LEDGER row for each session. buffers: a BUFFER row for each node.
    on_deliveries: takes DELIVERY records.
    on_payloads: takes a tick, a sink, the number of a symbol of the file, and its decoded row.
    """

    clock: simpy.Environment
    ticks_per_second: float
    links: Links
    content: Content
    seed: int
    options: SimulationOptions
    ledgers: Records
    buffers: Records
    on_deliveries: Callable[[Records], None]
    on_payloads: Callable[[int, int, int, Bytes], None]

    def ticks(self, seconds: float) -> int:
        """A time in ticks."""
        return round(seconds * self.ticks_per_second)


class Unsent(NamedTuple):
    """What is left of an epoch on some arcs: the packets, and the tick at which the last leaves."""

    arcs: tuple[int, ...]
    packets: float
    until: int


class Traffic(typing.Protocol):
    """Sources, relays and receivers. A receiver delivers in order, also across epochs."""

    def start(self, epoch: Epoch) -> None:
        """Have the epoch's sources begin at its start."""

    def sent(self, epoch: Epoch) -> int:
        """The symbols of the generations that have started so far."""

    def next_symbol(self, epoch: Epoch) -> int:
        """The number of the session's first symbol after an epoch that has ended."""

    def unsent(self, epoch: Epoch) -> list[Unsent]:
        """Roughly what an epoch that has ended still has under way. It is empty once it is over."""

    def flush(self) -> None:
        """Report the deliveries and transmissions so far."""


class Protocol(typing.Protocol):
    """One way for nodes to carry a plan."""

    @property
    def threshold(self) -> float:
        """The share of the offered rate that a receiver must decode."""

    @property
    def slack(self) -> float:
        """A short window may be off, without fault, by this share of a full window's data."""

    @property
    def sends_back(self) -> bool:
        """Whether packets also travel against the planned arcs."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What its nodes know without being sent it."""

    def header_size(self, code: Code | Rlnc) -> int:
        """The bytes that it adds to each packet."""

    def timing(self, offer: Offer) -> SessionTiming:
        """Its generations, and how long it expects them to take."""

    def traffic(self, world: World) -> Traffic:
        """The nodes of one run."""
