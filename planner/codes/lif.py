"""LIF: deterministic assignment, by Jaggi, Sanders and others (the Appendix's NIF).

Each receiver has a frontier of h packets, one on each of its paths, which starts at the symbols
and moves down a stream at a time. Every stream is chosen so that all frontiers stay independent.
"""

from collections import defaultdict

import numpy as np

from planner.common.arrays import Elements
from planner.common.errors import InputError
from planner.fields.field import Field, multiply, reciprocal
from planner.fields.matrices import identity, product, zeros
from planner.streams.dependencies import example_cycle, find_cycle, stream_order, waits_for
from planner.streams.streams import Streams, Term

_SEARCHED_COMBINATIONS = 4096


class FieldTooSmallError(InputError):
    """No code was found, though a larger field has one."""

    def __init__(self, method: str, field: Field, receivers: int) -> None:
        enough = max(field.k + 1, (receivers - 1).bit_length())
        remedy = (
            f"A field with as many elements as there are receivers ({receivers}) is sure to work: "
            f"set coding.field to {enough} or more."
            if method == "lif"
            else f"Set coding.field to {max(enough, 8) if field.k < 8 else 16}, where a draw "
            f"rarely fails; a code is sure to exist with over {receivers} elements."
        )
        super().__init__(f"The {method} method found no code over {field}. {remedy}")


def lif(streams: Streams, field: Field, _: np.random.Generator) -> list[tuple[Term, ...]]:
    """Assign a code in the order of the dependencies, with plain copies wherever they do."""
    if find_cycle(waits_for(streams.feeds)):
        raise InputError(
            f"The streams along {' → '.join(example_cycle(streams))} depend on one another, so "
            "lif has no order to work in. Set coding.method to auto or convolutional."
        )
    size = len(streams.symbols)
    # Row j of a receiver's duals is orthogonal to all of its frontier but the packet on path j.
    duals = [identity(size) for _ in streams.paths]
    users = defaultdict(list)
    for dual, paths in zip(duals, streams.paths.values(), strict=True):
        for position, path in enumerate(paths):
            for stream in path:
                users[stream].append((dual, position))
    vectors = {"symbol": identity(size), "stream": zeros(len(streams.streams), size)}
    inputs = list(streams.feeds)
    for stream in stream_order(streams.feeds):
        feeds = streams.feeds[stream]
        offered = np.array([vectors[term.kind][term.number] for term in feeds])
        if len(feeds) == 1:  # a copy moves every frontier without changing it
            vectors["stream"][stream] = offered[0]
            continue
        tests = np.array([dual[position] for dual, position in users[stream]])
        coefficients = _avoiding_zeros(field, product(field, offered, tests.T))
        if coefficients is None:
            raise FieldTooSmallError("lif", field, len(streams.paths))
        vector = vectors["stream"][stream] = product(field, coefficients[None], offered)[0]
        for dual, position in users[stream]:
            _move_frontier(field, dual, position, vector)
        inputs[stream] = tuple(
            term._replace(coefficient=int(c)) for term, c in zip(feeds, coefficients, strict=True)
        )
    return inputs


def _avoiding_zeros(field: Field, scores: Elements) -> Elements | None:
    """Coefficients c, few of them not 0, such that no entry of c × scores (inputs × users) is 0."""
    best = int(np.count_nonzero(scores, axis=1).argmax())
    coefficients, total = identity(len(scores))[best], scores[best].copy()
    while not total.all():
        # Add an input that fixes a user. Each user rules out at most one factor for it.
        helpful = int(np.count_nonzero(scores[:, total == 0], axis=1).argmax())
        factors = np.arange(1, min(field.order, len(total) + 1))
        totals = total ^ multiply(field, factors[:, None], scores[helpful])
        harmless = np.flatnonzero(totals[:, total != 0].all(axis=1))
        if not len(harmless):
            return _by_search(field, scores)
        coefficients[helpful] ^= factors[harmless[0]]
        total = totals[harmless[0]]
    return coefficients


def _by_search(field: Field, scores: Elements) -> Elements | None:
    """Try the combinations in turn, for a field too small for the greedy choice to be sure."""
    count = min(field.order ** len(scores), _SEARCHED_COMBINATIONS)
    shifts = np.minimum(field.k * np.arange(len(scores)), 62)
    candidates = (np.arange(count)[:, None] >> shifts & field.order - 1).astype(np.uint16)
    working = np.flatnonzero(product(field, candidates, scores).all(axis=1))
    return candidates[working[0]] if len(working) else None


def _move_frontier(field: Field, dual: Elements, position: int, vector: Elements) -> None:
    involved = np.flatnonzero(vector)
    overlap = product(field, dual[:, involved], vector[involved, None])[:, 0]
    pivot = multiply(field, reciprocal(field, overlap[position]), dual[position])
    rows = np.flatnonzero(overlap)
    dual[rows] ^= multiply(field, overlap[rows, None], pivot)
    dual[position] = pivot
