"""Gauss-Jordan elimination, a packet at a time, for the protocols that decode blocks.

It works on coefficients alone, and notes how each reduced row comes from the packets. Payloads
are touched once, at the end. A row is `size` lanes of coefficients, then as many of those weights.
"""

from typing import Any, NamedTuple

import numpy as np

from planner.common.arrays import Bytes, Elements, Ints
from planner.common.compilation import inline_kernel, tight_kernel
from planner.fields.field import Field, is_wide, log_tables
from planner.fields.payloads import ALIGNED_BYTES, add_multiples, combine_rows
from sim.engine.packets.core import Core
from sim.engine.packets.queues import new_buffer, share


class Arithmetic(NamedTuple):
    """The run's field, whose tables come first in the core's, and scratch space for one block."""

    exp: Elements
    log: Ints
    matrix: Ints
    rows: Ints


def arithmetic_for(field: Field, size: int) -> Arithmetic:
    """For blocks of up to so many symbols."""
    scratch = np.zeros((size + 1, size + 1), np.int64), np.zeros(size + 2, np.int64)
    return Arithmetic(*log_tables(field), *scratch)


def width_of(field: Field, lanes: int) -> int:
    """The bytes of a row with so many coefficients."""
    size = lanes * (2 if is_wide(field) else 1)
    return size + -size % ALIGNED_BYTES


@inline_kernel
def is_wide_field(field: Arithmetic) -> bool:
    """Whether a coefficient takes two bytes."""
    return len(field.log) > 256


@inline_kernel
def lane(wide: bool, row: Any, at: int) -> int:
    """A row's coefficient."""
    return int(row[2 * at]) + 256 * int(row[2 * at + 1]) if wide else int(row[at])


@inline_kernel
def set_lane(wide: bool, row: Any, at: int, value: int) -> None:
    """Set a row's coefficient."""
    if wide:
        row[2 * at], row[2 * at + 1] = value & 255, value >> 8
    else:
        row[at] = value


@inline_kernel
def inverse(field: Arithmetic, value: int) -> int:
    """Of an element other than 0."""
    return int(field.exp[len(field.log) - 1 - field.log[value]])


@tight_kernel
def eliminate(tables: Bytes, field: Arithmetic, basis: Bytes, pivots: Ints, rank: int) -> bool:
    """Reduce row `rank`, which has a new packet's coefficients and then zeros. Is it new?"""
    wide, size, new = is_wide_field(field), len(pivots), basis[rank]
    factors, rows, count = field.matrix, field.rows, 1
    set_lane(wide, new, size + rank, 1)
    factors[0, 0], rows[0] = 1, rank
    for row in range(rank):
        factors[0, count], rows[count] = lane(wide, new, pivots[row]), row
        count += factors[0, count] != 0
    if count > 1:
        combine_rows(wide, tables, factors, basis, rows[:count], basis, rows[:1])
    pivot = 0
    while pivot < size and lane(wide, new, pivot) == 0:
        pivot += 1
    if pivot == size:
        return False
    pivots[rank], factors[0, 0] = pivot, inverse(field, lane(wide, new, pivot))
    if factors[0, 0] != 1:
        combine_rows(wide, tables, factors, basis, rows[:1], basis, rows[:1])
    for row in range(rank):
        rows[row] = lane(wide, basis[row], pivot)
    add_multiples(wide, tables, rows[:rank], basis, rank)
    return True


@tight_kernel
def solve(
    core: Core, field: Arithmetic, basis: Bytes, pivots: Ints, packets: Ints, out: Ints
) -> None:
    """Put in `out`, for each of its erasures that the packets determine, that symbol's buffer."""
    wide, size, count = is_wide_field(field), len(pivots), 0
    for row in range(len(packets)):
        symbol, unknowns, terms, last = pivots[row], 0, 0, 0
        for at in range(size if len(packets) < size else 0):
            unknowns += lane(wide, basis[row], at) != 0
        if out[symbol] >= 0 or unknowns > 1:
            continue
        for at in range(len(packets)):
            weight = field.matrix[count, at] = lane(wide, basis[row], size + at)
            terms, last = terms + (weight != 0), at if weight else last
        if terms == 1 and field.matrix[count, last] == 1:
            out[symbol] = share(core, packets[last])
        else:
            out[symbol] = field.rows[count] = new_buffer(core)
            count += 1
    combine_rows(wide, core.tables, field.matrix, core.pool, packets, core.pool, field.rows[:count])
