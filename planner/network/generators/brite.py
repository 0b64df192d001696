"""Random networks that grow a node at a time, as in BRITE."""

import itertools
import math

import numpy as np

from planner.common.arrays import Floats
from planner.common.errors import require
from planner.common.limits import MAX_LINKS, MAX_NODES
from planner.network.generators.shape import SIDE, Shape, numbered, require_count

_MOST_WAXMAN_NODES = 100_000  # each new node weighs all the earlier ones


def waxman(rng: np.random.Generator, nodes: int, m: int = 2, beta: float = 0.2) -> Shape:
    """Each new node links to m earlier ones, and prefers the near."""
    require(0.01 <= beta < math.inf, "beta", beta, "at least 0.01")
    points = _scatter(rng, nodes, m, _MOST_WAXMAN_NODES)

    def closeness(node: int, among: int) -> Floats:
        distance = np.hypot(*(points[:among] - points[node]).T)
        return np.exp(-distance / (beta * SIDE * math.sqrt(2)))

    pairs = [(old, new) for new in range(m, nodes) for old in _pick(rng, closeness(new, new), m)]
    for first in range(m):  # these had no earlier nodes, and add their links last
        weights = closeness(first, nodes)
        weights[[first, *(a + b - first for a, b in pairs if first in (a, b))]] = 0
        pairs += [(first, other) for other in _pick(rng, weights, m)]
    return numbered(points, pairs)


def barabasi_albert(rng: np.random.Generator, nodes: int, m: int = 2) -> Shape:
    """Each new node links to m earlier ones, in proportion to their degrees."""
    points = _scatter(rng, nodes, m, MAX_NODES)
    pairs = list(itertools.combinations(range(m + 1), 2))
    degrees = _Urn(nodes, m)
    for new in range(m + 1, nodes):
        for old in degrees.draw(rng, new, m):
            degrees.add(old, 1)
            pairs.append((old, new))
    return numbered(points, pairs)


class _Urn:
    """Whole weights in a Fenwick tree. It draws what `_pick` would, in logarithmic time."""

    def __init__(self, size: int, weight: int) -> None:
        self._weights, self._first, self._added = [weight] * size, weight, 0
        self._sums = [weight * (at & -at) for at in range(1 << size.bit_length())]

    def add(self, index: int, weight: int) -> None:
        self._weights[index] += weight
        self._added += weight
        sums, size, at = self._sums, len(self._sums), index + 1
        while at < size:
            sums[at] += weight
            at += at & -at

    def draw(self, rng: np.random.Generator, among: int, count: int) -> list[int]:
        """Distinct indices below `among`. Repeats are drawn again, without those already found."""
        total, found = self._first * among + self._added, list[int]()
        while len(found) < count:
            aside = {index: self._weights[index] for index in found}
            for index, weight in aside.items():
                self.add(index, -weight)
            shares = rng.random(count - len(found)).tolist()
            found += dict.fromkeys(self._locate(share, among, total) for share in shares)
            for index, weight in aside.items():
                self.add(index, weight)
        return found

    def _locate(self, share: float, among: int, whole: int) -> int:
        total = self._first * among + self._added
        sums, rest, index, stride = self._sums, share * total, 0, len(self._sums) >> 1
        while stride:
            if sums[index + stride] <= rest:
                index += stride
                rest -= sums[index]
            stride >>= 1
        rounding = 4 * among * total * math.ulp(1.0)
        if index < among and rounding < rest < self._weights[index] - rounding:
            return index
        # So near a boundary, the answer depends on how numpy rounds its running sum.
        running = np.cumsum(np.array(self._weights[:among]) / whole)
        return int(np.searchsorted(running / running[-1], share, side="right"))


def _scatter(rng: np.random.Generator, nodes: int, m: int, most: int) -> Floats:
    require_count("m", m, 1, 50)
    require_count("nodes", nodes, m + 1, min(most, MAX_LINKS // m))
    cells = rng.choice(SIDE * SIDE, nodes, replace=False)
    return np.column_stack(np.divmod(cells, SIDE)).astype(float)


def _pick(rng: np.random.Generator, weights: Floats, count: int) -> list[int]:
    count = min(count, int(np.count_nonzero(weights)))
    if not count:
        return []
    return rng.choice(len(weights), count, replace=False, p=weights / weights.sum()).tolist()
