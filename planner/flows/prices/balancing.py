"""Spreading fixed rates over trees so that the fullest channel is as empty as can be.

Where nearly every link fills, the master's simplex steps are slow and its prices swing. This needs
neither. It lowers the potential Σ multiplier × exp(steepness × load / capacity), whose gradient is
a price for each channel: every delivery gets a cheap tree at those prices, and then weight moves
from its dearer trees to its cheapest. That is gradient projection, as in traffic assignment.
Multipliers that follow the prices make it Bertsekas's exponential method of multipliers.

In 30 s, 100 sessions on 500 nodes reach a proven gap of 3% with it, and of 39% without.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.common.compilation import inline_kernel, tight_kernel
from planner.common.watch import Watch
from planner.flows.prices.columns import CODED, Candidate, Column, Mix, channel_use
from planner.flows.prices.pricing import Pricer

_PASSES = 20  # over the trees in use after each search for new ones, which takes about as long
_NEARLY = 0.9  # of the highest share in use; at a low steepness, the channels with a price
_MEMORY = 0.85  # of the mean price, from one sweep to the next
_LEAST_MULTIPLIER = 1e-4  # of the greatest, so that a channel that fills again is soon noticed


class Balancer:
    """Carries each session's `rates` times a common factor, starting from its mix's trees."""

    def __init__(self, pricer: Pricer, rates: Floats, mixes: Sequence[Mix]) -> None:
        self._pricer, self._rates, problem = pricer, rates, pricer.problem
        self._capacity = np.where(problem.capacity > 0, problem.capacity, np.inf)
        self._weights: dict[tuple[int, int], dict[Column, float]] = {}
        narrowness = (1 / self._capacity) @ problem.arc_usage
        for session, number, delivery in pricer.each_delivery():
            trees = {tree: rate for tree, rate in mixes[session].items() if tree.delivery == number}
            trees = trees or {pricer.grower.grow(number, delivery, narrowness): 1.0}
            scale = rates[session] * delivery.share / sum(trees.values())
            self._weights[session, number] = {tree: scale * rate for tree, rate in trees.items()}
        self._full = (
            sum(channel_use(problem, own) for own in self._weights.values()) / self._capacity
        )
        self._multiplier, self._mean = np.ones(len(self._full)), np.zeros(len(self._full))

    @property
    def rates(self) -> Floats:
        """What the `mixes` carry."""
        return self._rates / self._full.max()

    @property
    def mixes(self) -> tuple[Mix, ...]:
        """Each session's columns, scaled so that they just fit."""
        mixes: list[dict[Column, float]] = [{} for _ in self._rates]
        top = float(self._full.max())
        for (session, _), own in self._weights.items():
            mixes[session] |= {column: rate / top for column, rate in own.items() if rate}
        return tuple(mixes)

    @property
    def price(self) -> Floats:
        """The mean price of each channel over the last sweeps, in no particular unit."""
        return self._mean / self._capacity

    @property
    def nearly_full(self) -> int:
        """The number of channels that have nearly the highest share in use."""
        return int((self._full > _NEARLY * self._full.max()).sum())

    def adopt_prices(self) -> None:
        """Start the multipliers from the mean prices."""
        self._multiplier = np.maximum(self._mean / self._mean.max(), _LEAST_MULTIPLIER)

    def add(self, candidates: Iterable[Candidate]) -> None:
        """Let the next sweep use these columns too. A coded one must be for a single source."""
        sessions = self._pricer.problem.sessions
        for session, column in candidates:
            if column.delivery != CODED or len(sessions[session].sources) == 1:
                self._weights[session, max(column.delivery, 0)].setdefault(column, 0.0)

    def sweep(self, steepness: float, learning: float, careful: bool, watch: Watch) -> None:
        """Find a tree for each delivery, and move the weights.

        learning: how far the multipliers then move towards the prices, from 0 to 1.
        careful: whether to look for the cheapest trees, and not just for cheap ones.
        """
        pricer, steepness = self._pricer, steepness / self._full.max()
        pressure = self._multiplier * np.exp(steepness * (self._full - self._full.max()))
        cost = pricer.tied((pressure / self._capacity) @ pricer.problem.arc_usage)
        for session, number, delivery in pricer.each_delivery():
            if watch.late:
                break
            own = self._weights[session, number]
            own.setdefault(pricer.grower.grow(number, delivery, cost), 0.0)
            if careful:
                known = min(column.cost(cost) for column in own)
                if better := pricer.better_tree(cost, number, delivery, known):
                    own.setdefault(better, 0.0)
        self._move_weights(pressure, steepness)
        pressure /= pressure.sum()
        self._mean = _MEMORY * self._mean + (1 - _MEMORY) * pressure
        self._multiplier *= (pressure / self._multiplier) ** learning
        self._multiplier = np.maximum(self._multiplier / self._multiplier.max(), _LEAST_MULTIPLIER)

    def _move_weights(self, pressure: Floats, steepness: float) -> None:
        groups = self._weights.values()
        columns = [column for own in groups for column in own]
        channels = np.concatenate([column.channels for column in columns])
        packed = _Columns(
            np.cumsum([0, *map(len, groups)]),
            np.cumsum([0, *(len(column.channels) for column in columns)]),
            channels,
            np.concatenate([column.amounts for column in columns]) / self._capacity[channels],
        )
        weight = np.array([rate for own in groups for rate in own.values()])
        _equalise(packed, weight, self._full, pressure, np.zeros(len(pressure)), steepness)
        rates = iter(weight.tolist())
        for key, own in self._weights.items():
            self._weights[key] = {
                each: rate for each, rate in zip(own, rates, strict=False) if rate
            }


