"""The code in a saved plan, both ways.

The decoders are read as they were saved, so an edited coefficient shows as wrong bytes. Where
`decoders` has been removed, they are derived again from the coefficients.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, get_args

from pydantic import Field as Key

from planner.codes.code import Code, Rlnc
from planner.codes.decoding import Combinations, Decoder
from planner.common.documents import Document, Part
from planner.common.errors import InputError, require
from planner.common.limits import MAX_GENERATION, MAX_LAG
from planner.fields.field import Field
from planner.streams.streams import Streams, Term, TermKind

_Generations = Annotated[int, Key(ge=0, le=MAX_LAG)]
_Terms = list[dict[str, Annotated[int, Key(le=MAX_LAG)]]]


class _Stream(Part):
    tail: str = Key(alias="from")
    head: str = Key(alias="to")
    inputs: _Terms


class _Decoder(Part):
    delay: _Generations
    symbols: list[_Terms]
    state: list[_Terms]


class SavedCode(Part):
    """What `describe_code` writes, less what follows from the rest."""

    method: str
    field: int
    polynomial: int
    generation: int | None = Key(None, ge=1, le=MAX_GENERATION)
    symbols: list[str] = Key(default_factory=list)
    streams: list[_Stream] = Key(default_factory=list)
    receivers: dict[str, list[int]] = Key(default_factory=dict)
    restart: _Generations = 0
    shared_flush: _Generations = 0
    decoders: dict[str, _Decoder | None] | None = None


def describe_code(code: Code | Rlnc) -> Document:
    """The coefficients, and what follows from them."""
    document: Document = {"method": code.method, "field": code.field.k}
    document["polynomial"] = code.field.polynomial
    if isinstance(code, Rlnc):
        return document | {"generation": code.generation, "header_bytes": code.header_size}
    streams = code.streams
    document |= {"shared_flush": code.shared_flush} if streams.owners else {}
    return document | {
        "symbols": [*streams.symbols],
        "streams": [
            {"from": stream.tail, "to": stream.head}
            | ({"via": [*stream.via]} if stream.via else {})
            | {"inputs": _describe_terms(terms)}
            for stream, terms in zip(streams.streams, code.inputs, strict=True)
        ],
        "receivers": {
            node: [term.number for term in code.received(node) if term.kind == "stream"]
            for node in streams.paths
        },
        "coding_nodes": [*code.coding_nodes],
        "lagged_streams": [*code.lagged_streams],
        "lacking_rank": [*code.lacking_rank],
        "restart": code.restart,
        "decoders": {
            node: decoder
            and {
                "delay": decoder.delay,
                "symbols": [*map(_describe_terms, decoder.symbols)],
                "state": [*map(_describe_terms, decoder.state)],
            }
            for node, decoder in code.decoders.items()
        },
    }


def _describe_terms(terms: Sequence[Term]) -> list[Document]:
    return [
        {term.kind: term.number, "coefficient": term.coefficient}
        | ({"lag": term.lag} if term.lag or term.kind == "stream" else {})
        for term in terms
    ]


def read_code(streams: Streams, saved: SavedCode) -> Code | Rlnc:
    """Undo `describe_code`."""
    field = Field(saved.field)
    require(
        saved.polynomial == field.polynomial, "polynomial", saved.polynomial, f"{field.polynomial}"
    )
    if saved.generation:
        return Rlnc(field, saved.generation)
    inputs = _combinations([stream.inputs for stream in saved.streams])
    if saved.decoders is None:
        code = Code.from_inputs(saved.method, field, streams, inputs)
    else:
        named = list(saved.decoders)
        require(set(named) == set(streams.paths), "decoders", named, "one for each receiver")
        decoders = {
            node: Decoder(_combinations(each.symbols), _combinations(each.state), each.delay)
            if each
            else None
            for node, each in saved.decoders.items()
        }
        code = Code(saved.method, field, streams, inputs, decoders)
    code = replace(code, shared_flush=saved.shared_flush)
    require(
        not 0 < saved.restart <= code.flush, "restart", saved.restart, f"0, or above {code.flush}"
    )
    derived = describe_code(code)
    ends = [(stream.tail, stream.head) for stream in streams.streams]
    if (saved.symbols, saved.receivers, [(each.tail, each.head) for each in saved.streams]) != (
        derived["symbols"],
        derived["receivers"],
        ends,
    ):
        raise InputError(
            "its symbols, receivers and streams' ends must stay as the routing has them. Edit only "
            "the inputs, or pin other paths in the scenario."
        )
    return replace(code, restart=saved.restart)


def _combinations(saved: list[_Terms]) -> Combinations:
    return tuple(tuple(map(_term, terms)) for terms in saved)


def _term(saved: dict[str, int]) -> Term:
    kinds = [kind for kind in get_args(TermKind) if kind in saved]
    known = len(kinds) == 1 and saved.keys() <= {*kinds, "coefficient", "lag"}
    require(
        known and "coefficient" in saved, "An input", saved, 'like {"stream": 0, "coefficient": 1}'
    )
    return Term(kinds[0], saved[kinds[0]], saved["coefficient"], saved.get("lag", 0))
