"""From a finished simulation's tallies to results, with a status for each receiver."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from planner.codes.code import Code, Rlnc
from planner.common.units import significant
from planner.decisions import SessionPlan
from planner.saved.writing import describe_bottleneck
from sim.engine.protocol import Epoch
from sim.engine.records import NEVER
from sim.engine.simulation import Simulation
from sim.results.result import (
    Limit,
    LinkResult,
    PhaseResult,
    ReceiverResult,
    Series,
    SessionResult,
    Status,
)


def read_phases(run: Simulation, events: Sequence[tuple[str, ...]]) -> tuple[PhaseResult, ...]:
    """Every phase, given the events that began each."""
    return tuple(PhaseReader(run, number).read(own) for number, own in enumerate(events))


def read_series(run: Simulation) -> tuple[Series, ...]:
    """Each receiver's rate over time."""
    step = run.bin_ticks / run.schedule.ticks_per_second
    scale = 8 * run.schedule.packet_size / step
    return tuple(
        Series(
            *member,
            step,
            tuple(significant(count * scale, 6) for count in run.meter.series(member)),
        )
        for member in run.meter.members
    )


class PhaseReader:
    """Reads one phase of a finished simulation."""

    def __init__(self, run: Simulation, phase: int) -> None:
        self._run, self._phase, self._log = run, phase, run.logs[phase]
        self._schedule, self._plan = run.schedule, run.schedule.plans[phase]
        self._lossy = any(link.loss for link in self._plan.network.links)

    def read(self, events: tuple[str, ...]) -> PhaseResult:
        """The phase that these events began."""
        sessions = tuple(map(self._session, self._plan.sessions))
        lost = sum(each.lost_bytes for session in sessions for each in session.receivers.values())
        start, end = self._schedule.starts[self._phase : self._phase + 2]
        return PhaseResult(start, end, events, self._settle(), lost, sessions, self._links())

    def _seconds(self, ticks: float) -> float:
        return _tidy(ticks / self._schedule.ticks_per_second)

    def _since_start(self, tick: int) -> float | None:
        return (
            None if tick == NEVER else self._seconds(max(tick - self._run.starts[self._phase], 0))
        )

    def _settle(self) -> float | None:
        if len(self._log.epochs) < len(self._schedule.timings[self._phase]):
            return None  # the next events came before the plan took over
        sinks = [sink for epoch in self._log.epochs.values() for sink in epoch.sinks.values()]
        return self._since_start(int(self._run.meter.sinks["first"][sinks].max(initial=0)))

    def _session(self, plan: SessionPlan) -> SessionResult:
        name, schedule = plan.session.name, self._schedule
        timing, counts = schedule.timings[self._phase].get(name), self._log.counts.get(name, Counter())
        rlnc = isinstance(plan.code, Rlnc)
        return SessionResult(
            name,
            plan.optimal_rate,
            plan.planned_rate or 0.0,
            significant(timing.rate, 12) if timing else 0.0,
            plan.code.method if plan.code else None,
            plan.cycles,
            plan.weakest,
            tuple(Limit(*link.values()) for link in describe_bottleneck(self._plan.network, plan)),
            {node: self._receiver(plan, node) for node in plan.session.receivers},
            _tidy(schedule.header_size / (schedule.header_size + schedule.packet_size)),
            counts["arrived_packets"] if rlnc else None,
            counts["redundant_packets"] if rlnc else None,
        )

    def _receiver(self, plan: SessionPlan, node: str) -> ReceiverResult:
        name, size = plan.session.name, self._schedule.packet_size
        tally, epoch = self._run.meter.tally(self._phase, (name, node)), self._log.epochs.get(name)
        good, rate = int(tally["good"]), None
        if window := int(tally["closes"] - tally["opens"]):
            rate = _tidy(tally["weighted"] * 8 * size * self._schedule.ticks_per_second / window)
        status = self._status(plan, node, epoch, tally, rate)
        if status in ("unreachable", "no-rate", "too-short"):
            rate = None if status == "too-short" else 0.0
        first_byte, before = None, self._run.logs[self._phase - 1].epochs.get(name)
        if epoch and node in epoch.sinks and not (self._phase and before and node in before.sinks):
            first_byte = self._since_start(int(self._run.meter.sinks["first"][epoch.sinks[node]]))
        decoder = plan.code.decoders.get(node) if isinstance(plan.code, Code) else None
        return ReceiverResult(
            status,
            rate,
            good * size,
            int(tally["wrong"]) * size,
            int(tally["lost"]) * size,
            int(tally["lost_generations"]),
            self._seconds(tally["total_delay"] / good) if good else None,
            self._seconds(tally["longest"]) if good else None,
            first_byte,
            decoder.delay if decoder else 0,
        )

    def _status(
        self, plan: SessionPlan, node: str, epoch: Epoch | None, tally: np.void, rate: float | None
    ) -> Status:
        # What a lossy link loses is judged by the rate. Any other loss needs an event to excuse it.
        lossy = self._lossy and tally["good"]
        if tally["wrong"] or (tally["lost"] > tally["excused"] and not lossy):
            return "fail"
        if node in plan.unreachable:
            return "unreachable"
        if not plan.code:
            return "no-rate"
        if epoch is None or rate is None:
            return "too-short"
        threshold, jitter = self._schedule.protocol.threshold, self._schedule.protocol.slack
        share, window = rate / epoch.timing.rate, tally["closes"] - tally["opens"]
        enough = self._schedule.window(self._phase)
        steady = tally["opens"] >= self._log.steady_from
        if steady and window >= enough:
            return "pass" if share >= threshold else "fail"
        # Until this code's first delivery, whatever arrives is an earlier plan's.
        flowing = self._run.meter.sinks["first"][epoch.sinks[node]] <= tally["opens"]
        if flowing and threshold <= share <= 2 - threshold:
            return "pass"
        # The window is short or early, so only a clear sign of trouble counts against it.
        overdue = (
            self._phase == 0 and tally["longest"] > 2 * self._log.steady_from + jitter * enough
        )
        lossy_shortfall = tally["lost"] - tally["excused"] > (1 - threshold) * tally["good"]
        short = steady and share < threshold - jitter * enough / window
        return "fail" if overdue or lossy_shortfall or short else "too-short"

    def _links(self) -> tuple[LinkResult, ...]:
        network, found = self._plan.network, []
        for number in self._schedule.channels:
            channel, link = self._log.channels[number], network.links[number // 2]
            counts = [int(channel[name]) for name in ("packets", "peak_queue", "drops", "losses")]
            if any(counts):
                use = round(float(self._log.use[number]), 6)
                ends = network.ends(number)
                found.append(
                    LinkResult(number // 2, *ends, link.duplex, link.capacity, use, *counts)
                )
        return tuple(found)


def _tidy(value: float) -> float:
    return significant(value, 9)
