"""The decoder and recoder of a generation: Gauss-Jordan elimination, a packet at a time.

A decoder keeps the packets that raised its rank, as they came. Its *basis* has a row for each: the
reduced coefficients, and then the weights by which that row comes from the packets. So payloads are
touched only to recode, and once to decode.

Where one set of coefficients serves a train of packets, a decoder has so many *parts*.
"""

import numpy as np

from planner.common.arrays import Bytes, Elements, Ints
from planner.common.compilation import inline_kernel
from planner.fields.field import Field, is_wide, log_tables
from planner.fields.payloads import ALIGNED_BYTES, add_multiples, sum_four_rows
from sim.engine.randomness import scrambled
from sim.engine.records import (
    NEVER,
    NONE,
    ByteBlocks,
    ByteRows,
    Count,
    IntRows,
    Record,
    Row,
    Table,
    numbers,
    widened,
)
from sim.engine.state import State, entry_point, service
from sim.engine.storage import (
    ZERO,
    Buffer,
    FreeRows,
    Pool,
    clear_bytes,
    combination,
    copy_bytes,
    give_row,
    hold,
    new_buffer,
    release,
    share,
    sum_into,
    take_row,
)

_STOCKED_RANK = 8  # from which four mixtures at once take half the time of four apart
_TINY_FIELD = 4  # elements; with so few, random coefficients need 0 too, or mixtures repeat


class DecoderRow(Record):
    """One node's share of one generation."""

    node: Row  # whose memory it counts in; NONE for none
    size: Count  # symbols
    parts: Count
    rank: Count
    plain: Count  # of its packets, the ones that are a symbol alone
    stocked: Count  # mixtures that are made, and not yet sent
    stock_rank: Count  # when they were made


class Decoders(State):
    """All the decoders of a run. Row n of the first six tables belongs to decoder n."""

    table: Table[DecoderRow]
    bases: ByteBlocks
    pivots: IntRows
    packets: IntRows  # part by part
    plain: IntRows  # for each symbol, the place of the packet that is that symbol alone, or NONE
    stock: IntRows
    free: FreeRows
    pool: Pool
    offset: Count  # of the coefficients in a buffer that has them
    order: Count  # of the field
    wide: bool  # whether an element takes two bytes
    exp: Elements
    log: Ints
    seed: int
    symbols: Ints  # what `decode` gives
    matrix: IntRows  # this and the next two are scratch space
    targets: Ints
    vector: Bytes

    def __init__(self, pool: Pool, size: Count, packets: Count = 0, seed: int = 0) -> None:
        """For generations of up to `size` symbols, and so many `packets` if they have parts."""
        field, width = pool.field, width_of(pool.field, 2 * size)
        super().__init__(pool=pool, offset=pool.rows.shape[1], order=field.order)
        self.wide, (self.exp, self.log) = is_wide(field), log_tables(field)
        self.seed = int(np.random.default_rng([seed, 4]).integers(NEVER))
        self.bases, self.vector = np.zeros((0, size, width), np.uint8), np.zeros(width, np.uint8)
        self.pivots = self.plain = np.zeros((0, size), np.int64)
        self.packets = np.zeros((0, max(size, packets)), np.int64)
        self.symbols, self.targets = numbers(size), numbers(size)
        self.matrix, self.stock = np.zeros((size, size + 4), np.int64), np.zeros((0, 4), np.int64)
        self.free = FreeRows(self, "table", "bases", "pivots", "packets", "plain", "stock")
        pool.add_terms(size + 4)

    def with_headers(self) -> "Decoders":
        """Have each buffer hold its coefficients after its payload. None may be in use yet."""
        self.pool.set_width(self.offset + width_of(self.pool.field, len(self.symbols)))
        return self


def width_of(field: Field, elements: int) -> int:
    """The bytes of a row with so many elements."""
    size = elements * (2 if is_wide(field) else 1)
    return size + -size % ALIGNED_BYTES


