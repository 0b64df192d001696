"""Matrices over a finite field. galois has the same operations, but is slow to start."""

import numpy as np

from planner.common.arrays import Elements
from planner.fields.field import Field, multiply, reciprocal

_MOST_AT_ONCE = 50_000  # products; a larger matrix is taken a row at a time, skipping its zeros


def zeros(rows: int, columns: int) -> Elements:
    """A matrix of zeros."""
    return np.zeros((rows, columns), dtype=np.uint16)


def identity(size: int) -> Elements:
    """The identity matrix."""
    return np.eye(size, dtype=np.uint16)


def product(field: Field, left: Elements, right: Elements) -> Elements:
    """The matrix product."""
    if left.size * right.shape[1] <= _MOST_AT_ONCE:
        return np.bitwise_xor.reduce(multiply(field, left[:, :, None], right), axis=1)
    result = zeros(len(left), right.shape[1])
    for inner in np.flatnonzero(left.any(axis=0) & right.any(axis=1)):
        _add_multiples(field, result, left[:, inner], right[inner])
    return result


def rank(field: Field, matrix: Elements) -> int:
    """The number of independent rows."""
    return len(row_reduce(field, matrix.copy(), matrix.shape[1]))


def left_solve(field: Field, matrix: Elements, wanted: Elements) -> Elements | None:
    """Find X with X × matrix = wanted, or None where there is none."""
    system = np.ascontiguousarray(np.hstack([matrix.T, wanted.T]))
    unknowns = len(matrix)
    pivots = row_reduce(field, system, unknowns)
    if system[len(pivots) :, unknowns:].any():
        return None
    solution = zeros(len(wanted), unknowns)
    solution[:, pivots] = system[: len(pivots), unknowns:].T
    return solution


def null_space(field: Field, matrix: Elements) -> Elements:
    """Columns that span the vectors to which every row is orthogonal."""
    reduced, size = matrix.copy(), matrix.shape[1]
    pivots = row_reduce(field, reduced, size)
    basis = identity(size)
    basis[pivots] = reduced[: len(pivots)]
    return np.delete(basis, pivots, axis=1)


def row_reduce(field: Field, matrix: Elements, columns: int) -> list[int]:
    """Gauss-Jordan elimination in place on the first columns. Returns the pivots' columns."""
    pivots: list[int] = []
    for column in range(columns):
        if (found := len(pivots)) == len(matrix):
            break
        row = found + int(matrix[found:, column].argmax())
        if leading := int(matrix[row, column]):
            pivot = multiply(field, reciprocal(field, leading), matrix[row])
            matrix[row] = matrix[found]
            _add_multiples(field, matrix, matrix[:, column], pivot)
            matrix[found] = pivot
            pivots.append(column)
    return pivots


def exchange(field: Field, duals: Elements, position: int, vector: Elements) -> None:
    """Update the duals of a basis, in which `vector` takes the place of the one at `position`.

    Each dual is orthogonal to every vector of the basis but its own, with which it gives 1.
    """
    involved = np.flatnonzero(vector)
    overlap = product(field, duals[:, involved], vector[involved, None])[:, 0]
    pivot = multiply(field, reciprocal(field, overlap[position]), duals[position])
    _add_multiples(field, duals, overlap, pivot)
    duals[position] = pivot


def _add_multiples(field: Field, target: Elements, factors: Elements, row: Elements) -> None:
    """Add to each row of the target its own multiple of one row."""
    rows = factors.nonzero()[0]
    if len(rows) * 4 > field.order > 2:
        # Every multiple is a sum of k of them, and copying is far quicker than multiplying.
        multiples = zeros(field.order, len(row))
        for bit in (1 << np.arange(field.k)).tolist():
            multiples[bit : 2 * bit] = multiples[:bit] ^ multiply(field, bit, row)
        target[rows] ^= multiples[factors[rows]]
    elif field.order == 2:
        target[rows] ^= row
    else:
        target[rows] ^= multiply(field, factors[rows, None], row)
