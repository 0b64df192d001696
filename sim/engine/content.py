"""What sources send, and what receivers must end up with."""

import numpy as np

from planner.common.arrays import Bytes
from planner.common.compilation import inline_kernel
from planner.fields.field import Field, aligned, gather, spread

_FILLER_ROWS = 1021  # a prime, so that no generation size lines up with the repeats


@inline_kernel
def content_row(symbol: int, file_rows: int) -> int:
    """The row that holds a session's n-th symbol: the file first, if it has one, then filler."""
    return _FILLER_ROWS + symbol if symbol < file_rows else symbol % _FILLER_ROWS


class Content:
    """Seeded random packets, followed by a file's, laid out for the field's arithmetic."""

    def __init__(self, field: Field, packet_size: int, seed: int, file: bytes = b"") -> None:
        self.field, self._packet_size = field, packet_size
        self.file_rows = -(-len(file) // packet_size)
        filler = np.random.default_rng([seed, 3]).bytes(_FILLER_ROWS * packet_size)
        data = filler + file.ljust(self.file_rows * packet_size, b"\0")
        packets = np.frombuffer(data, np.uint8).reshape(-1, packet_size)
        self.rows = aligned(spread(field, packets))

    def payloads(self, rows: Bytes) -> Bytes:
        """Rows as the packets that they stand for."""
        return gather(self.field, rows, self._packet_size)