@inline_kernel
def element(wide: bool, row: Bytes, at: int) -> int:
    """One element of a row."""
    return int(row[2 * at]) + 256 * int(row[2 * at + 1]) if wide else int(row[at])


@inline_kernel
def set_element(wide: bool, row: Bytes, at: int, value: int) -> None:
    """Set one element of a row."""
    if wide:
        row[2 * at], row[2 * at + 1] = value & 255, value >> 8
    else:
        row[at] = value


@inline_kernel
def inverse(decoders: Decoders, value: int) -> int:
    """1 over an element."""
    return widened(decoders.exp[decoders.order - 1 - decoders.log[value]])


@inline_kernel
def is_tiny(decoders: Decoders) -> bool:
    """Whether the field needs every one of its elements as a coefficient."""
    return decoders.order <= _TINY_FIELD


@inline_kernel
def coefficient(order: int, bits: np.uint64, may_be_zero: bool) -> int:
    """An element of a field of this order, from the lowest 16 of some random bits."""
    least = 0 if may_be_zero else 1
    return least + (int(np.int64(bits & np.uint64(0xFFFF))) * (order - least) >> 16)


@service
def draw(decoders: Decoders, factors: Ints, count: Count, optional: Count) -> None:
    """Draw so many factors, and up to three more. Only the first `optional` ones can be 0."""
    seed, order = decoders.seed, decoders.order
    for at in range(0, count, 4):  # a draw has four coefficients' bits
        bits = scrambled(seed + at)
        for part in range(4):
            own = bits >> np.uint64(16 * part)
            factors[at + part] = coefficient(order, own, at + part < optional)
    decoders.seed = seed + count


@entry_point
def new_decoder(decoders: Decoders, node: Row, size: Count, parts: Count) -> Row:
    """One that holds nothing yet."""
    number = take_row(decoders.free)
    decoder = decoders.table[number]
    decoder.node, decoder.size, decoder.parts, decoder.rank = node, size, parts, 0
    decoder.plain = decoder.stocked = 0
    for symbol in range(size):
        decoders.plain[number, symbol] = NONE
    return number


@entry_point
def free_decoder(decoders: Decoders, number: Row) -> None:
    """Forget a decoder and its packets."""
    decoder = decoders.table[number]
    for part in range(decoder.parts):
        for at in range(part * decoder.size, part * decoder.size + decoder.rank):
            release(decoders.pool, decoders.packets[number, at])
    for at in range(decoder.stocked):
        release(decoders.pool, decoders.stock[number, at])
    if decoder.node != NONE:
        hold(decoders.pool, decoder.node, -decoder.rank * decoder.parts)
    give_row(decoders.free, number)


@inline_kernel
def lone_column(decoders: Decoders, row: Bytes, columns: Count) -> int:
    """The place of a row's only coefficient that is not 0; NONE if it has none, or more."""
    found = NONE
    for at in range(columns):
        if element(decoders.wide, row, at):
            if found != NONE:
                return NONE
            found = at
    return found


@service
def reduce_row(
    decoders: Decoders, basis: ByteRows, pivots: Ints, rank: Count, columns: Count, first: Count
) -> bool:
    """Reduce row `rank` by the rows before it, and those by it. Says whether it was new to them.

    A row starts with so many `columns` of coefficients. They are a ring, in which its pivot is the
    first from `first` on that is not 0.
    """
    if decoders.wide:  # each branch compiles to loops of its own, with no test inside
        return _reduce(decoders, True, basis, pivots, rank, (columns, first))
    return _reduce(decoders, False, basis, pivots, rank, (columns, first))


