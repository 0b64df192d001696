"""Changing a session's receivers while the streams of the others stay as they are.

A receiver needs a path for each symbol, and its paths share no stream. Those that it lacks are a
cheapest flow, in which running streams are nearly free and new ones take the room that is left.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.flows.graph import ArcCosts, cheapest_flow, digraph
from planner.flows.problem import Problem
from planner.streams.streams import Path, Stream, Streams

_SLACK = 1e-7  # the share by which rounding errors may overfill something
# Beside a new stream's cost of about 1 an arc. Reuse costs a little, to tap near the source.
_REUSE, _MIXING = 1e-4, 1e4


class Vacancies(NamedTuple):
    """How many more streams fit on each arc, out of each node, and into each node."""

    arcs: Floats
    uploads: Floats
    downloads: Floats


class Room:
    """Books streams against a problem's channels: those of the links and of the nodes' limits."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.network = problem, problem.network
        self.tail, self.head = problem.tail, problem.head
        self._whole = np.append(problem.capacity, np.inf)  # the last stands for no limit
        self._used = np.zeros(len(self._whole))

    def try_to_take(self, streams: Sequence[Stream], rate: float) -> bool:
        """Book streams of this rate, if they fit."""
        before = self._used.copy()
        self.take(streams, rate)
        if not (fits := bool((self._used <= self._whole * (1 + _SLACK)).all())):
            self._used = before
        return fits

    def take(self, streams: Iterable[Stream], rate: float) -> None:
        """Book streams of this rate, or with a negative rate give them back."""
        survival, arcs, delivered = self._problem.survival, [], []
        for stream in streams:
            needed = rate
            for arc in reversed(stream.arcs):  # a router cannot make up for what is lost after it
                arcs.append(arc)
                delivered.append(needed)
                needed /= survival[arc] or 1.0
        amounts = self._problem.amounts[arcs] * np.reshape(delivered, (-1, 1))
        np.add.at(self._used, self._problem.drawn[arcs], amounts)

    def highest_rate(self, streams: Sequence[Stream]) -> float:
        """The highest rate at which these streams would fit too."""
        alone = Room(self._problem)
        alone.take(streams, 1.0)
        taken = alone._used > 0
        return float(((self._whole - self._used)[taken] / alone._used[taken]).min(initial=np.inf))

    def vacancies(self, rate: float, cautious: bool) -> Vacancies:
        """For streams of this rate.

        What a stream takes of an upload depends on the loss of its link. A `cautious` count assumes
        the node's worst link, and the other its best.
        """
        problem, size = self._problem, len(self.network.nodes)
        spare = np.maximum(self._whole * (1 + _SLACK / 2) - self._used, 0) / rate
        link, upload, download = (spare[problem.drawn] / np.maximum(problem.amounts, 1)).T
        arcs = np.floor(np.minimum(link, np.minimum(upload, download))) * (self.tail != self.head)
        tail, head, usable = self.tail[arcs > 0], self.head[arcs > 0], arcs > 0
        uploads, downloads = np.full(size, np.inf if cautious else 0.0), np.zeros(size)
        (np.minimum if cautious else np.maximum).at(uploads, tail, upload[usable])
        downloads[head] = download[usable]
        return Vacancies(arcs, np.floor(uploads), np.floor(downloads))


