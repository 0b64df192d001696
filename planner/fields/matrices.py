"""Matrices over a finite field. galois has the same operations, but is slow to start."""

import numpy as np

from planner.common.arrays import Elements, Ints
from planner.common.compilation import kernel
from planner.fields.field import Field, log_tables


def zeros(rows: int, columns: int) -> Elements:
    """A matrix of zeros."""
    return np.zeros((rows, columns), dtype=np.uint16)


def identity(size: int) -> Elements:
    """The identity matrix."""
    return np.eye(size, dtype=np.uint16)


def product(field: Field, left: Elements, right: Elements) -> Elements:
    """The matrix product."""
    result = zeros(len(left), right.shape[1])
    exp, log = log_tables(field)
    _add_product(exp, log, np.ascontiguousarray(left), np.ascontiguousarray(right), result)
    return result


def rank(field: Field, matrix: Elements) -> int:
    """The number of independent rows."""
    return len(_row_reduce(*log_tables(field), matrix.copy(), matrix.shape[1]))


def left_solve(field: Field, matrix: Elements, wanted: Elements) -> Elements | None:
    """Find X with X × matrix = wanted, or None where there is none."""
    system = np.ascontiguousarray(np.hstack([matrix.T, wanted.T]))
    unknowns = len(matrix)
    pivots = _row_reduce(*log_tables(field), system, unknowns)
    if system[len(pivots) :, unknowns:].any():
        return None
    solution = zeros(len(wanted), unknowns)
    solution[:, pivots] = system[: len(pivots), unknowns:].T
    return solution


@kernel
def _add_multiple(exp: Elements, log: Ints, target: Elements, factor: int, row: Elements) -> None:
    if factor:
        for column in range(len(row)):
            if row[column]:
                target[column] ^= exp[log[factor] + log[row[column]]]


@kernel
def _add_product(
    exp: Elements, log: Ints, left: Elements, right: Elements, result: Elements
) -> None:
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            if left[i, j]:
                _add_multiple(exp, log, result[i], left[i, j], right[j])


@kernel
def _row_reduce(exp: Elements, log: Ints, matrix: Elements, columns: int) -> Ints:
    """Gauss-Jordan elimination in place on the first columns. Returns the pivots' columns."""
    pivots = np.empty(columns, dtype=np.int64)
    found = 0
    for column in range(columns):
        row = found
        while row < len(matrix) and matrix[row, column] == 0:
            row += 1
        if row == len(matrix):
            continue
        inverse_log = (len(log) - 1 - log[matrix[row, column]]) % (len(log) - 1)
        for at in range(column, matrix.shape[1]):
            scaled = exp[inverse_log + log[matrix[row, at]]]
            matrix[row, at] = matrix[found, at]
            matrix[found, at] = scaled
        for other in range(len(matrix)):
            if other != found and matrix[other, column]:
                factor = matrix[other, column]
                _add_multiple(exp, log, matrix[other, column:], factor, matrix[found, column:])
        pivots[found] = column
        found += 1
    return pivots[:found]