class _Columns(NamedTuple):
    """Each delivery's columns, and the share of each of their channels that a bit/s `fills`."""

    first_column: Ints
    first_entry: Ints
    channels: Ints
    fills: Floats


@tight_kernel
def _equalise(
    columns: _Columns,
    weight: Floats,
    full: Floats,
    pressure: Floats,
    change: Floats,
    steepness: float,
) -> None:
    """Move weight to each delivery's cheapest column. `change` is all 0, and is left so."""
    for _ in range(_PASSES):
        for delivery in range(len(columns.first_column) - 1):
            own = range(columns.first_column[delivery], columns.first_column[delivery + 1])
            best, least = -1, np.inf
            for column in own:
                cost = 0.0
                for at in range(columns.first_entry[column], columns.first_entry[column + 1]):
                    cost += pressure[columns.channels[at]] * columns.fills[at]
                if cost < least:
                    best, least = column, cost
            for column in own:
                if column != best and weight[column] > 0:
                    step = _newton_step(columns, column, best, pressure, change) / steepness
                    step = min(step, weight[column])
                    weight[column] -= step
                    weight[best] += step
                    for each in (column, best):
                        for at in range(columns.first_entry[each], columns.first_entry[each + 1]):
                            channel = columns.channels[at]
                            if step and change[channel]:
                                full[channel] += step * change[channel]
                                pressure[channel] *= np.exp(steepness * step * change[channel])
                            change[channel] = 0.0


@inline_kernel
def _newton_step(
    columns: _Columns, dear: int, cheap: int, pressure: Floats, change: Floats
) -> float:
    """The weight to move, times the steepness. It notes each channel's `change` for a bit/s.

    No price may grow more than e times, since the step takes an exponential for a parabola.
    """
    for each, sign in ((dear, -1.0), (cheap, 1.0)):
        for at in range(columns.first_entry[each], columns.first_entry[each + 1]):
            change[columns.channels[at]] += sign * columns.fills[at]
    slope, curvature, steepest = 0.0, 0.0, 0.0
    for each in (dear, cheap):
        for at in range(columns.first_entry[each], columns.first_entry[each + 1]):
            channel = columns.channels[at]
            slope += pressure[channel] * change[channel]
            curvature += pressure[channel] * change[channel] ** 2
            steepest = max(steepest, change[channel])
    return min(-slope / curvature, 1 / steepest) if slope < 0 else 0.0
