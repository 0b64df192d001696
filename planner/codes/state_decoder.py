"""Decoders from the state-space form, which suits many symbols and few lags.

A receiver finds the least L for which y(t) … y(t + L) and x(t) determine u(t). It decodes u(t),
and then updates its own copy of x. That takes fixed memory, however long the run.
"""

from collections.abc import Sequence

import numpy as np

from planner.codes.decoder import Decoder, combinations
from planner.codes.system import LinearSystem
from planner.common.arrays import Elements
from planner.fields.field import multiply
from planner.fields.matrices import identity, left_solve, product, rank, zeros
from planner.streams.streams import Term


def state_decoder(system: LinearSystem, arrivals: Sequence[Term]) -> Decoder | None:
    """The decoder of least delay, or None where the arrivals do not determine the symbols."""
    if _surely_singular(system, arrivals):
        return None
    size, responses = system.symbols, system.responses(arrivals)
    toeplitz, from_state = zeros(0, 0), zeros(0, len(system.a))
    newest_first = zeros(size, 0)
    # An invertible system never needs more steps than it has states.
    for steps in range(len(system.a) + 1):
        from_symbols, state_response = next(responses)
        newest_first = np.hstack([from_symbols, newest_first])
        toeplitz = np.vstack([np.pad(toeplitz, ((0, 0), (0, size))), newest_first])
        from_state = np.vstack([from_state, state_response])
        first_symbols = identity(len(toeplitz))[:size]
        if (weights := left_solve(system.field, toeplitz, first_symbols)) is not None:
            correction = product(system.field, weights, from_state)
            return _as_terms(system, arrivals, steps, weights, correction)
    return None


def _surely_singular(system: LinearSystem, arrivals: Sequence[Term]) -> bool:
    """A quick way to give up on a large system: D + C(zI − A)⁻¹B is singular wherever it is tried.

    Its determinant has at most n roots and n poles, for n states.
    """
    field, states = system.field, len(system.a)
    if not states or field.order <= 2 * states + 1:
        return False
    direct, from_state = system.split(arrivals)
    for z in range(1, 2 * states + 2):
        shifted = system.a ^ multiply(field, z, identity(states))
        pencil = np.block([[shifted, system.b], [from_state, direct]])
        if rank(field, pencil) == len(pencil):
            return False
    return True


def _as_terms(
    system: LinearSystem,
    arrivals: Sequence[Term],
    steps: int,
    weights: Elements,
    correction: Elements,
) -> Decoder:
    needed = correction.any(axis=0)
    while not np.array_equal(needed, wider := needed | system.a[needed].any(axis=0)):
        needed = wider
    state = [Term("state", number) for number in range(np.count_nonzero(needed))]
    window = [
        term._replace(lag=(steps - age) * system.step)
        for age in range(steps + 1)
        for term in arrivals
    ]
    decoded = [Term("decoded", number) for number in range(system.symbols)]
    previous = [term._replace(lag=system.step) for term in (*state, *decoded)]
    update = np.hstack([system.a[needed][:, needed], system.b[needed]])
    return Decoder(
        combinations(np.hstack([weights, correction[:, needed]]), window + state),
        combinations(update, previous),
        steps * system.step,
    )
