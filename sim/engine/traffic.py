"""What the simulation asks of a way to move packets. Planned codes have one, and RLNC another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import simpy

from planner.arrays import Bytes, Records
from sim.engine.content import Content
from sim.engine.links import Links
from sim.engine.pace import Pace


@dataclass(frozen=True, eq=False)
class Epoch:
    """The stretch of time in which one session sends under one code. Times are ticks.

    Generations start every `period` from `start` until `end`, and after that only until the
    session has sent `least_symbols`. The session's first `file_rows` symbols are the file's.
    `sinks` numbers each receiver's deliveries.
    """

    pace: Pace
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


class Traffic(Protocol):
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
