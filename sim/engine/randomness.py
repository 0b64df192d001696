"""Seeded random numbers for compiled loops."""

from typing import Protocol

import numpy as np

from planner.common.compilation import inline_kernel

GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval more evenly than any other's


class Seeded(Protocol):
    """A record that has a random stream of its own."""

    seed: int


@inline_kernel
def scrambled(value: int) -> np.uint64:
    """SplitMix64's output for this state: 64 bits that look random."""
    bits = np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def uniform(owner: Seeded) -> float:
    """The next number from 0 up to 1 in a record's random stream."""
    owner.seed += 1
    return float(scrambled(owner.seed) >> np.uint64(11)) * 2.0**-53
