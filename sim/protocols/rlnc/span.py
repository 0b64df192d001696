"""What one node knows of one RLNC generation, kept in reduced form as each packet comes.

A packet is a row: a lane of one or two bytes for each coefficient, and then the payload.
"""

import numpy as np

from planner.common.arrays import Bytes, Elements, Floats, Ints
from planner.common.compilation import inline_kernel, kernel
from planner.fields.field import Field, is_wide, log_tables, nibble_tables
from planner.fields.payloads import ALIGNED_BYTES, combine_rows

_REDRAWS = 8  # a tiny field may have no mixture that is new


class Layout:
    """The field's tables, and where the payload starts in a row."""

    def __init__(self, field: Field, symbols: int, payload_width: int) -> None:
        self.field, self.symbols, self.wide = field, symbols, is_wide(field)
        self.lane = 2 if self.wide else 1
        self.header = symbols * self.lane + -(symbols * self.lane) % ALIGNED_BYTES
        self.width = self.header + payload_width
        # A 0 would leave the newest packet out, but a tiny field needs every element it has.
        self.least = int(field.k > 2)
        self.tables = nibble_tables(field)
        self.exp, self.log = log_tables(field)

    def systematic(self, symbol: int, payload: Bytes) -> Bytes:
        """The packet that is one symbol alone."""
        packet = np.zeros(self.width, np.uint8)
        packet[symbol * self.lane] = 1
        packet[self.header :] = payload
        return packet


class Span:
    """The packets that a node holds, as they came and as rows that each own one symbol."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rows = np.empty((layout.symbols + 1, layout.width), np.uint8)
        self._received = np.empty((layout.symbols, layout.width), np.uint8)
        self._pivots = np.empty(layout.symbols + 1, np.int64)
        self._heard: set[bytes] = set()
        self.rank = 0

    def absorb(self, packet: Bytes) -> bool:
        """Take in a packet, and say whether it brought something new."""
        at = self._layout
        self._heard.add(packet[: at.header].tobytes())
        if self.rank == at.symbols:
            return False
        new = _absorb(
            at.wide, at.tables, at.exp, at.log, self._rows, self._pivots, self.rank, packet
        )
        self._received[self.rank] = packet
        self.rank += new
        return new

    def mixture(self, rng: np.random.Generator) -> Bytes:
        """A random combination of all that is held, other than one that was itself received."""
        at = self._layout
        packet = np.empty((1, at.width), np.uint8)
        for _ in range(_REDRAWS):
            _mix(at.wide, at.tables, at.least, rng.random(self.rank), self._received, packet)
            header = packet[0, : at.header].tobytes()
            if header not in self._heard and any(header):
                break
        return packet[0]

    def undecoded(self) -> list[int]:
        """The symbols that no row has to itself yet."""
        return sorted(set(range(self._layout.symbols)) - set(self._pivots[: self.rank].tolist()))

    def payloads(self) -> Bytes:
        """The symbols in order, once the rank is full."""
        return self._rows[np.argsort(self._pivots[: self.rank]), self._layout.header :]


@inline_kernel
def _coefficient(wide: bool, row: Bytes, symbol: int) -> int:
    return int(row[2 * symbol]) + 256 * int(row[2 * symbol + 1]) if wide else int(row[symbol])


@kernel
def _absorb(
    wide: bool,
    tables: Bytes,
    exp: Elements,
    log: Ints,
    rows: Bytes,
    pivots: Ints,
    rank: int,
    packet: Bytes,
) -> bool:
    """One step of Gauss-Jordan elimination, with every row operation on the vector path."""
    new = rows[rank]
    for at in range(len(packet)):
        new[at] = packet[at]
    order, factors = np.arange(rank + 1), np.ones((1, rank + 1), np.int64)
    for row in range(rank):
        factors[0, row] = _coefficient(wide, new, pivots[row])
    combine_rows(wide, tables, factors, rows, order, rows, order[rank:])
    pivot, symbols = 0, len(rows) - 1
    while pivot < symbols and _coefficient(wide, new, pivot) == 0:
        pivot += 1
    if pivot == symbols:
        return False
    pivots[rank] = pivot
    factors[0, 0] = exp[len(log) - 1 - log[_coefficient(wide, new, pivot)]]
    combine_rows(wide, tables, factors, rows, order[rank:], rows, order[rank:])
    pair, factors[0, 0] = np.full(2, rank), 1
    for row in range(rank):
        pair[0], factors[0, 1] = row, _coefficient(wide, rows[row], pivot)
        if factors[0, 1]:
            combine_rows(wide, tables, factors, rows, pair, rows, pair[:1])
    return True


@kernel
def _mix(
    wide: bool, tables: Bytes, least: int, uniform: Floats, rows: Bytes, packet: Bytes
) -> None:
    factors = (least + uniform * (len(tables) - least)).astype(np.int64).reshape(1, -1)
    combine_rows(
        wide, tables, factors, rows, np.arange(len(uniform)), packet, np.zeros(1, np.int64)
    )
