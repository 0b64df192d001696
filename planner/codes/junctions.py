"""Most streams only copy. The algebra of a code needs just the others, its *junctions*."""

import math
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csgraph, csr_array

from planner.streams.dependencies import Inputs
from planner.streams.streams import Term


class Junctions:
    """The columns of a code's equations: one for each junction, then one for each symbol.

    numbers: the streams that are not plain copies.
    """

    def __init__(self, symbols: int, inputs: Inputs) -> None:
        self.numbers = [
            number
            for number, terms in enumerate(inputs)
            if len(terms) != 1 or terms[0].coefficient != 1 or terms[0].lag
        ]
        self.count = len(self.numbers)
        self.columns = self.count + symbols
        self._column = {number: column for column, number in enumerate(self.numbers)}
        self._inputs = inputs

    def column(self, term: Term) -> int:
        """The column of the junction or the symbol of which a packet is a copy."""
        copies = []
        while term.kind == "stream" and term.number not in self._column:
            copies.append(term.number)
            term = self._inputs[term.number][0]
        found = self._column[term.number] if term.kind == "stream" else self.count + term.number
        for number in copies:
            self._column[number] = found
        return found

    def in_order(self) -> list[int]:
        """The junctions' columns, each after those whose packet of the same generation it needs."""
        before = {
            column: [self.column(term) for term in self._inputs[number] if not term.lag]
            for column, number in enumerate(self.numbers)
        }
        return [each for each in TopologicalSorter(before).static_order() if each < self.count]


def common_step(inputs: Inputs) -> int:
    """The greatest common divisor of the lags; 0 where there are none."""
    return math.gcd(*(term.lag for terms in inputs for term in terms if term.lag))


def has_cycle(inputs: Inputs) -> bool:
    """Whether some streams wait for one another."""
    stream = [
        n for n, terms in enumerate(inputs) for t in terms if t.kind == "stream" and not t.lag
    ]
    before = [t.number for terms in inputs for t in terms if t.kind == "stream" and not t.lag]
    graph = csr_array((np.ones(len(stream)), (stream, before)), shape=(len(inputs),) * 2)
    components = csgraph.connected_components(graph, connection="strong")[0]
    return bool(components < len(inputs) or graph.diagonal().any())
