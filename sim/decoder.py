"""The engine's decoder, for protocols in Python."""

import numpy as np
from numpy.typing import ArrayLike

from planner.common.arrays import Bytes, Elements
from planner.common.errors import InputError, require
from planner.common.limits import MAX_GENERATION
from planner.common.values import as_whole, instance_of
from planner.fields.field import Field, gather, is_wide, spread
from planner.fields.payloads import ALIGNED_BYTES
from sim.blocks.decoder import Decoders, absorb, decode, mixture, new_decoder
from sim.engine.accounts import UNSOLVED
from sim.engine.records import NONE
from sim.engine.storage import Pool, blank_buffer, release_all


class Decoder:
    """One generation of so many `symbols` over a field, solved a packet at a time.

    A packet is its coefficients, one for each symbol, and its payload: a `uint8` array.
    """

    def __init__(self, field: Field, symbols: int) -> None:
        self.field, self.symbols = instance_of(Field)(field, "field"), as_whole(symbols, "symbols")
        most = MAX_GENERATION
        require(1 <= self.symbols <= most, "symbols", symbols, f"from 1 to {most:,}")
        self._element = np.dtype("<u2" if is_wide(field) else np.uint8)
        self._size = 0  # of a payload, once one has come

    @property
    def rank(self) -> int:
        """The number of independent packets that it holds."""
        return self._all.table[0].rank if self._size else 0

    def add(self, coefficients: ArrayLike, payload: Bytes) -> bool:
        """Take in a packet. True if that raised the rank."""
        vector, field = np.asarray(coefficients), self.field
        require(
            vector.shape == (self.symbols,),
            "The coefficients' shape",
            vector.shape,
            f"({self.symbols},)",
        )
        if vector.dtype.kind not in "iub" or not 0 <= vector.min() <= vector.max() < field.order:
            raise InputError(
                f"Coefficients in {field} must be whole numbers from 0 to {field.order - 1}."
            )
        if not (
            isinstance(payload, np.ndarray) and payload.dtype == np.uint8 and payload.ndim == 1
        ):
            raise InputError("The payload must be a uint8 array with one axis.")
        size = len(payload)
        require(size == (self._size or size), "The payload's size", size, f"{self._size:,} bytes")
        require(
            size > 0 == size % field.unit, "The payload's size", size, f"a multiple of {field.unit}"
        )
        laid_out = spread(field, payload[None])[0]
        if not self._size:
            pool = Pool(field, len(laid_out) + -len(laid_out) % ALIGNED_BYTES)
            self._size, self._all = size, Decoders(pool, self.symbols).with_headers()
            new_decoder(self._all, NONE, self.symbols, 1)
        buffer, header = blank_buffer(self._all.pool), vector.astype(self._element).view(np.uint8)
        row = self._all.pool.rows[buffer]
        row[: len(laid_out)], row[self._all.offset :][: len(header)] = laid_out, header
        return absorb(self._all, 0, buffer)

    def recode(self, rng: np.random.Generator) -> tuple[Elements, Bytes]:
        """The coefficients and the payload of a random mixture of what it holds, which is not 0."""
        instance_of(np.random.Generator)(rng, "rng")
        if not self.rank:
            raise InputError("The decoder holds nothing to recode. Check its rank first.")
        while not (factors := rng.integers(self.field.order, size=self.rank)).any():
            pass
        self._all.pool.factors[: self.rank] = factors
        (row,) = self._taken(np.array([mixture(self._all, 0, 0)]))
        vector = row[self._all.offset :].view(self._element)[: self.symbols]
        return vector, gather(self.field, row[None], self._size)[0]

    def decoded(self) -> Bytes | None:
        """The symbols' payloads, a row each; None until the rank is full."""
        if self.rank < self.symbols:
            return None
        decode(self._all, 0, 0, UNSOLVED)
        return np.ascontiguousarray(gather(self.field, self._taken(self._all.symbols), self._size))

    def _taken(self, buffers: np.ndarray) -> Bytes:
        rows = self._all.pool.rows[buffers]
        release_all(self._all.pool, buffers)
        return rows
