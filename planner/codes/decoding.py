"""Finding each receiver's decoder of least delay, in the way that suits the code."""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.codes.decoder import Decoder, combinations
from planner.codes.state_decoder import state_decoder
from planner.codes.system import LinearSystem
from planner.codes.transfer import Kernels, decoding_delay
from planner.common.watch import UNWATCHED, Watch
from planner.fields.field import Field
from planner.fields.matrices import identity, row_reduce
from planner.fields.polynomials import LANE, valuation
from planner.fields.rational import RationalFunction, Row, TooMuchWorkError
from planner.streams.dependencies import Inputs
from planner.streams.streams import Streams, Term


def find_decoders(
    field: Field, streams: Streams, inputs: Inputs, or_states: bool = True, watch: Watch = UNWATCHED
) -> dict[str, Decoder | None]:
    """A decoder for each receiver, or None where its arrivals do not determine the symbols.

    Uneven lags are undone by filters. If those are too large, `or_states` falls back on the
    state-space form, and otherwise `TooMuchWorkError` is raised.
    """
    if streams.names:
        return _decoders_from_all(field, streams, inputs)
    lags = {term.lag for terms in inputs for term in terms if term.lag}
    if len(lags) > 1:  # the state would hold every packet on the way round the loops
        try:
            return _filter_decoders(field, streams, inputs, watch)
        except TooMuchWorkError:
            if not or_states:
                raise
    system = LinearSystem(field, streams, inputs)
    decoder = state_decoder if lags else scalar_decoder
    return {node: decoder(system, streams.arrivals(node)) for node in watch.each(streams.paths)}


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


def _filter_decoders(
    field: Field, streams: Streams, inputs: Inputs, watch: Watch
) -> dict[str, Decoder | None]:
    """Decoders that apply D^L × the inverse of the transfer matrix, as recursive filters."""
    kernels = Kernels(field, streams, inputs)
    decoders: dict[str, Decoder | None] = dict.fromkeys(streams.paths)
    for node in watch.each(streams.paths):
        arrivals = streams.arrivals(node)
        if inverse := kernels.inverse(arrivals)[1]:
            unmixings = [(decoding_delay([row]), row) for row in inverse]
            decoders[node] = filter_decoder(unmixings, dict(enumerate(arrivals)))
    return decoders


def _decoders_from_all(field: Field, streams: Streams, inputs: Inputs) -> dict[str, Decoder | None]:
    """For a code that was given, whose receivers may need more than the ends of their paths."""
    kernels, decoders = Kernels(field, streams, inputs), {}
    for node in streams.paths:
        held = [Term("symbol", n) for n, at in enumerate(streams.symbols) if at == node]
        held += [Term("stream", n) for n, each in enumerate(streams.streams) if each.head == node]
        found = kernels.unmixings(held, streams.own)
        decoders[node] = filter_decoder(found, dict(enumerate(held))) if found else None
    return decoders


def filter_decoder(unmixings: Sequence[tuple[int, Row]], packets: Mapping[int, Term]) -> Decoder:
    """From each symbol's look-ahead and weights: it waits as long as the slowest symbol must."""
    delay = max(ahead for ahead, _ in unmixings)
    sums = (
        recursive_filter(Term("decoded", at), weights, packets, delay)
        for at, (_, weights) in enumerate(unmixings)
    )
    return Decoder(tuple(sums), delay=delay)


def recursive_filter(
    output: Term, row: Row, packets: Mapping[int, Term], delay: int = 0
) -> tuple[Term, ...]:
    """D^delay × a row × the packets of its columns, as terms that may take earlier outputs.

    With a common denominator 1 + q(D): output = q(D) output + the numerators × the packets.
    """
    if not row:
        return ()
    common = _common_denominator(row)
    terms = [output._replace(coefficient=c, lag=lag) for lag, c in common.powers(common.top)[1:]]
    for at, entry in sorted(row.items()):
        cleared, (kind, number, _, _) = entry * common, packets[at]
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