@inline_kernel
def _reduce(
    decoders: Decoders,
    wide: bool,
    basis: ByteRows,
    pivots: Ints,
    rank: Count,
    ring: tuple[int, int],
) -> bool:
    pool, new, count, (columns, first) = decoders.pool, basis[rank], 1, ring
    factors, rows = pool.factors, pool.operands
    factors[0], rows[0] = 1, rank
    for row in range(rank):
        factor = element(wide, new, pivots[row])
        factors[count], rows[count], count = factor, row, count + (factor != 0)
    if count > 1:
        sum_into(pool, wide, basis, rows[:count], new)
    pivot, left = first, columns
    while left and not element(wide, new, pivot):
        pivot, left = pivot + 1 if pivot + 1 < columns else 0, left - 1
    if not left:
        return False
    pivots[rank], factors[0], count = pivot, inverse(decoders, element(wide, new, pivot)), 0
    sum_into(pool, wide, basis, rows[:1], new)
    for row in range(rank):
        factor = element(wide, basis[row], pivot)
        factors[row], count = factor, row + 1 if factor else count
    add_multiples(wide, pool.products, factors[:count], basis, rank)
    return True


@inline_kernel
def raise_rank(decoders: Decoders, number: Row, vector: Bytes) -> bool:
    """Take in a packet's coefficients, if they are new. The caller then puts it in `packets`."""
    decoder, wide = decoders.table[number], decoders.wide
    size, rank = decoder.size, decoder.rank
    if rank == size:
        return False
    row, symbol = decoders.bases[number, rank], lone_column(decoders, vector, size)
    clear_bytes(row)
    copy_bytes(row, vector, size * (1 + wide))
    set_element(wide, row, size + rank, 1)
    is_plain = symbol != NONE and element(wide, vector, symbol) == 1
    if is_plain and decoder.plain == rank:  # plain symbols need no elimination
        is_new, decoders.pivots[number, rank] = decoders.plain[number, symbol] == NONE, symbol
    else:
        is_new = reduce_row(
            decoders, decoders.bases[number], decoders.pivots[number], rank, size, 0
        )
    if is_new:
        decoder.rank += 1
        if is_plain:
            decoders.plain[number, symbol], decoder.plain = rank, decoder.plain + 1
        if decoder.node != NONE:
            hold(decoders.pool, decoder.node, decoder.parts)
    return bool(is_new)


@entry_point
def absorb(decoders: Decoders, number: Row, buffer: Buffer) -> bool:
    """Keep a packet that has its coefficients with it, if it is new, and otherwise release it."""
    if not raise_rank(decoders, number, decoders.pool.rows[buffer, decoders.offset :]):
        release(decoders.pool, buffer)
        return False
    decoders.packets[number, decoders.table[number].rank - 1] = buffer
    return True


@inline_kernel
def as_plain(decoders: Decoders, buffer: Buffer, symbol: Count) -> Buffer:
    """Give a buffer the coefficients of one symbol alone."""
    coefficients = decoders.pool.rows[buffer, decoders.offset :]
    clear_bytes(coefficients)
    set_element(decoders.wide, coefficients, symbol, 1)
    return buffer


@service
def mix_basis(decoders: Decoders, number: Row, vector: Bytes) -> None:
    """Sum a decoder's basis, each row times its entry of the pool's `factors`, into a vector.

    That then has the coefficients of a mixture, and the weights by which `mixture` makes it.
    """
    pool, rank = decoders.pool, decoders.table[number].rank
    for at in range(rank):
        pool.operands[at] = at
    sum_into(pool, decoders.wide, decoders.bases[number], pool.operands[:rank], vector)


@inline_kernel
def find_weights(decoders: Decoders, number: Row, vector: Bytes) -> None:
    """Add the weights to the coefficients of a packet that a decoder is able to make."""
    for at in range(decoders.table[number].rank):
        decoders.pool.factors[at] = element(decoders.wide, vector, decoders.pivots[number, at])
    mix_basis(decoders, number, vector)


@inline_kernel
def load_factors(decoders: Decoders, vector: Bytes, first: Count, count: Count) -> None:
    """Make so many of a vector's elements the pool's `factors`."""
    factors, wide = decoders.pool.factors, decoders.wide
    for at in range(count):
        factors[at] = element(wide, vector, first + at)


