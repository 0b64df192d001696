"""One continuous simulation: SimPy processes that follow the phases and switch between plans."""

import math
from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np
import simpy

from planner.common.arrays import Bytes, Records
from sim.engine.content import Content
from sim.engine.handover import Handover
from sim.engine.links import Links
from sim.engine.meter import Member, Meter
from sim.engine.options import SimulationOptions
from sim.engine.protocol import Epoch, World
from sim.engine.records import NEVER
from sim.engine.schedule import Schedule
from sim.engine.timing import SessionTiming

Process = Generator[simpy.Event, None, None]
_LEAST_PERIODS = 4  # no rate is taken from a shorter window
_MOST_BINS = 400
_PROGRESS_INTERVAL, _MOST_STEPS = 0.1, 1000  # seconds of wall time, and in all


@dataclass(frozen=True)
class Taps:
    """Where a simulation reports as it goes.

    trace: takes TRANSMISSION records, in the order of their starts.
    payloads: takes a receiver, the number of a packet of the file, and decoded packets from there.
    progress: takes the share of the run that is done.
    """

    trace: Callable[[Records], None] | None = None
    payloads: Callable[[str, int, Bytes], None] | None = None
    progress: Callable[[float], None] | None = None


@dataclass
class PhaseLog:
    """What was seen in one phase, apart from the deliveries.

    steady_from: the tick from which the rates should be steady.
    epochs: each session's, once the phase's plan has taken over.
    channels: each channel's counts in the phase; `use` is its busy share of the steady state.
    counts: for each session, its traffic's own totals.
    """

    steady_from: int = NEVER
    epochs: dict[str, Epoch] = field(default_factory=dict)
    channels: Records = field(default_factory=lambda: np.zeros(0))
    use: Records = field(default_factory=lambda: np.zeros(0))
    counts: dict[str, Counter[str]] = field(default_factory=dict)


