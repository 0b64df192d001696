"""One session's flow as whole streams."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from planner.network.model import Network

Path = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Stream:
    """One packet a generation from `tail` to `head`, over these arcs and the routers in `via`."""

    tail: str
    head: str
    arcs: tuple[int, ...]
    via: tuple[str, ...] = ()

    @classmethod
    def along(cls, network: Network, arcs: Sequence[int]) -> Stream:
        """The stream that follows these arcs."""
        heads = [network.ends(arc)[1] for arc in arcs]
        return cls(network.ends(arcs[0])[0], heads[-1], tuple(arcs), tuple(heads[:-1]))


@dataclass(frozen=True)
class Streams:
    """A generation has h symbols, and every receiver has h paths that share no stream.

    stream_rate: the bit/s of every stream.
    symbols: the node at which each symbol starts.
    paths: for each receiver and symbol, the streams from that symbol's node to the receiver.
        The path is empty where the symbol starts at the receiver itself.
    """

    stream_rate: float
    symbols: tuple[str, ...]
    streams: tuple[Stream, ...]
    paths: Mapping[str, tuple[Path, ...]]

    def __repr__(self) -> str:
        return f"<Streams: {len(self.symbols)} symbols on {len(self.streams):,} streams>"

    @property
    def rate(self) -> float:
        """The session's planned rate in bit/s."""
        return len(self.symbols) * self.stream_rate

    @property
    def load(self) -> dict[int, float]:
        """The bit/s that the streams put on each arc."""
        counts = Counter(arc for stream in self.streams for arc in stream.arcs)
        return {arc: count * self.stream_rate for arc, count in sorted(counts.items())}


NO_STREAMS = Streams(0.0, (), (), {})
