"""From the lines of `coding.code` to streams on the network, each with its global kernel."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from planner.codes.written.notation import Parser, common_power, row_text, tokens_of
from planner.common.code_lines import CodeLine
from planner.common.errors import InputError, located, some_of
from planner.fields.field import Field
from planner.fields.polynomials import monomial
from planner.fields.rational import Budget, RationalFunction, Row
from planner.network.network import Network
from planner.network.session import Session
from planner.network.symbols import Symbol, symbols_of
from planner.streams.streams import Stream

_LONGEST_SHOWN = 120  # characters of a kernel in a message


class Carrier(NamedTuple):
    """A stream, what it carries, and the place where that was written."""

    stream: Stream
    kernel: Row
    place: str


@dataclass(frozen=True)
class WrittenCode:
    """A code by its global kernels alone. Every power of D in them is a multiple of `step`."""

    field: Field
    symbols: Sequence[Symbol]
    carriers: Sequence[Carrier]
    step: int = 1

    def delay(self, steps: int) -> RationalFunction:
        """D^(steps × step)."""
        return RationalFunction(self.field, monomial(1, steps), 1, self.step)

    def text(self, kernel: Row) -> str:
        """A kernel for a message."""
        text = row_text(kernel, [symbol.name for symbol in self.symbols])
        return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…"

    def holdings(self, node: str) -> str:
        """All that a node has, for a message."""
        held = [f"its own {each.name}" for each in self.symbols if each.node == node]
        held += [
            f"{self.text(kernel)} (from {stream.tail})"
            for stream, kernel, _ in self.carriers
            if stream.head == node
        ]
        return some_of(held, 12) or "nothing"


def read_lines(
    network: Network,
    sessions: Sequence[Session],
    lines: Sequence[CodeLine],
    field: Field,
    budget: Budget,
) -> WrittenCode:
    """Parse each line, and lay its stream on the network."""
    symbols, ways, texts = symbols_of(sessions), Ways(network, sessions), []
    for line in lines:
        with located(line.place):
            texts.append(tokens_of(line[-1]))
    step, carriers = common_power(texts), []
    parser = Parser({each.name: n for n, each in enumerate(symbols)}, field, step, budget)
    for line, tokens in zip(lines, texts, strict=True):
        with located(line.place):
            stream = ways.lay(line[:-1])
            with _quoting(line[-1]):
                carriers.append(Carrier(stream, parser.kernel(tokens), line.place))
    return WrittenCode(field, symbols, carriers, step)


@contextmanager
def _quoting(text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {text[:60]!r}{'…' * (len(text) > 60)}, {error}") from None


class Ways:
    """Lays streams along their nodes. Of parallel links, each takes the one with most room."""

    def __init__(self, network: Network, sessions: Sequence[Session]) -> None:
        self._network, self._crowd = network, Counter[int]()
        self._arcs: dict[tuple[str, str], list[int]] = defaultdict(list)
        for arc in usable_arcs(network):
            self._arcs[network.ends(arc)].append(arc)
        members = (node for session in sessions for node in session.members)
        self._hosts = {*(network.nodes if network.hosts is None else network.hosts), *members}

    def lay(self, nodes: Sequence[str]) -> Stream:
        """A stream from the first node to the last, which those between only pass on."""
        for node in nodes:
            self._network.require_node(node)
        for node in (nodes[0], nodes[-1]):
            if node not in self._hosts:
                raise InputError(
                    f"{node!r} is a router of the overlay, where no stream can start or end. "
                    f"Write the whole way between two hosts, as in [A, {node}, B, x]."
                )
        return Stream.along(self._network, [*map(self._emptiest, pairwise(nodes))])

    def _emptiest(self, ends: tuple[str, str]) -> int:
        network, (tail, head) = self._network, ends

        def room(arc: int) -> float:
            link = network.links[arc // 2]
            delivered = link.capacity * (1 - link.losses[arc % 2]) * (1 - link.background)
            return delivered / (self._crowd[network.channel(arc)] + 1)

        if not self._arcs.get(ends):
            heads = [to for start, to in self._arcs if start == tail]
            raise InputError(
                f"no link carries anything from {tail!r} to {head!r}. "
                + (f"{tail!r} can send to {some_of(heads, 8)}." if heads else "Add one.")
            )
        arc = max(self._arcs[ends], key=room)
        self._crowd[network.channel(arc)] += 1
        return arc


def usable_arcs(network: Network) -> list[int]:
    """The arcs that can carry something to another node."""
    return [
        2 * number + back
        for number, link in enumerate(network.links)
        if link.capacity and link.tail != link.head
        for back in range(1 if link.duplex == "one-way" else 2)
    ]
