"""A coded network as a linear system: x' = Ax + Bu and y = Cx + Du.

u is a generation's symbols, x the packets that are held back for a lag, and y what a receiver
gets. A code without memory has no x. One step is `step` generations, the greatest common divisor
of the lags: so many independent copies of the system run interleaved.
"""

from collections.abc import Iterator, Sequence

from planner.codes.junctions import Junctions, common_step
from planner.common.arrays import Elements
from planner.common.errors import InputError
from planner.fields.field import Field, multiply
from planner.fields.matrices import product, zeros
from planner.streams.dependencies import Inputs
from planner.streams.streams import Streams, Term

_MAX_STATES = 4096


class LinearSystem:
    """Every packet of a generation as a vector over (u, x)."""

    def __init__(self, field: Field, streams: Streams, inputs: Inputs) -> None:
        self.field = field
        self.symbols = len(streams.symbols)
        lagged = [term for terms in inputs for term in terms if term.lag]
        self.step = common_step(inputs) or 1
        self._states = self._number_states(lagged)
        self.junctions = junctions = Junctions(self.symbols, inputs)
        self._width = self.symbols + len(self._states)
        self._mixed = zeros(junctions.count, self._width)
        for column in junctions.in_order():
            for term in inputs[junctions.numbers[column]]:
                self._add(self._mixed[column], term)
        later = [term._replace(lag=term.lag - self.step) for term in self._states]
        self.b, self.a = self.split(later)

    def _number_states(self, lagged: Sequence[Term]) -> dict[Term, int]:
        states: dict[Term, int] = {}
        for term in lagged:
            for lag in range(self.step, term.lag + 1, self.step):
                states.setdefault(Term(term.kind, term.number, 1, lag), len(states))
                if len(states) > _MAX_STATES:
                    raise InputError(
                        f"The code's lags need more than {_MAX_STATES:,} states to decode. "
                        "Lag fewer streams, and make the lags multiples of one number."
                    )
        return states

    def _add(self, vector: Elements, term: Term) -> None:
        if term.lag:
            vector[self.symbols + self._states[term._replace(coefficient=1)]] ^= term.coefficient
        elif (column := self.junctions.column(term)) >= self.junctions.count:
            vector[column - self.junctions.count] ^= term.coefficient
        elif term.coefficient == 1:
            vector ^= self._mixed[column]
        else:
            vector ^= multiply(self.field, term.coefficient, self._mixed[column])

    def split(self, terms: Sequence[Term]) -> tuple[Elements, Elements]:
        """The terms' vectors as two matrices: over the symbols, and over the state."""
        vectors = zeros(len(terms), self._width)
        for vector, term in zip(vectors, terms, strict=True):
            self._add(vector, term)
        return vectors[:, : self.symbols], vectors[:, self.symbols :]

    def responses(self, terms: Sequence[Term]) -> Iterator[tuple[Elements, Elements]]:
        """How u and x show in these terms after 0, 1, 2… steps: (D, C), (CB, CA), (CAB, CA²)…"""
        from_symbols, from_state = self.split(terms)
        while True:
            yield from_symbols, from_state
            from_symbols = product(self.field, from_state, self.b)
            from_state = product(self.field, from_state, self.a)

    def response(self, terms: Sequence[Term], lag: int) -> Elements:
        """How a generation's symbols show in these terms `lag` generations later."""
        steps, between = divmod(lag, self.step)
        if between or lag < 0:
            return zeros(len(terms), self.symbols)
        responses = self.responses(terms)
        for _ in range(steps):
            next(responses)
        return next(responses)[0]
