"""The step of elimination that clears a column, with no call for each row."""

from planner.common.arrays import Bytes, Ints
from planner.common.compilation import inline_kernel, tight_kernel
from planner.fields.payloads import (
    TABLE_BYTES,
    _add_product,
    _address,
    _read_block,
    _write_block,
)
from planner.fields.vectors import WIDTH, load, split_words


@inline_kernel
def _add_blocks(wide: bool, tables: Bytes, factors: Ints, rows: Bytes, source: int) -> None:
    for at in range(0, rows.shape[1], 2 * WIDTH):
        block = _read_block(wide, _address(rows, source) + at)
        for row in range(len(factors)):
            address = _address(rows, row) + at
            total = load(address), load(address + WIDTH)
            if wide:
                total = split_words(total[0], total[1])
            table = _address(tables, 0) + TABLE_BYTES * factors[row]
            _write_block(wide, address, _add_product(wide, total, table, block))


@tight_kernel
def _add_on_vectors(wide: bool, tables: Bytes, factors: Ints, rows: Bytes, source: int) -> None:
    if wide:  # each branch compiles to a loop of its own
        _add_blocks(True, tables, factors, rows, source)
    else:
        _add_blocks(False, tables, factors, rows, source)


@inline_kernel
def product(wide: bool, table: Bytes, row: Bytes, at: int) -> tuple[int, int]:
    """The low and the high byte of a table's coefficient times the element at a place in a row."""
    byte = row[at]
    low, high = table[byte & 15] ^ table[16 + (byte >> 4)], 0
    if wide:
        upper = row[at + 1]
        low ^= table[32 + (upper & 15)] ^ table[48 + (upper >> 4)]
        high = table[64 + (byte & 15)] ^ table[80 + (byte >> 4)]
        high ^= table[96 + (upper & 15)] ^ table[112 + (upper >> 4)]
    return low, high


@tight_kernel
def add_portably(wide: bool, tables: Bytes, factors: Ints, rows: Bytes, source: int) -> None:
    """rows[i] += factors[i] × rows[source], for aligned rows before the source."""
    for row in range(len(factors)):
        for at in range(0, rows.shape[1], 2 if wide else 1):
            low, high = product(wide, tables[factors[row]], rows[source], at)
            rows[row, at] ^= low
            if wide:
                rows[row, at + 1] ^= high


add_multiples = _add_on_vectors if WIDTH else add_portably
