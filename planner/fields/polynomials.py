"""Polynomials over GF(2^k), packed into Python's integers with 16 bits for each coefficient.

A sum is then one XOR and a shift one `<<`, however high the degree. galois has the same
operations, but takes seconds to start.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from planner.fields.field import Field, multiply, reciprocal

LANE = 16
_MASK = (1 << LANE) - 1


def monomial(coefficient: int, power: int) -> int:
    """coefficient × D^power."""
    return coefficient << LANE * power


def degree(polynomial: int) -> int:
    """The highest power; −1 for 0."""
    return (polynomial.bit_length() - 1) // LANE


def valuation(polynomial: int) -> int:
    """The lowest power."""
    return degree(polynomial & -polynomial)


def coefficient_of(polynomial: int, power: int) -> int:
    """The coefficient of one power."""
    return polynomial >> LANE * power & _MASK


def terms(polynomial: int) -> Iterator[tuple[int, int]]:
    """Each power that occurs and its coefficient, from the lowest up."""
    lanes = np.frombuffer(polynomial.to_bytes(2 * degree(polynomial) + 2, "little"), "<u2")
    powers = np.flatnonzero(lanes)
    return zip(powers.tolist(), lanes[powers].tolist(), strict=True)


def scaled(field: Field, polynomial: int, factor: int) -> int:
    """The polynomial times an element. Each bit of the coefficients is multiplied at once."""
    if factor == 1:
        return polynomial
    ones, result = _lowest_bits(degree(polynomial).bit_length()), 0
    for bit, image in enumerate(_images(field, factor)):
        result ^= (polynomial >> bit & ones) * image
    return result


def times(field: Field, left: int, right: int) -> int:
    """The product."""
    if left.bit_count() > right.bit_count():
        left, right = right, left
    result = 0
    while left:
        power = degree(left)
        coefficient = left >> LANE * power
        result ^= scaled(field, right, coefficient) << LANE * power
        left ^= coefficient << LANE * power
    return result


def divided(field: Field, dividend: int, divisor: int) -> tuple[int, int]:
    """The quotient and the remainder."""
    if divisor == 1:
        return dividend, 0
    top, quotient = degree(divisor), 0
    inverse = inverse_of(field, divisor >> LANE * top)
    monic = scaled(field, divisor, inverse)
    while (power := degree(dividend)) >= top:
        coefficient = dividend >> LANE * power
        quotient ^= coefficient << LANE * (power - top)
        dividend ^= scaled(field, monic, coefficient) << LANE * (power - top)
    return scaled(field, quotient, inverse), dividend


def common_divisor(field: Field, left: int, right: int) -> int:
    """A greatest common divisor, by Euclid's algorithm."""
    while right:
        left, right = right, divided(field, left, right)[1]
    return left


@cache
def inverse_of(field: Field, element: int) -> int:
    """`reciprocal`, remembered."""
    return reciprocal(field, element)


@cache
def _images(field: Field, factor: int) -> list[int]:
    return multiply(field, factor, 1 << np.arange(field.k)).tolist()


@cache
def _lowest_bits(log_lanes: int) -> int:
    return ((1 << (LANE << log_lanes)) - 1) // _MASK
