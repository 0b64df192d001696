"""All the streams that one session has room for, whether it uses them or not."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.flows.routes import Routes
from planner.streams.streams import Stream, Streams

# For each receiver, its paths as *wires*: the h symbols come first, and then the slots.
Chains = Mapping[str, list[list[int]]]
_ROUNDING = 1e-7


class Slots:
    """Up to `most` slots on each route, within the `room` in bit/s on each channel.

    start: the chains of the streams as they were given.
    complete: whether no other slot could be of any use.
    """

    def __init__(self, routes: Routes, streams: Streams, room: Floats, most: int) -> None:
        self.routes, self._streams, self.symbols = routes, streams, len(streams.symbols)
        self.room = room / streams.stream_rate + _ROUNDING
        index = {arcs: route for route, arcs in enumerate(routes.arcs)}
        taken = [index[stream.arcs] for stream in streams.streams]
        useful = np.minimum(self.fitting(self.room), self.symbols * len(streams.paths))
        counts = np.maximum(np.minimum(useful, most), np.bincount(taken, minlength=len(routes)))
        problem = routes.problem
        every_arc = problem.hosts is None and len(routes) == len(problem.arcs)
        self.complete = every_arc and bool((counts >= useful).all())
        self.route = np.repeat(np.arange(len(routes)), counts)
        origins = problem.indices(streams.symbols)
        self.tail = np.concatenate([origins, routes.tail[self.route]])
        self.head = np.concatenate([origins, routes.head[self.route]])
        self.sink = dict(
            zip(streams.paths, problem.indices(list(streams.paths)).tolist(), strict=True)
        )
        first, seen, wire = (self.symbols + np.cumsum(counts) - counts).tolist(), Counter[int](), []
        for route in taken:
            wire.append(first[route] + seen[route])
            seen[route] += 1
        self.start: Chains = {
            node: [[symbol, *(wire[n] for n in path)] for symbol, path in enumerate(paths)]
            for node, paths in streams.paths.items()
        }

    def __len__(self) -> int:
        return len(self.tail)

    def fitting(self, room: Floats) -> Ints:
        """How many more streams each route could take, if it alone had this room."""
        usage = self.routes.usage
        each = np.minimum.reduceat(room[usage.indices] / usage.data, usage.indptr[:-1])
        return np.floor(np.clip(each, 0, 1 << 30)).astype(np.int64)

    def left_by(self, wires: Iterable[int]) -> Floats:
        """The room, in streams, that remains on each channel beside these slots."""
        routes = self.route[np.fromiter(wires, np.int64) - self.symbols]
        return self.room - self.routes.usage @ np.bincount(routes, minlength=len(self.routes))

    def coding_nodes(self, chains: Chains) -> set[int]:
        """The nodes at which some slot has several feeds."""
        return {
            int(self.tail[wire]) for wire, before in feeds_of(chains).items() if len(before) > 1
        }

    def as_streams(self, chains: Chains) -> Streams:
        """The slots that these chains use."""
        number = {wire: at for at, wire in enumerate(sorted(feeds_of(chains)))}
        network, arcs = self.routes.problem.network, self.routes.arcs
        used = tuple(Stream.along(network, arcs[self.route[w - self.symbols]]) for w in number)
        paths = {
            node: tuple(tuple(number[wire] for wire in chain[1:]) for chain in chains[node])
            for node in self._streams.paths
        }
        return Streams(self._streams.stream_rate, self._streams.symbols, used, paths)


def feeds_of(chains: Chains) -> dict[int, set[int]]:
    """For each slot in use, the wires that come just before it."""
    feeds = defaultdict(set)
    for own in chains.values():
        for before, after in (pair for chain in own for pair in pairwise(chain)):
            feeds[after].add(before)
    return dict(feeds)


def traced(symbols: int, following: Mapping[int, int]) -> list[list[int]]:
    """One receiver's chains, from the wire that follows each."""
    chains = [[symbol] for symbol in range(symbols)]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains
