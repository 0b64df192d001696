"""The rules that every code obeys, whoever made it: above all, a node uses only what it has."""

from collections.abc import Mapping, Sequence

from planner.codes.decoder import Decoder
from planner.common.errors import InputError, require
from planner.fields.field import Field
from planner.streams.dependencies import Inputs, find_cycle, nodes_along, waits_for
from planner.streams.streams import Streams, Term


def check_inputs(streams: Streams, field: Field, inputs: Inputs) -> None:
    """Raise an `InputError` unless nodes could send these combinations."""
    count = len(streams.streams)
    require(len(inputs) == count, "The number of combinations", len(inputs), f"{count}")
    sizes = {"symbol": len(streams.symbols), "stream": count}
    for number, (stream, terms) in enumerate(zip(streams.streams, inputs, strict=True)):
        _check_terms(streams, field, f"Stream {number}", stream.tail, terms, sizes)
    if cycle := find_cycle(waits_for(inputs)):
        raise InputError(
            f"The streams along {' → '.join(nodes_along(streams, cycle[:-1]))} each wait for the "
            "one before. Give one of those inputs a lag."
        )


def check_decoder(streams: Streams, field: Field, receiver: str, decoder: Decoder) -> None:
    """Raise an `InputError` unless the receiver could run this decoder."""
    place, count = f"The decoder of {receiver!r}", len(streams.symbols)
    require(len(decoder.symbols) == count, f"{place}: symbols", len(decoder.symbols), f"{count}")
    require(decoder.delay >= 0, f"{place}: delay", decoder.delay, "0 or more")
    sizes = {"symbol": count, "stream": len(streams.streams)}
    sizes |= {"decoded": count, "state": len(decoder.state)}
    for terms in (*decoder.symbols, *decoder.state):
        _check_terms(streams, field, place, receiver, terms, sizes)


def _check_terms(
    streams: Streams,
    field: Field,
    place: str,
    node: str,
    terms: Sequence[Term],
    sizes: Mapping[str, int],
) -> None:
    for term in terms:
        if not 0 <= term.number < sizes.get(term.kind, 0):
            fault = "which does not exist. Use one that does"
        elif term.kind in ("symbol", "stream") and streams.holder(term) != node:
            fault = f"which is at {streams.holder(term)!r}. Use only what {node!r} has"
        elif not 0 <= term.coefficient < field.order:
            fault = f"times {term.coefficient}. In {field}, use 0 to {field.order - 1}"
        elif term.lag < 0:
            fault = f"with a lag of {term.lag}. Use a lag of 0 or more"
        else:
            continue
        raise InputError(f"{place} takes {term.kind} {term.number}, {fault}.")
