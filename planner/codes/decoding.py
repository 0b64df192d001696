"""Finding each receiver's decoder of least delay, in the way that suits the code."""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.codes.decoder import Decoder, combinations
from planner.codes.state_decoder import state_decoder
from planner.codes.system import LinearSystem
from planner.codes.transfer import Kernels, decoding_delay
from planner.fields.field import Field
from planner.fields.matrices import identity, row_reduce
from planner.fields.polynomials import LANE, valuation
from planner.fields.rational import RationalFunction, Row, TooMuchWorkError
from planner.streams.dependencies import Inputs
from planner.streams.streams import Streams, Term


def find_decoders(
    field: Field, streams: Streams, inputs: Inputs, or_states: bool = True
) -> dict[str, Decoder | None]:
    """A decoder for each receiver, or None where its arrivals do not determine the symbols.

    Uneven lags are undone by filters. If those are too large, `or_states` falls back on the
    state-space form, and otherwise `TooMuchWorkError` is raised.
    """
    lags = {term.lag for terms in inputs for term in terms if term.lag}
    if len(lags) > 1:  # the state would hold every packet on the way round the loops
        try:
            return _filter_decoders(field, streams, inputs)
        except TooMuchWorkError:
            if not or_states:
                raise
    system = LinearSystem(field, streams, inputs)
    decoder = state_decoder if lags else scalar_decoder
    return {node: decoder(system, streams.arrivals(node)) for node in streams.paths}


def scalar_decoder(system: LinearSystem, arrivals: Sequence[Term]) -> Decoder | None:
    """For a code without memory. Only the symbols that do not arrive plain are solved for."""
    plain: dict[int, Term] = {}
    mixed = []
    for term in arrivals:
        if (symbol := system.junctions.column(term) - system.junctions.count) >= 0:
            plain.setdefault(symbol, term)
        else:
            mixed.append(term)
    found: dict[int, tuple[Term, ...]] = {symbol: (term,) for symbol, term in plain.items()}
    if unknown := [symbol for symbol in range(system.symbols) if symbol not in plain]:
        vectors, size = system.split(mixed)[0], len(unknown)
        rows = np.hstack([vectors[:, unknown], identity(len(mixed)), vectors[:, list(plain)]])
        if len(row_reduce(system.field, rows, size)) < size:
            return None
        solved = combinations(rows[:size, size:], [*mixed, *plain.values()])
        found.update(zip(unknown, solved, strict=True))
    return Decoder(tuple(found[symbol] for symbol in range(system.symbols)))


def _filter_decoders(field: Field, streams: Streams, inputs: Inputs) -> dict[str, Decoder | None]:
    """Decoders that apply D^L × the inverse of the transfer matrix, as recursive filters."""
    kernels = Kernels(field, streams, inputs)
    decoders: dict[str, Decoder | None] = dict.fromkeys(streams.paths)
    for node in streams.paths:
        arrivals = streams.arrivals(node)
        if inverse := kernels.inverse(arrivals)[1]:
            delay = decoding_delay(inverse)
            sums = (_filter(at, row, arrivals, delay) for at, row in enumerate(inverse))
            decoders[node] = Decoder(tuple(sums), delay=delay)
    return decoders


def _filter(symbol: int, row: Row, arrivals: Sequence[Term], delay: int) -> tuple[Term, ...]:
    """With a common denominator 1 + q(D): u = q(D) u + the numerators × the arrivals."""
    common = _common_denominator(row)
    terms = [Term("decoded", symbol, c, lag) for lag, c in common.powers(common.top)[1:]]
    for at, entry in sorted(row.items()):
        cleared, (kind, number, _, _) = entry * common, arrivals[at]
        shift = delay - valuation(cleared.bottom) * cleared.step
        terms += [Term(kind, number, c, lag + shift) for lag, c in cleared.powers(cleared.top)]
    return tuple(terms)


def _common_denominator(row: Mapping[int, RationalFunction]) -> RationalFunction:
    """The least common multiple of the denominators, without their factors of D."""
    first = next(iter(row.values()))
    common = RationalFunction(first.field, 1, 1, first.step)
    for entry in row.values():
        bottom = (entry * common).bottom
        common *= RationalFunction(first.field, bottom >> LANE * valuation(bottom), 1, first.step)
    return common