class Graft:
    """One session's streams, pruned to these receivers, and to the `hosts` that still copy."""

    def __init__(
        self, old: Streams, receivers: Sequence[str], hosts: Container[str] | None
    ) -> None:
        self._old, self._hosts = old, hosts
        self._paths: dict[str, dict[int, Path]] = {node: {} for node in receivers}
        gone = {n for n, each in enumerate(old.streams) if not self._copies(each.head)}
        for node, own in self._paths.items():
            paths = enumerate(old.paths.get(node, ()))
            own.update((symbol, path) for symbol, path in paths if gone.isdisjoint(path))
        self._streams = list(old.streams)
        # The steps that paths take from a symbol, as ~symbol, or from a stream, to a stream.
        self._steps: dict[tuple[int, int], None] = {}
        for own in self._paths.values():
            self._note_steps(own)

    @property
    def running(self) -> list[int]:
        """The numbers of the streams in use. Those of the old plan come first, under their own."""
        return sorted({stream for _, stream in self._steps})

    def streams(self) -> Streams:
        """The streams so far, numbered afresh, with the receivers that have all their paths."""
        number, symbols = {old: new for new, old in enumerate(self.running)}, self._old.symbols
        paths = {
            node: tuple(tuple(number[n] for n in own[symbol]) for symbol in range(len(symbols)))
            for node, own in self._paths.items()
            if len(own) == len(symbols)
        }
        streams = tuple(self._streams[n] for n in number)
        return Streams(self._old.stream_rate, symbols, streams, paths)

    def grow(self, room: Room, cost: Floats, may_mix: bool) -> bool:
        """Give every receiver the paths that it lacks, and book them; False if they do not fit.

        may_mix: whether a running stream may take a new input, where copies alone will not do.
        """
        lacking = [node for node, own in self._paths.items() if len(own) < len(self._old.symbols)]
        return all(self._serve(node, room, cost, may_mix) for node in lacking)

    def _serve(self, receiver: str, room: Room, cost: Floats, may_mix: bool) -> bool:
        rate, count = self._old.stream_rate, len(self._streams)
        for cautious in (False, True):
            vacancies = room.vacancies(rate, cautious)
            found = self._cheapest_paths(receiver, room, vacancies, cost, may_mix)
            if found is None:
                return False
            if room.try_to_take(self._streams[count:], rate):
                self._paths[receiver] |= found
                self._note_steps(found)
                return True
            del self._streams[count:]
        return False

    def _cheapest_paths(
        self, receiver: str, room: Room, vacancies: Vacancies, cost: Floats, may_mix: bool
    ) -> dict[int, Path] | None:
        """The vertices are each node with its upload and download, and each stream's two ends."""
        index, symbols, own = room.network.node_index, self._old.symbols, self._paths[receiver]
        nodes, count = len(index), len(self._streams)
        node, upload, download = np.arange(3 * nodes).reshape(3, nodes)
        start, end = 3 * nodes + np.arange(2 * count).reshape(2, count)
        root = 3 * nodes + 2 * count + len(symbols)
        output = np.arange(3 * nodes + count, root)  # of each stream, and then of each ~symbol
        wanted = np.array([symbol for symbol in range(len(symbols)) if symbol not in own])
        taken = {stream for path in own.values() for stream in path}
        free = np.array([n for n in self.running if n not in taken], dtype=np.int64)
        before, after = np.array(list(self._steps), dtype=np.int64).reshape(-1, 2).T
        tails = [index[self._streams[n].tail] for n in free]
        heads = [index[self._streams[n].head] for n in free]

        edges = _Edges()
        edges.add(upload[room.tail], download[room.head], vacancies.arcs, cost)
        edges.add(start[free], end[free], 1, _REUSE)
        edges.add(node, upload, vacancies.uploads)
        edges.add(download, node, vacancies.downloads)
        edges.add(root, output[~wanted])
        edges.add(output[~wanted], [index[symbols[symbol]] for symbol in wanted])
        edges.add(output[before], start[after])
        edges.add(end[free], heads)
        if may_mix:
            edges.add(tails, start[free], 1, _MIXING)
        walks = edges.walks(root, index[receiver], output[~wanted])
        if walks is None:
            return None
        paths = (tuple(self._along(walk, room, free)) for walk in walks)
        return dict(zip(wanted.tolist(), paths, strict=True))

    def _along(self, walk: list[int], room: Room, free: Ints) -> Iterator[int]:
        """The streams of a walk. Its first edges are the arcs, and the next the `free` streams."""
        arcs: list[int] = []
        for edge in walk:
            if edge < len(room.tail):
                arcs.append(edge)
                if self._copies(room.network.ends(edge)[1]):
                    self._streams.append(Stream.along(room.network, arcs))
                    arcs = []
                    yield len(self._streams) - 1
            elif edge < len(room.tail) + len(free):
                yield int(free[edge - len(room.tail)])

    def _copies(self, node: str) -> bool:
        return self._hosts is None or node in self._hosts

    def _note_steps(self, paths: dict[int, Path]) -> None:
        for symbol, path in paths.items():
            self._steps.update(dict.fromkeys(pairwise((~symbol, *path))))


class _Edges:
    """A graph that is put together in groups of edges, which are numbered in that order."""

    def __init__(self) -> None:
        self._groups: list[Sequence[Floats]] = []

    def add(
        self,
        tail: Ints | list[int] | int,
        head: Ints | list[int],
        room: Floats | float = 1,
        cost: Floats | float = 0.0,
    ) -> None:
        self._groups.append(np.broadcast_arrays(tail, head, room, cost))

    def walks(self, root: int, sink: int, firsts: Ints) -> list[list[int]] | None:
        """A cheapest flow of a unit through each of `firsts`, as the edges from there onward."""
        tail, head, room, cost = map(np.concatenate, zip(*self._groups, strict=True))
        tail, head = tail.astype(np.int64), head.astype(np.int64)
        used = np.flatnonzero(room > 0)
        graph = digraph(root + 1, tail[used], head[used])
        room = np.minimum(room[used], float(len(firsts)))
        costs = ArcCosts(room, np.zeros(len(used)), cost[used], cost[used])
        flow = np.rint(cheapest_flow(graph, costs, root, sink, float(len(firsts))))
        leaving = defaultdict(list)
        for edge in np.repeat(used, flow.astype(np.int64)).tolist():
            leaving[tail[edge]].append(edge)
        if len(leaving[root]) < len(firsts):
            return None
        walks: list[list[int]] = []
        for vertex in firsts:
            walks.append([])
            while vertex != sink:
                walks[-1].append(leaving[vertex].pop())
                vertex = head[walks[-1][-1]]
        return walks
