"""Storage that grows by itself: tables whose rows are lent, and the pool of payloads.

A *buffer* is a row of the pool, which counts its references. A buffer below 0 is an erasure, and is
minus the fate of the packet that it stands for.
"""

import math
import weakref
from typing import Any

import numpy as np

from planner.common.arrays import Bytes, Ints
from planner.common.compilation import inline_kernel
from planner.common.errors import InputError
from planner.common.limits import MAX_BYTES_IN_FLIGHT
from planner.fields.field import Field, nibble_tables
from planner.fields.payloads import sum_rows
from sim.engine.accounts import Memory
from sim.engine.records import ByteRows, Count, Row, Small, Table, numbers, widened
from sim.engine.state import Callback, State, call, entry_point, service

Buffer = int
ZERO = 0  # the buffer of zeros, which is not counted
_LEAST_BYTES = 1 << 16  # that tables grow by, so that small ones do not grow at every step
_AMPLE = 2.5  # times a guess at the pool's size: a pool that is copied takes twice its memory
_CACHE_LINE = 64


class FreeRows(State):
    """Lends the rows of some tables of equal length. A row that is given back is lent first."""

    stack: Table[Small]
    height: Count
    made: Count  # the rows that were ever lent. The others take no memory yet.
    on_full: Callback

    def __init__(self, owner: State, *tables: str) -> None:
        super().__init__(on_full=self.grow)
        self._owner, self._tables = weakref.proxy(owner), tables

    def grow(self, wanted: Count = 0) -> None:
        """Double the tables, or make them as long as is `wanted`, but not past the limit."""
        tables = {name: getattr(self._owner, name) for name in self._tables}
        row = sum(each.itemsize * math.prod(each.shape[1:]) for each in tables.values())
        length = min(max(longer(self.made, row), wanted), MAX_BYTES_IN_FLIGHT // row)
        if length <= self.made:
            raise InputError(
                f"The packets in flight need more than the limit of {MAX_BYTES_IN_FLIGHT >> 30} "
                "GiB. Scale the capacities down with --set network.scale=0.01."
            )
        for name, table in tables.items():
            setattr(self._owner, name, lengthened(table, length))
        self.stack = lengthened(self.stack, length)


def longer(length: Count, row_bytes: int) -> Count:
    """The next length of a table that is full."""
    return 2 * length + _LEAST_BYTES // row_bytes + 1


def lengthened(table: Any, length: Count) -> Any:
    """New rows take no memory until they are written. The first starts on a cache line."""
    shape = length, *table.shape[1:]
    space = np.zeros(table.itemsize * math.prod(shape) + _CACHE_LINE, np.uint8)
    new = np.ndarray(shape, table.dtype, space, -space.ctypes.data % _CACHE_LINE)
    new[: len(table)] = table
    return new


@inline_kernel
def take_row(free: FreeRows) -> Row:
    """A row that is not in use. The tables may move."""
    if free.height:
        free.height -= 1
        return widened(free.stack[free.height])
    if free.made == len(free.stack):
        call(free.on_full)
    free.made += 1
    return free.made - 1


@inline_kernel
def give_row(free: FreeRows, row: Row) -> None:
    """Undo `take_row`."""
    free.stack[free.height] = row
    free.height += 1


class Pool(State):
    """The buffers, the combination that is being put together, and what waits at each node."""

    rows: ByteRows
    references: Table[Small]
    free: FreeRows
    products: ByteRows  # for each coefficient, the tables to multiply by
    factors: Ints  # rows of those
    operands: Ints
    terms: Count
    on_full: Callback
    memory: Table[Memory]
    touched: Row  # the last node to be given a packet to hold

    def __init__(self, field: Field, width: int, nodes: int = 1, expected: float = 0) -> None:
        """Room is kept for some times the `expected` bytes, which takes no memory until used."""
        super().__init__(memory=Memory.table(nodes), on_full=self.add_terms)
        self.field, self.products, self._fields = field, nibble_tables(field).copy(), {field: 0}
        self._expected = expected
        self.set_width(width)

    def set_width(self, width: int) -> None:
        """Start anew, with buffers of so many bytes."""
        self.rows = np.zeros((1, width), np.uint8)
        self.references = lengthened(self.references[:0], 1)
        self.free = FreeRows(self, "rows", "references")
        self.free.made = 1
        self.free.grow(int(_AMPLE * self._expected / width))

    def products_of(self, field: Field) -> Row:
        """The row of `products` for a field's 0. That of the pool's own field is the first."""
        if field not in self._fields:
            self._fields[field] = self.add(products=nibble_tables(field)).start
        return self._fields[field]

    def add_terms(self, least: Count = 0) -> None:
        """Make room for more terms."""
        more = numbers(max(longer(self.terms, self.factors.itemsize), least))
        self.add(factors=more, operands=more)


@inline_kernel
def new_buffer(pool: Pool) -> Buffer:
    """A buffer with one reference."""
    buffer = take_row(pool.free)
    pool.references[buffer] = 1
    return buffer


@entry_point
def blank_buffer(pool: Pool) -> Buffer:
    """A `new_buffer` of zeros, for Python to fill."""
    buffer = new_buffer(pool)
    clear_bytes(pool.rows[buffer])
    return buffer


@inline_kernel
def share(pool: Pool, buffer: Buffer) -> Buffer:
    """Take one more reference to a buffer."""
    if buffer > ZERO:
        pool.references[buffer] += 1
    return buffer


@inline_kernel
def release(pool: Pool, buffer: Buffer) -> None:
    """Give up one reference to a buffer."""
    if buffer > ZERO:
        pool.references[buffer] -= 1
        if pool.references[buffer] == 0:
            give_row(pool.free, buffer)


@entry_point
def release_all(pool: Pool, buffers: Ints) -> None:
    """Give up a reference to each of some buffers."""
    for at in range(len(buffers)):
        release(pool, buffers[at])


@inline_kernel
def hold(pool: Pool, node: Row, packets: int) -> None:
    """Count packets that begin to wait at a node or, if that is below 0, that cease to."""
    pool.memory[node].held += packets
    if packets > 0:
        pool.touched = node


@inline_kernel
def add_term(pool: Pool, factor: int, buffer: Buffer) -> None:
    """Add a multiple of a buffer to the next `combination`."""
    if pool.terms == len(pool.factors):
        call(pool.on_full)
    pool.factors[pool.terms], pool.operands[pool.terms] = factor, buffer
    pool.terms += 1


@inline_kernel
def combination(pool: Pool, wide: bool) -> Buffer:
    """A new buffer with the sum of the terms so far. Their `operands` can still be read."""
    result, count, pool.terms = new_buffer(pool), pool.terms, 0
    sum_into(pool, wide, pool.rows, pool.operands[:count], pool.rows[result])
    return result


@service
def sum_into(pool: Pool, wide: bool, source: ByteRows, rows: Ints, target: Bytes) -> None:
    """Sum some rows, each times its entry of the pool's `factors`."""
    if wide:  # each branch compiles to a loop of its own, with no test inside
        sum_rows(True, pool.products, pool.factors, source, rows, target)
    else:
        sum_rows(False, pool.products, pool.factors, source, rows, target)


@inline_kernel
def copy_bytes(target: Bytes, source: Bytes, size: Count) -> None:
    """Copy the start of one row to another."""
    for at in range(size):
        target[at] = source[at]


@inline_kernel
def clear_bytes(row: Bytes) -> None:
    """Fill a row with zeros."""
    for at in range(len(row)):
        row[at] = 0


@inline_kernel
def starts_with(row: Bytes, start: Bytes) -> bool:
    """Whether a row begins with another."""
    difference = np.uint8(0)
    for at in range(len(start)):
        difference = np.uint8(difference | (row[at] ^ start[at]))
    return bool(difference == 0)
