"""Measurement: sums over the receivers' deliveries, in memory that does not grow with the run.

A rate is the decoded payload in the steady state, weighted by a raised cosine over that window.
The weights fall to 0 at both ends, so it does not matter where a window cuts a generation.
"""

from collections.abc import Sequence

import numpy as np

from planner.common.arrays import Floats, Records
from sim.engine.records import NEVER

Member = tuple[str, str]  # a session's name, and a receiver

# Symbols are counted, and times are ticks. `excused` symbols were lost to an event.
TALLY = np.dtype(
    [(name, np.int64) for name in ("good", "wrong", "lost", "excused", "lost_generations")]
    + [(name, np.int64) for name in ("opens", "closes", "first", "longest")]
    + [(name, np.float64) for name in ("weighted", "total_delay")]
)
_SINK = np.dtype([(name, np.int64) for name in ("member", "period", "excused_from", "first")])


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
        self._tallies["first"] = NEVER
        self.sinks = np.zeros(0, _SINK)
        self._bin_ticks = bin_ticks
        self._series = np.zeros((len(everyone), bins + 1))  # the last bin takes the overflow

    def tally(self, phase: int, member: Member) -> np.void:
        """One member's tally in one phase, which can be written to."""
        return self._tallies[self._rows[self.members[member], phase]]

    def add_sinks(self, members: Sequence[Member], period: int) -> range:
        """Number the receivers of a new epoch."""
        new = np.array([(self.members[each], period, NEVER, NEVER) for each in members], _SINK)
        self.sinks = np.concatenate([self.sinks, new])
        return range(len(self.sinks) - len(new), len(self.sinks))

    def record(self, deliveries: Records) -> None:
        """Count DELIVERY records."""
        if not len(deliveries):
            return
        time, good, lost = deliveries["time"], deliveries["good"], deliveries["lost"]
        sinks, tallies = self.sinks[deliveries["sink"]], self._tallies
        rows = self._rows[sinks["member"], np.searchsorted(self._starts, time, side="right") - 1]
        opens, closes = tallies["opens"][rows], tallies["closes"][rows]
        inside = (opens < time) & (time < closes)
        weight = np.sin(np.pi * (time - opens) / np.maximum(closes - opens, 1)) ** 2
        delay = time - deliveries["born"]
        for name, values in (
            ("good", good),
            ("wrong", deliveries["wrong"]),
            ("lost", lost),
            ("excused", lost * (time >= sinks["excused_from"])),
            ("lost_generations", np.minimum(lost, 1)),
            ("weighted", 2 * weight * inside * good),
            ("total_delay", delay.astype(float) * good),
        ):
            np.add.at(tallies[name], rows, values)
        decoded_at = np.where(good > 0, time, NEVER)
        np.maximum.at(tallies["longest"], rows, delay * (good > 0))
        np.minimum.at(tallies["first"], rows, decoded_at)
        np.minimum.at(self.sinks["first"], deliveries["sink"], decoded_at)
        self._spread(sinks["member"], time, np.minimum(sinks["period"], self._bin_ticks), good)

    def _spread(self, members: Records, time: Records, span: Records, good: Records) -> None:
        """Share each delivery among the bins of the period before it, or the curve would jump."""
        last, into = np.divmod(time, self._bin_ticks)
        share, overflow = np.minimum(into / span, 1.0), self._series.shape[1] - 1
        np.add.at(self._series, (members, np.minimum(last, overflow)), good * share)
        np.add.at(self._series, (members, np.clip(last - 1, 0, overflow)), good * (1 - share))

    def series(self, member: Member) -> Floats:
        """The good symbols in each bin."""
        return self._series[self.members[member], :-1]
