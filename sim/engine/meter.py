"""Measurement: sums over the receivers' deliveries, in memory that does not grow with the run.

A rate is the decoded payload in the steady state, weighted by a raised cosine over that window.
The weights fall to 0 at both ends, so it does not matter where a window cuts a generation.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from planner.common.arrays import Floats, Ints, Records
from sim.engine.records import FATES, NEVER, record
from sim.engine.statistics import BUCKETS, SLICES, bucket_of, observed_errors, percentiles

Member = tuple[str, str]  # a session's name, and a receiver

PERCENTILES = (0.5, 0.95, 0.99)

# Symbols are counted, and times are ticks. `lost` goes by cause. The errors are of `weighted`.
TALLY = np.dtype(
    [
        *record(
            "good wrong generations lost_generations opens closes first shortest longest",
            "weighted error timing_error total_delay",
        ).descr,
        ("lost", np.int64, FATES),
        ("percentiles", np.float64, len(PERCENTILES)),
    ]
)
_SINK = record("member period first")


class Meter:
    """A tally for each member in each phase, and each member's symbols over time.

    A delivery counts in the phase in which it happens; after a leave, in the member's last phase.
    """

    def __init__(
        self, phases: Sequence[tuple[int, Sequence[Member]]], bin_ticks: int, bins: int
    ) -> None:
        everyone = dict.fromkeys(member for _, members in phases for member in members)
        self.members = {member: number for number, member in enumerate(everyone)}
        self._starts = np.array([start for start, _ in phases], dtype=np.int64)
        self._rows = np.zeros((len(everyone), len(phases)), dtype=np.int64)
        count = 0
        for phase, (_, members) in enumerate(phases):
            numbers = [self.members[member] for member in members]
            self._rows[numbers, phase:] = np.arange(count, count + len(members))[:, None]
            count += len(members)
        self._tallies = np.zeros(count, TALLY)
        self._tallies["first"] = self._tallies["shortest"] = NEVER
        # Histograms are kept only for each member's latest tally.
        self._delays = np.zeros((len(everyone), BUCKETS))
        self._slices = np.zeros((len(everyone), SLICES))
        self.sinks = np.zeros(0, _SINK)
        self._bin_ticks = bin_ticks
        self._series = np.zeros((len(everyone), bins + 1))  # the last bin takes the overflow

    def tally(self, phase: int, member: Member) -> np.void:
        """One member's tally in one phase, which can be written to."""
        return self._tallies[self._rows[self.members[member], phase]]

    def add_sinks(self, members: Sequence[Member], period: int) -> range:
        """Number the receivers of a new epoch."""
        new = np.array([(self.members[each], period, NEVER) for each in members], _SINK)
        self.sinks = np.concatenate([self.sinks, new])
        return range(len(self.sinks) - len(new), len(self.sinks))

    def record(self, deliveries: Records) -> None:
        """Count DELIVERY records."""
        if not len(deliveries):
            return
        time, good = deliveries["time"].copy(), deliveries["good"].copy()
        members, tallies = self.sinks["member"][deliveries["sink"]], self._tallies
        rows = self._rows[members, np.searchsorted(self._starts, time, side="right") - 1]
        np.add.at(tallies["generations"], rows, 1)
        if len(harmed := np.flatnonzero(deliveries["lost"] | deliveries["wrong"])):
            lost, own = deliveries["lost"][harmed], rows[harmed]
            np.add.at(tallies["wrong"], own, deliveries["wrong"][harmed])
            np.add.at(tallies["lost"], (own, deliveries["cause"][harmed]), lost)
            np.add.at(tallies["lost_generations"], own, np.minimum(lost, 1))
            kept = good > 0
            deliveries, time, good = deliveries[kept], time[kept], good[kept]
            members, rows = members[kept], rows[kept]
        count, delay = good.astype(float), time - deliveries["born"]
        np.add.at(tallies["good"], rows, good)
        np.add.at(tallies["total_delay"], rows, delay * count)
        np.maximum.at(tallies["longest"], rows, delay)
        np.minimum.at(tallies["shortest"], rows, delay)
        np.minimum.at(tallies["first"], rows, time)
        np.minimum.at(self.sinks["first"], deliveries["sink"], time)
        np.add.at(self._delays.ravel(), members * BUCKETS + bucket_of(delay), count)
        self._weigh(members, rows, time, count)
        span = np.minimum(self.sinks["period"][deliveries["sink"]], self._bin_ticks)
        self._spread(members, time, span, count)

    def _weigh(self, members: Ints, rows: Ints, time: Ints, count: Floats) -> None:
        opens, closes = self._tallies["opens"][rows], self._tallies["closes"][rows]
        place = np.clip((time - opens) / np.maximum(closes - opens, 1), 0, 1)
        inside = count * ((opens < time) & (time < closes))
        np.add.at(self._tallies["weighted"], rows, 2 * np.sin(np.pi * place) ** 2 * inside)
        slices = np.minimum((place * SLICES).astype(np.int64), SLICES - 1)
        np.add.at(self._slices.ravel(), members * SLICES + slices, inside)

    def sum_up(self, phase: int, members: Iterable[Member]) -> None:
        """Finish these members' tallies, to which no more deliveries will count."""
        for member in members:
            number, tally = self.members[member], self.tally(phase, member)
            if self._delays[number].any():
                found = percentiles(self._delays[number], PERCENTILES)
                tally["percentiles"] = np.clip(found, tally["shortest"], tally["longest"])
                tally["error"], tally["timing_error"] = observed_errors(self._slices[number])
                self._delays[number] = self._slices[number] = 0

    def _spread(self, members: Ints, time: Ints, span: Ints, good: Floats) -> None:
        """Share each delivery among the bins of the period before it, or the curve would jump."""
        last, into = np.divmod(time, self._bin_ticks)
        share, overflow = np.minimum(into / span, 1.0), self._series.shape[1] - 1
        series, first = self._series.ravel(), members * self._series.shape[1]
        np.add.at(series, first + np.minimum(last, overflow), good * share)
        np.add.at(series, first + np.clip(last - 1, 0, overflow), good * (1 - share))

    def series(self, member: Member) -> Floats:
        """The good symbols in each bin."""
        return self._series[self.members[member], :-1]
