"""Codes: what every stream carries, and how every receiver undoes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from planner.codes.checks import check_decoder, check_inputs
from planner.codes.decoder import Decoder, find_decoder
from planner.codes.system import LinearSystem
from planner.common.errors import InputError, did_you_mean
from planner.fields.field import Field
from planner.fields.matrices import zeros
from planner.streams.streams import Streams, Term


@dataclass(frozen=True)
class Code:
    """A linear code with fixed coefficients.

    inputs: for each stream, the terms whose sum it carries.
    decoders: for each receiver, its decoder, or None where it lacks rank.
    restart: a code with memory on lossy links clears it after this many generations; else 0.
    """

    method: str
    field: Field
    streams: Streams
    inputs: tuple[tuple[Term, ...], ...]
    decoders: Mapping[str, Decoder | None]
    restart: int = 0

    def __post_init__(self) -> None:
        check_inputs(self.streams, self.field, self.inputs)
        for receiver, decoder in self.decoders.items():
            if decoder:
                check_decoder(self.streams, self.field, receiver, decoder)

    def __repr__(self) -> str:
        return f"<Code: {self.method} over {self.field}, {len(self.coding_nodes)} nodes code>"

    @classmethod
    def from_inputs(
        cls, method: str, field: Field, streams: Streams, inputs: Sequence[Sequence[Term]]
    ) -> Code:
        """Complete a choice of coefficients with the receivers' decoders."""
        check_inputs(streams, field, inputs)
        kept = tuple(
            tuple(Term(kind, int(number), int(c), int(lag)) for kind, number, c, lag in terms if c)
            for terms in inputs
        )
        system = LinearSystem(field, streams, kept)
        decoders = {node: find_decoder(system, streams.arrivals(node)) for node in streams.paths}
        return cls(method, field, streams, kept, decoders)

    @property
    def coding_nodes(self) -> tuple[str, ...]:
        """The nodes that really code: some stream of theirs mixes several inputs."""
        mixed = zip(self.streams.streams, self.inputs, strict=True)
        return tuple(dict.fromkeys(stream.tail for stream, terms in mixed if len(terms) > 1))

    @property
    def lagged_streams(self) -> tuple[int, ...]:
        """The streams that use a packet of an earlier generation."""
        return tuple(n for n, terms in enumerate(self.inputs) if any(term.lag for term in terms))

    @property
    def lacking_rank(self) -> tuple[str, ...]:
        """The receivers that cannot decode."""
        return tuple(node for node, decoder in self.decoders.items() if decoder is None)

    @property
    def flush(self) -> int:
        """The empty generations that must follow the data, for every decoder to give it all up."""
        return max((decoder.delay for decoder in self.decoders.values() if decoder), default=0)

    def transformation_matrix(self, node: str, lag: int = 0) -> Any:
        """A node's coefficients at one lag, as a galois array.

        Rows are the streams that leave it. Columns are the symbols that start there, then the
        streams that enter it. All are in rising order.
        """
        streams = self.streams
        held = [("symbol", number) for number, at in enumerate(streams.symbols) if at == node]
        held += [("stream", n) for n, stream in enumerate(streams.streams) if stream.head == node]
        leaving = [number for number, stream in enumerate(streams.streams) if stream.tail == node]
        if not held:
            hint = did_you_mean(node, (stream.head for stream in streams.streams))
            raise InputError(f"No stream of this code starts or ends at {node!r}.{hint}")
        matrix = zeros(len(leaving), len(held))
        for row, number in enumerate(leaving):
            for term in self.inputs[number]:
                if term.lag == lag:
                    matrix[row, held.index((term.kind, term.number))] ^= term.coefficient
        return self.field.array(matrix)

    def transfer_matrix(self, receiver: str, lag: int = 0) -> Any:
        """How the symbols of `lag` generations ago appear at a receiver, as a galois array.

        Row j is the end of its j-th path, and column i is symbol i.
        """
        if receiver not in self.decoders:
            hint = did_you_mean(receiver, self.decoders)
            raise InputError(f"{receiver!r} is not a receiver of this code.{hint}")
        system = LinearSystem(self.field, self.streams, self.inputs)
        return self.field.array(system.response(self.streams.arrivals(receiver), lag))


@dataclass(frozen=True)
class Rlnc:
    """Random linear network coding: nodes draw coefficients as they send, so none are planned."""

    field: Field
    generation: int
    method = "rlnc"

    @property
    def header_size(self) -> int:
        """The bytes that a packet spends on its generation's number and its coefficients."""
        return 4 + -(-self.generation * self.field.k // 8)