class Simulation:
    """Runs a schedule. Afterwards `meter` and `logs` hold what was measured."""

    def __init__(
        self,
        schedule: Schedule,
        options: SimulationOptions,
        taps: Taps,
        file: bytes = b"",
    ) -> None:
        self.schedule, self._taps = schedule, taps
        self.starts = [schedule.ticks(start) for start in schedule.starts]
        self._replan_delay = schedule.ticks(options.replan_delay)
        plans, seed = schedule.plans, schedule.plans[0].options.seed
        self._members = [
            [(each.session.name, node) for each in plan.sessions for node in each.session.receivers]
            for plan in plans
        ]
        slowest = max(
            (p.period for each in schedule.timings for p in each.values()), default=math.inf
        )
        self.bins = min(max(int(schedule.starts[-1] / slowest / 2), 20), _MOST_BINS)
        self.bin_ticks = max(self.starts[-1] // self.bins, 1)
        self.meter = Meter(
            list(zip(self.starts, self._members, strict=False)), self.bin_ticks, self.bins
        )
        self.logs = [PhaseLog() for _ in plans]
        self._clock = simpy.Environment()
        self._links = Links(
            [(start, plan.network) for start, plan in zip(self.starts, plans, strict=False)],
            schedule.channels,
            schedule.ticks_per_second,
            8 * (schedule.packet_size + schedule.header_size),
            options.loss_model,
            seed,
            taps.trace,
        )
        self._content = Content(schedule.field, schedule.packet_size, seed, file)
        self._world = world = World(
            self._clock,
            schedule.ticks_per_second,
            self._links,
            self._content,
            seed,
            self.meter.record,
            self._pass_payloads,
        )
        self._traffic = schedule.protocol.traffic(world)
        self._epochs: list[Epoch] = []
        self._latest: dict[str, Epoch] = {}
        self._receivers: list[str] = []  # by sink
        self._seen: dict[Epoch, Counter[str]] = {}

    def run(self) -> None:
        """Send until the end, and then let everything in flight arrive."""
        self._clock.process(self._follow_phases())
        if self._taps.progress:
            self._clock.process(self._report_progress(self._taps.progress))
        self._clock.run()
        self._close_phase(len(self.logs) - 1)
        self._links.flush_trace(0, NEVER)

    def _until(self, tick: int) -> simpy.Event:
        return self._clock.timeout(max(tick - self._clock.now, 0))

    def _report_progress(self, report: Callable[[float], None]) -> Process:
        steps = min(math.ceil(self.schedule.wall_time / _PROGRESS_INTERVAL), _MOST_STEPS)
        for step in range(1, steps + 1):
            yield self._until(self.starts[-1] * step // steps)
            report(step / steps)

    def _follow_phases(self) -> Process:
        for phase, log in enumerate(self.logs):
            self._links.enter_phase(phase)
            self._excuse_losses(phase)
            self._clock.process(self._take_over(phase))
            start, end = self.starts[phase : phase + 2]
            yield self._until((start + end) // 2)
            yield self._until(log.steady_from if log.steady_from < end else 0)
            since, work = self._clock.now, self._work_done()
            yield self._until(end)
            log.use = (self._work_done() - work) / max(end - since, 1)
            if phase + 1 < len(self.logs):
                self._close_phase(phase)

    def _work_done(self) -> Records:
        channels = self._links.channels
        return channels["busy"] - np.maximum(channels["busy_until"] - self._clock.now, 0)

    def _excuse_losses(self, phase: int) -> None:
        """What a code loses once a link of its own fails or slows is no fault."""
        weakened, excused_from = self._links.weakened(phase), self.meter.sinks["excused_from"]
        for epoch in self._epochs if weakened else ():
            if not weakened.isdisjoint(epoch.timing.load):
                sinks = list(epoch.sinks.values())
                excused_from[sinks] = np.minimum(excused_from[sinks], self.starts[phase])

    def _switch(self, phase: int) -> int:
        """When a phase's plan takes over."""
        return min(self.starts[phase] + (self._replan_delay if phase else 0), self.starts[-1])

    def _take_over(self, phase: int) -> Process:
        yield self._until(self._switch(phase))
        log, timings = self.logs[phase], self.schedule.timings[phase]
        handover = Handover(self._world, self._traffic, self._epochs)
        for name, timing in timings.items():
            running = self._latest.get(name)
            if running and running.end > self._clock.now:
                log.epochs[name] = running
            elif epoch := self._begin(phase, timing, handover.soonest_start(timing)):
                log.epochs[name] = self._latest[name] = epoch
        begun = max([int(self._clock.now), *(epoch.start for epoch in log.epochs.values())])
        # Receivers deliver in order, so they also wait for the old codes' last generations.
        filled = begun + self.schedule.ticks(self.schedule.latency(phase))
        log.steady_from = max(filled, handover.delivered_by)
        self._open_windows(phase)

    def _open_windows(self, phase: int) -> None:
        """Measure in whole periods from when the phase is steady, or else over its second half."""
        log, closes = self.logs[phase], self.starts[phase + 1]
        for name, epoch in log.epochs.items():
            opens = log.steady_from
            if closes - opens < self.schedule.window(phase):
                opens = min(opens, (max(epoch.start, int(self._clock.now)) + closes) // 2)
            if (periods := (closes - opens) // epoch.period) >= _LEAST_PERIODS:
                for receiver in epoch.sinks:
                    tally = self.meter.tally(phase, (name, receiver))
                    tally["opens"], tally["closes"] = closes - periods * epoch.period, closes

    def _begin(self, phase: int, timing: SessionTiming, start: int) -> Epoch | None:
        """Start an epoch that lasts until the session's code changes, unless that is too soon."""
        name, end, last = timing.plan.session.name, self.starts[-1], True
        for later in range(phase + 1, len(self.logs)):
            then = self.schedule.timings[later].get(name)
            if not then or (then.streams, then.code) != (timing.streams, timing.code):
                goes_on = any(s.session.name == name for s in self.schedule.plans[later].sessions)
                end, last = self._switch(later) if goes_on else self.starts[later], False
                break
        session, before = self.schedule.sessions.index(name), self._latest.get(name)
        first_symbol = self._traffic.next_symbol(before) if before else 0
        file_rows = self._content.file_rows if session == 0 else 0
        least_symbols = file_rows if last else 0
        if start >= end and first_symbol >= least_symbols:
            return None
        period = math.ceil(timing.period * self.schedule.ticks_per_second)
        receivers = list(timing.streams.paths)
        numbers = self.meter.add_sinks([(name, node) for node in receivers], period)
        self._receivers += receivers
        sinks = dict(zip(receivers, numbers, strict=True))
        epoch = Epoch(
            timing, session, start, end, period, first_symbol, least_symbols, file_rows, sinks
        )
        self._epochs.append(epoch)
        self._traffic.start(epoch)
        # A plan that was already out of date when it took over.
        for later in range(phase + 1, len(self.logs)):
            if self.starts[later] <= self._clock.now:
                self._excuse_losses(later)
        return epoch

    def _close_phase(self, phase: int) -> None:
        self._traffic.flush()
        log, channels = self.logs[phase], self._links.channels
        log.channels = channels.copy()
        for name in ("packets", "losses", "drops", "peak_queue"):
            channels[name] = 0
        for epoch in self._epochs:
            totals = Counter({"sent": self._traffic.sent(epoch), **self._traffic.counts(epoch)})
            added = totals - self._seen.get(epoch, Counter())
            self._seen[epoch] = totals
            name = self.schedule.sessions[epoch.session]
            log.counts.setdefault(name, Counter()).update(added)
            for member in self._members[phase] if added["sent"] else ():
                if member[0] == name and member[1] not in epoch.sinks:
                    self._miss(phase, member, added["sent"], epoch.timing.symbols)

    def _miss(self, phase: int, member: Member, symbols: int, generation_size: int) -> None:
        """Count what was sent while a member was cut off, or waiting for the new plan."""
        tally = self.meter.tally(phase, member)
        tally["lost"] += symbols
        tally["excused"] += symbols
        tally["lost_generations"] += symbols // generation_size

    def _pass_payloads(self, sink: int, symbol: int, rows: Bytes) -> None:
        if self._taps.payloads:
            self._taps.payloads(self._receivers[sink], symbol, self._content.payloads(rows))
