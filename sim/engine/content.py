"""What sources send, and what receivers must end up with.

A symbol is a row of seeded random bytes that starts with a stamp of its session and its number. So
no two symbols of a run are alike, as far as the packet size allows, and a mix-up shows as wrong
bytes. The first session's first symbols are the file's, if there is one, and have no stamp.
"""

import numpy as np

from planner.common.arrays import Bytes
from planner.common.compilation import inline_kernel
from planner.fields.field import aligned, gather, is_wide, spread
from sim.engine.records import ByteRows, Count, Row
from sim.engine.state import State, entry_point
from sim.engine.workload import Workload

_FILLER_ROWS = 1021  # a prime, so that no generation size lines up with the repeats
_ODD = 0x9E3779B97F4A7C15  # times which no two numbers give the same lowest bits
_WORD = 64


class Content(State):
    """`rows` has the filler and then the file, laid out for the field's arithmetic.

    A stamp is cut into elements, as the field's payloads are.
    """

    rows: ByteRows
    file_symbols: Count
    sessions: Count
    elements: Count  # of the stamp
    bits: Count  # of each of those
    width: Count  # the bits that each takes in a row

    def __init__(self, workload: Workload) -> None:
        super().__init__(file_symbols=workload.file_symbols, sessions=len(workload.sessions))
        self.field, self._size = field, size = workload.field, workload.packet_size
        filler = np.random.default_rng([workload.seed, 3]).bytes(_FILLER_ROWS * size)
        data = filler + workload.file.ljust(workload.file_symbols * size, b"\0")
        self.rows = self.laid_out(np.frombuffer(data, np.uint8).reshape(-1, size))
        self.bits = self.width = min(8 * size, _WORD)
        if 16 % field.k:  # each element has a byte or two of its own
            self.bits, self.width = field.k, 16 if is_wide(field) else 8
        self.elements = min(_WORD // self.width, 8 * size // self.bits)

    def laid_out(self, packets: Bytes) -> Bytes:
        """Packets as rows."""
        return aligned(spread(self.field, packets))

    def payloads(self, rows: Bytes) -> Bytes:
        """Rows as the packets that they stand for."""
        return gather(self.field, rows, self._size)

    def symbol(self, session: int, number: int) -> Bytes:
        """The bytes of one of a session's symbols."""
        row = symbol_row(self, session, number)
        return self.payloads(self.rows[row : row + 1])[0].copy()


@inline_kernel
def is_of_file(content: Content, session: int, symbol: int) -> bool:
    """Whether one of a session's symbols is a piece of the file."""
    return session == 0 and symbol < content.file_symbols


@entry_point
def symbol_row(content: Content, session: int, symbol: int) -> Row:
    """The row with one of a session's symbols. It lasts until another symbol is asked for."""
    if is_of_file(content, session, symbol):
        return _FILLER_ROWS + symbol
    serial, stamp = symbol * content.sessions + session, np.uint64(0)
    bits, mask = np.uint64(serial + 1) * np.uint64(_ODD), ~stamp >> np.uint64(_WORD - content.bits)
    for at in range(content.elements):
        stamp |= (bits >> np.uint64(at * content.bits) & mask) << np.uint64(at * content.width)
    row = content.rows[serial % _FILLER_ROWS]
    for at in range(_WORD // 8):
        row[at] = stamp >> np.uint64(8 * at) & np.uint64(255)
    return serial % _FILLER_ROWS