@entry_point
def mixture(decoders: Decoders, number: Row, part: Count) -> Buffer:
    """A new buffer with a decoder's packets, each times its entry of the pool's `factors`."""
    pool, decoder, count = decoders.pool, decoders.table[number], 0
    factors, operands = pool.factors, pool.operands
    packets = decoders.packets[number, part * decoder.size :]
    for at in range(decoder.rank):
        factor = factors[at]
        factors[count], operands[count], count = factor, packets[at], count + (factor != 0)
    if count == 1 and factors[0] == 1:
        return share(pool, operands[0])
    pool.terms = count
    return combination(pool, decoders.wide)


@service
def recode(decoders: Decoders, number: Row, is_uniform: bool) -> Buffer:
    """A random mixture of what a decoder holds.

    Unless it `is_uniform`, no packet is left out; in a tiny field, at least not the newest.
    Four are made at once, since reading the packets is what takes the time. Each then has the
    packets mixed in that have come since, so all its factors are still its own.
    """
    pool, decoder, stock = decoders.pool, decoders.table[number], decoders.stock[number]
    rank, packets = decoder.rank, decoders.packets[number]
    if rank < _STOCKED_RANK or is_tiny(decoders):
        draw(decoders, pool.factors, rank, rank if is_uniform else (rank - 1) * is_tiny(decoders))
        return mixture(decoders, number, 0)
    if not decoder.stocked:
        for at in range(4):
            draw(decoders, decoders.matrix[at], rank, rank * is_uniform)
            stock[at] = new_buffer(pool)
        _mix_four(decoders, packets[:rank], 0, stock)
        decoder.stocked, decoder.stock_rank = 4, rank
    decoder.stocked -= 1
    buffer, count = stock[decoder.stocked], rank - decoder.stock_rank
    if count:
        draw(decoders, pool.factors, count, count * is_uniform)
        for at in range(count):
            pool.operands[at] = packets[decoder.stock_rank + at]
        pool.factors[count], pool.operands[count] = 1, buffer
        sum_into(pool, decoders.wide, pool.rows, pool.operands[: count + 1], pool.rows[buffer])
    return int(buffer)


@entry_point
def decode(decoders: Decoders, number: Row, part: Count, cause: int) -> None:
    """Put in `symbols` a buffer for each that is determined, and for the others an erasure."""
    pool, decoder, wide, count = decoders.pool, decoders.table[number], decoders.wide, 0
    size, rank, symbols = decoder.size, decoder.rank, decoders.symbols
    packets = decoders.packets[number, part * size : part * size + rank]
    for symbol in range(size):
        place = decoders.plain[number, symbol]
        symbols[symbol] = -cause if place == NONE else share(pool, packets[place])
    for at in range(rank if decoder.plain < rank else 0):
        symbol, row = decoders.pivots[number, at], decoders.bases[number, at]
        if symbols[symbol] < ZERO and (rank == size or lone_column(decoders, row, size) != NONE):
            for packet in range(rank):
                decoders.matrix[count, packet] = element(wide, row, size + packet)
            symbols[symbol] = decoders.targets[count] = new_buffer(pool)
            count += 1
    for at in range(0, count - count % 4, 4):
        _mix_four(decoders, packets, at, decoders.targets[at:])
    for at in range(count - count % 4, count):
        for packet in range(rank):
            pool.factors[packet] = decoders.matrix[at, packet]
        sum_into(pool, wide, pool.rows, packets, pool.rows[decoders.targets[at]])


@service
def _mix_four(decoders: Decoders, packets: Ints, first: Row, targets: Ints) -> None:
    """Fill four buffers, each with the packets times its row of the `matrix` from `first` on."""
    tables, rows, matrix = decoders.pool.products, decoders.pool.rows, decoders.matrix[first:]
    if decoders.wide:
        sum_four_rows(True, tables, matrix, rows, packets, rows, targets)
    else:
        sum_four_rows(False, tables, matrix, rows, packets, rows, targets)
