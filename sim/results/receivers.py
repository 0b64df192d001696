"""Reading one session's receivers in one phase."""

from functools import cache

import numpy as np

from planner.codes.code import Code, Rlnc
from planner.common.units import significant
from planner.decisions import SessionPlan
from sim.engine.protocol import Epoch
from sim.engine.records import DOWN, DROPPED, LOST, NEVER, SWAMPED, UNHEARD, UNSOLVED
from sim.engine.simulation import Simulation
from sim.engine.statistics import half_width
from sim.results.measurements import Cause, ReceiverResult, Status
from sim.results.status import Evidence, is_faulty, status_of

_CAUSES: dict[Cause, list[int]] = {
    "event": [DOWN, SWAMPED],
    "loss": [LOST],
    "queue": [DROPPED],
    "rank": [UNSOLVED],
    "feedback": [UNHEARD],
}


def tidy(value: float) -> float:
    """A figure without the noise of its last digits."""
    return significant(value, 9)


class ReceiverReader:
    """Reads the tallies, and judges each receiver by them."""

    def __init__(self, run: Simulation, phase: int, plan: SessionPlan) -> None:
        self._run, self._phase, self._plan, self._name = run, phase, plan, plan.session.name
        self._schedule, self._log = run.schedule, run.logs[phase]
        self._epoch, self._network = (
            self._log.epochs.get(self._name),
            run.schedule.plans[phase].network,
        )
        self._crossing = cache(self._least_crossing)
        used = [self._network.links[arc // 2] for arc in plan.carried]
        self._random = isinstance(plan.code, Rlnc) or any(
            e.loss or e.jitter or e.background for e in used
        )

    def read(self, node: str) -> ReceiverResult:
        """What one receiver got."""
        tally, size = (
            self._run.meter.tally(self._phase, (self._name, node)),
            self._schedule.packet_size,
        )
        seen = self._evidence(node, self._epoch, tally) if self._epoch else None
        status, good = self._status(node, tally, seen), int(tally["good"])
        rate, interval = None if status not in ("unreachable", "no-rate") else 0.0, None
        if self._epoch and seen and status != "too-short":
            low, rate, high = (
                tidy(max(seen.share + side * seen.doubt, 0) * self._epoch.timing.rate)
                for side in (-1, 0, 1)
            )
            interval = low, high
        delays = [tally["total_delay"] / max(good, 1), tally["longest"], *tally["percentiles"]]
        mean, longest, p50, p95, p99 = (self._seconds(each) if good else None for each in delays)
        decoder = self._plan.code.decoders.get(node) if isinstance(self._plan.code, Code) else None
        lost = {cause: size * int(tally["lost"][fates].sum()) for cause, fates in _CAUSES.items()}
        return ReceiverResult(
            status=status,
            measured_rate=rate,
            decoded_bytes=good * size,
            wrong_bytes=int(tally["wrong"]) * size,
            lost_bytes=sum(lost.values()),
            lost_generations=int(tally["lost_generations"]),
            mean_delay=mean,
            max_delay=longest,
            first_byte=self._first_byte(node),
            decoding_lag=decoder.delay if decoder else 0,
            generations=int(tally["generations"]),
            p50_delay=p50,
            p95_delay=p95,
            p99_delay=p99,
            measured_interval_rate=interval,
            path_latency=self._path_latency(node),
            lost_to={cause: count for cause, count in lost.items() if count},
        )

    def _seconds(self, ticks: float) -> float:
        return tidy(ticks / self._schedule.ticks_per_second)

    def _evidence(self, node: str, epoch: Epoch, tally: np.void) -> Evidence | None:
        schedule, window = self._schedule, int(tally["closes"] - tally["opens"])
        if not window:
            return None
        seconds, full = window / schedule.ticks_per_second, schedule.window(self._phase)
        offered = epoch.timing.rate * seconds / (8 * schedule.packet_size)
        variance, doubt = epoch.timing.variance.get(node), 0.0
        if self._random:
            # The lesser error misses the luck of the links, which a model's variance then covers.
            only_late = variance != 0 and not tally["lost"].any()
            error = tally["timing_error" if only_late else "error"]
            doubt = half_width(error / offered, variance or 0.0, seconds)
        late = 2 * self._log.steady_from + schedule.protocol.slack * full
        return Evidence(
            share=tally["weighted"] / offered,
            doubt=doubt,
            length=window / full,
            steady=tally["opens"] >= self._log.steady_from,
            flowing=self._run.meter.sinks["first"][epoch.sinks[node]] <= tally["opens"],
            overdue=self._phase == 0 and not self._random and tally["longest"] > late,
        )

    def _status(self, node: str, tally: np.void, seen: Evidence | None) -> Status:
        code, protocol = self._plan.code, self._schedule.protocol
        if is_faulty(tally, isinstance(code, Code) and code.decoders.get(node, True) is None):
            return "fail"
        if node in self._plan.unreachable:
            return "unreachable"
        if not code:
            return "no-rate"
        return status_of(seen, tally, protocol.threshold, protocol.slack) if seen else "too-short"

    def _is_served(self, phase: int, node: str) -> bool:
        timing = self._schedule.timings[phase].get(self._name)
        return timing is not None and node in timing.streams.paths

    def _first_byte(self, node: str) -> float | None:
        """For a newcomer, under whichever plan first brings it anything."""
        if self._phase and self._is_served(self._phase - 1, node):
            return None
        for later in range(self._phase, len(self._run.logs)):
            if not self._is_served(later, node):
                break
            epoch = self._run.logs[later].epochs.get(self._name)
            if epoch and (first := self._run.meter.sinks["first"][epoch.sinks[node]]) != NEVER:
                return self._run.since(self._phase, first)
        return None

    def _least_crossing(self, number: int) -> float:
        assert self._plan.streams
        bits = 8 * (self._schedule.packet_size + self._schedule.header_size)
        links = (self._network.links[arc // 2] for arc in self._plan.streams.streams[number].arcs)
        return sum(link.delay + (bits / link.capacity if link.capacity else 0.0) for link in links)

    def _path_latency(self, node: str) -> float | None:
        paths = self._plan.streams.paths.get(node) if self._plan.streams else None
        return tidy(max(sum(map(self._crossing, path)) for path in paths)) if paths else None
