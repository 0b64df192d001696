"""What a scalar linear code on given streams must satisfy, as constraints on global kernels.

A node may mix all that it has, and a receiver may decode from all that reaches it, whatever the
planned paths say. A stream whose node has only one packet to send is a copy. Every other stream is
a *variable*, whose value is a vector over the symbols.
"""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter

from planner.streams.dependencies import find_cycle, stream_order
from planner.streams.streams import Streams, Term

_MOST_SLACK = 2  # a cut with more packets to spare rarely rules anything out
_MOST_CUTS = 16  # for each receiver


class Constraints:
    """Packets are numbered: the h symbols, and then the variables in the order to assign them.

    held: for each node, the symbols and streams that it has.
    packet: for each of those, the symbol or the variable of which it is a copy.
    inputs: for each variable, the packets that its node has.
    cuts: for each variable, sets of packets with it that must have full rank.
    """

    def __init__(self, streams: Streams) -> None:
        self.streams, self.symbols = streams, len(streams.symbols)
        self.held: dict[str, list[Term]] = defaultdict(list)
        for number, node in enumerate(streams.symbols):
            self.held[node].append(Term("symbol", number))
        for number, stream in enumerate(streams.streams):
            self.held[stream.head].append(Term("stream", number))
        self.packet = {Term("symbol", number): number for number in range(self.symbols)}
        self.node: dict[int, str] = {}
        for number in self._order():
            tail = streams.streams[number].tail
            offered = {self.packet.get(term, -1) for term in self.held[tail]}
            if len(offered) > 1 or -1 in offered:
                offered = {self.symbols + len(self.node)}
                self.node[min(offered)] = tail
            self.packet[Term("stream", number)] = min(offered)
        self._at = {
            node: frozenset(map(self.packet.__getitem__, own)) for node, own in self.held.items()
        }
        self.inputs = {variable: self._at[node] for variable, node in self.node.items()}
        self.cuts: dict[int, list[frozenset[int]]] = defaultdict(list)
        for cut in dict.fromkeys(cut for node in streams.paths for cut in self._cuts_before(node)):
            for packet in cut:
                self.cuts[packet].append(cut)
        self._needs = {self._at[node] for node in streams.paths}

    def interchangeable(self, first: int, second: int) -> bool:
        """Whether swapping two variables' values turns every code into a code."""
        pair = {first, second}
        return (
            self.node[first] == self.node[second]
            and all(len(pair & each) != 1 for each in self.inputs.values())
            and all(each ^ pair in self._needs for each in self._needs if len(pair & each) == 1)
        )

    def _order(self) -> list[int]:
        """Node by node where the arcs have no cycle; else in the order of the dependencies."""
        streams = self.streams.streams
        if find_cycle(before := self._predecessors()):
            return stream_order(self.streams.feeds)
        place = {node: at for at, node in enumerate(TopologicalSorter(before).static_order())}
        return sorted(range(len(streams)), key=lambda number: place[streams[number].tail])

    def _predecessors(self) -> dict[str, list[str]]:
        before = defaultdict(list)
        for stream in self.streams.streams:
            before[stream.head].append(stream.tail)
        return before

    def _cuts_before(self, receiver: str) -> Iterator[frozenset[int]]:
        """What the receiver has; then, again and again, with a node's inputs for its outputs."""
        cut, wanted = self._at[receiver], _MOST_CUTS
        yield cut
        while (latest := max(cut)) >= self.symbols and wanted:
            node, wanted = self.node[latest], wanted - 1
            if max(self._at[node]) >= latest:
                return  # the arcs have a cycle here
            cut = frozenset(each for each in cut if self.node.get(each) != node) | self._at[node]
            if len(cut) <= self.symbols + _MOST_SLACK:
                yield cut
