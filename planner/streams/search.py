"""The search for the fewest streams that keep a share of a session's rate.

Rounding a solution's loads up can lose a fifth of the rate. So for each count of streams, the
network is cut into slots of that size and solved again. The counts rise faster as the failures add
up, so that the work is bounded.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.common.limits import MAX_STREAMS
from planner.common.watch import OutOfTime, Watch
from planner.flows.problem import Problem
from planner.network.session import Session
from planner.streams.streams import Streams

Fit = TypeVar("Fit")

# Every count of streams is tried at first. The counts then rise by these factors:
_EVERY_COUNT_UP_TO, _STEP_WHEN_MANY = 128, 1.02  # from where one more is less than 1% more
_HARD_FAILURES, _STEP_WHEN_HARD = 24, 1.1  # once so many have been tried in vain
_LONGEST_STEP = 1.5  # once a second's work has been spent in vain, and in proportion until then
_UNHURRIED, _STEP_IN_HASTE = 0.3, 2.0  # once this share of the time has passed
_LONG_ENOUGH, _FINE_ENOUGH = 3.0, 100  # seconds' work, and streams, past which the count stays
_BISECTIONS = 5  # for the best share below the target, which give it to a thirtieth of the range
_WIDENINGS = 4  # the same for the best share above it
_NEARLY_ALL = 0.999  # the next share to try where all of the rate was asked for
_FINE = 48  # streams, past which widening them gains too little for its time
_MOST_A_SOURCE = 200  # further symbols to try, which meet any share to half a per cent


class Granularity(NamedTuple):
    """The symbols of each source, and the bit/s of a stream, which keep this share of the rate."""

    counts: Ints
    size: float
    share: float

    def usable(self, problem: Problem) -> Floats:
        """The capacity that whole streams can fill."""
        # Half a slot holds no stream either, and spares a division by 0.
        slots = problem.capacity / self.size
        slots = np.floor(slots + 1e-7) if problem.whole_slots else slots
        return np.maximum(slots, 0.5) * self.size * (1 + 1e-9)


class Tolerance(NamedTuple):
    """Whether streams will do, given their load on each arc and their rate.

    It is given up rather than take more than `most_streams`.
    """

    holds: Callable[[Floats, float], bool]
    is_cost: bool = False
    most_streams: int = MAX_STREAMS


@dataclass(frozen=True, eq=False)
class Task:
    """To keep `efficiency` of the `rate` of a problem's one session, within its `tolerances`.

    By channel: the rate's `price`, and the flow's `use`. By arc: its `load`, and the `weight` that
    streams save on. A search that has found nothing when the `watch` runs out raises `OutOfTime`.
    """

    problem: Problem
    rate: float
    price: Floats
    use: Floats
    load: Floats
    weight: Floats
    efficiency: float
    max_streams: int
    tolerances: Sequence[Tolerance]
    watch: Watch

    def granularity(self, streams: int, share: float) -> Granularity:
        """The fewest symbols, so many or more, that give each source nearly its part."""
        (session,) = self.problem.sessions
        fractions, good_enough = np.array(session.fractions), (1 + self.efficiency) / 2
        sources = len(fractions)
        for total in range(max(streams, sources), 2 * streams + _MOST_A_SOURCE * sources):
            counts = np.maximum(np.floor(total * fractions + 1e-9), 1).astype(np.int64)
            for _ in range(total - counts.sum()):
                counts[np.argmin(counts / fractions)] += 1
            if (kept := fidelity(session, counts)) >= min(good_enough, 1 - 1e-9):
                break
        return Granularity(counts, self.rate * min(share / kept, 1.0) / counts.sum(), share)

    def stream_rate(self, counts: Ints, slots: Floats) -> float:
        """For streams that take so many slots: until a channel is full, or the rate is optimal."""
        fits = self.problem.capacity[slots > 0] / slots[slots > 0]
        return float(min(fits.min(), self.rate / counts.sum()))


def fidelity(session: Session, counts: Ints) -> float:
    """The part of its share that the worst-off source gets with so many symbols each."""
    return min(float((counts / (counts.sum() * np.array(session.fractions))).min()), 1.0)


def symbol_nodes(session: Session, counts: Ints) -> tuple[str, ...]:
    """The node at which each symbol starts."""
    return tuple(np.repeat(np.array(session.sources, dtype=object), counts))


class StreamSearch(ABC, Generic[Fit]):
    """`spent` is its work so far in seconds: counted and not timed, so that results repeat."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem, self.spent = task, task.problem, 0.0
        self._most = task.max_streams

    @abstractmethod
    def fit(self, granularity: Granularity) -> Fit | None:
        """A solution in slots of this size, if one is found."""

    @abstractmethod
    def load(self, granularity: Granularity, solution: Fit) -> Floats:
        """The streams that a solution puts on each arc."""

    @abstractmethod
    def streams(self, granularity: Granularity, solution: Fit) -> Streams:
        """A solution's streams, each as fast as fits."""

    def hopeful(self, granularity: Granularity) -> bool:
        """No streams pay less for a bit than the optimal flows do, so the slots must cover it."""
        paid = granularity.share * (1 - 1e-6) * self.task.price @ self.task.use
        return bool(self.task.price @ granularity.usable(self.problem) >= paid)

    def fewest(self, at_any_cost: bool = True) -> tuple[Granularity, Fit] | None:
        """The fewest streams that reach the target, if any do. The last tolerance yields first."""
        # A hair above the target, so that no rounding error leaves a plan just below it.
        share, tolerances = min(self.task.efficiency * (1 + 1e-7), 1.0), [*self.task.tolerances]
        while not (found := self._first(share, tolerances)):
            if not tolerances or (tolerances.pop().is_cost and not at_any_cost):
                return None
        return self._widened(*found, tolerances)

    def best(self) -> tuple[Granularity, Fit]:
        """The same or, failing that, the highest share within reach."""
        if fewest := self.fewest():
            return fewest
        found, share = None, self.task.efficiency
        while found is None:
            too_high, share = share, max(min(2 * share - 1, _NEARLY_ALL), share / 2)
            found = self._first(share, ())
        with suppress(OutOfTime):
            for _ in range(_BISECTIONS if self.spent < _LONG_ENOUGH else 1):
                better = self._first(middle := (found[0].share + too_high) / 2, ())
                found, too_high = (better, too_high) if better else (found, middle)
        return self._widened(*found, ())

    def _fitted(self, granularity: Granularity, tolerances: Sequence[Tolerance]) -> Fit | None:
        self.task.watch.require_time()
        solution = self.fit(granularity)
        if solution is None or not tolerances:
            return solution
        load = self.load(granularity, solution) * granularity.size
        rate = granularity.size * granularity.counts.sum()
        return solution if all(each.holds(load, rate) for each in tolerances) else None

    def _first(
        self, share: float, tolerances: Sequence[Tolerance]
    ) -> tuple[Granularity, Fit] | None:
        most = min([self._most, *(each.most_streams for each in tolerances)])
        unhurried, failed, streams = self.task.watch.part(_UNHURRIED), list[float](), 0
        while streams < most:
            step = max(
                _STEP_WHEN_MANY if streams >= _EVERY_COUNT_UP_TO else 1,
                _STEP_WHEN_HARD if len(failed) >= _HARD_FAILURES else 1,
                1 + (_LONGEST_STEP - 1) * min(self.spent, 1.0),
                _STEP_IN_HASTE if failed and unhurried.late else 1,
            )
            streams = min(max(streams + 1, math.floor(streams * step)), most)
            granularity = self.task.granularity(streams, share)
            too_many = streams > 1 and granularity.counts.sum() > most
            if too_many or granularity.size in failed or not self.hopeful(granularity):
                continue
            if (solution := self._fitted(granularity, tolerances)) is not None:
                return granularity, solution
            failed.append(granularity.size)
            if self.spent >= _LONG_ENOUGH and streams >= _FINE_ENOUGH:
                most = self._most = streams
        return None

    def _widened(
        self, granularity: Granularity, solution: Fit, tolerances: Sequence[Tolerance]
    ) -> tuple[Granularity, Fit]:
        """Get more out of the same number of streams: all of the rate, if they can carry it."""
        share, too_high, streams = 1.0, 1.0, int(granularity.counts.sum())
        with suppress(OutOfTime):
            for _ in range(1 if streams > _FINE else _WIDENINGS):
                if granularity.share >= too_high:
                    break
                wider = self.task.granularity(streams, share)
                better = self._fitted(wider, tolerances) if self.hopeful(wider) else None
                if better is not None:
                    granularity, solution = wider, better
                else:
                    too_high = share
                share = (granularity.share + too_high) / 2
        return granularity, solution
