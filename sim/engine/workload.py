"""Who sends what to whom, and when. Times are seconds, and rates are bit/s of payload."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from planner.fields.field import Field
from planner.network.network import Network
from planner.network.session import Session

_LAST_TICK = 4e16  # a hundredth of what 64 bits can count, which leaves room for late packets
_FINEST = 22  # powers of ten that a float holds exactly


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer:
    """What one session's sources try to send: a `rate` of payload, in a `batch` every so often.

    The next five are guesses. They serve to warn of a costly run, and no verdict rests on them.

    hops: the transmissions in a second.
    latency: the longest that a batch should take to reach every receiver.
    memory: the bytes that are under way at a time.
    delay: of the longest path, from the links' own delays alone.
    effort: how many times its protocol's `seconds_per_hop` a hop takes.
    notes: for the result; those `on_loss` only if something is lost.
    """

    rate: float
    batch: float
    hops: float
    latency: float
    memory: float = 0.0
    delay: float = 0.0
    effort: float = 1.0
    notes: Sequence[str] = ()
    notes_on_loss: Sequence[str] = ()


@dataclass(frozen=True)
class Demand:
    """One session in one phase.

    rate: what its sources offer together; 0 if there is no room for the session.
    period: they offer their data in batches, a generation or a block, one in so long.
    cut_off: the receivers that no path reaches.
    """

    session: Session
    rate: float = 0.0
    period: float = 0.0
    cut_off: tuple[str, ...] = ()

    @cached_property
    def receivers(self) -> frozenset[str]:
        """The session's, for a quick look."""
        return frozenset(self.session.receivers)


@dataclass(frozen=True)
class PhaseLoad:
    """The network and the demands, by name, from `start` until the next events.

    All phases have the same nodes and links in the same order. A link that is down has capacity 0.
    """

    start: float
    network: Network
    demands: Mapping[str, Demand]


@dataclass(frozen=True)
class Workload:
    """What a run is to carry.

    end: when the sources stop, unless the run is lengthened.
    horizon: about the latest that a packet may still be under way, however long the run gets.
    field: one whose layout of payloads suits all the coding of the run.
    packet_size, header_size: the bytes of a packet's payload, and of all its headers.
    file: what the first session sends before its stream of seeded bytes.
    memory: a guess at the bytes that are under way at a time, which only spares some copying.
    """

    phases: Sequence[PhaseLoad]
    end: float
    horizon: float
    field: Field
    packet_size: int
    header_size: int
    seed: int
    file: bytes = b""
    memory: float = 0.0

    @cached_property
    def sessions(self) -> dict[str, int]:
        """The number of each session."""
        names = dict.fromkeys(name for phase in self.phases for name in phase.demands)
        return {name: number for number, name in enumerate(names)}

    @cached_property
    def ticks_per_second(self) -> float:
        """As fine as the horizon allows."""
        return 10.0 ** min(math.floor(math.log10(_LAST_TICK / self.horizon)), _FINEST)

    def ticks(self, seconds: float) -> int:
        """A time in ticks."""
        return round(seconds * self.ticks_per_second)

    def period(self, seconds: float) -> int:
        """A period in ticks. It is rounded up, so that it never overloads a link that is full."""
        return max(math.ceil(seconds * self.ticks_per_second), 1)

    @cached_property
    def message_sizes(self) -> dict[str, int]:
        """The bytes of each session that sends a message, or starts with the file."""
        sessions = (each.session for phase in self.phases for each in phase.demands.values())
        sizes = {each.name: each.message for each in sessions if each.message}
        return sizes | ({next(iter(self.sessions)): len(self.file)} if self.file else {})

    def message_symbols(self, session: str) -> int:
        """The packets that a session's message or file fills; 0 if it has neither."""
        return -(-self.message_sizes.get(session, 0) // self.packet_size)

    @property
    def file_symbols(self) -> int:
        """The packets that the file fills."""
        return -(-len(self.file) // self.packet_size)
