"""One continuous simulation: SimPy processes that follow the phases and switch between plans."""

import math
from collections.abc import Callable, Generator

import numpy as np
import simpy

from planner.common.arrays import Bytes, Records
from planner.common.units import significant
from planner.network.loads import fullness
from sim.engine.content import Content
from sim.engine.handover import Handover, carries_on
from sim.engine.links import Links
from sim.engine.logs import PhaseLog, Taps
from sim.engine.meter import Meter
from sim.engine.options import SimulationOptions
from sim.engine.protocol import Epoch, World
from sim.engine.records import BUFFER, DOWN, LEDGER, NEVER
from sim.engine.schedule import Schedule
from sim.engine.timing import SessionTiming

Process = Generator[simpy.Event, None, None]
_LEAST_PERIODS = 4  # no rate is taken from a shorter window
_MOST_BINS = 400
_PROGRESS_INTERVAL, _MOST_STEPS = 0.1, 1000  # seconds of wall time, and in all


class Simulation:
    """Runs a schedule. Afterwards `meter` and `logs` hold what was measured.

    file_progress: for each receiver, its symbols of the file, and the tick of the last.
    """

    def __init__(
        self,
        schedule: Schedule,
        options: SimulationOptions,
        taps: Taps,
        file: bytes = b"",
    ) -> None:
        self.schedule, self.options, self._taps = schedule, options, taps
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
            schedule.packet_size + schedule.header_size,
            options.loss_model,
            seed,
            taps.trace,
        )
        self._content = Content(schedule.field, schedule.packet_size, seed, file)
        self._world = World(
            self._clock,
            schedule.ticks_per_second,
            self._links,
            self._content,
            seed,
            options,
            np.zeros(len(schedule.sessions), LEDGER),
            np.zeros(len(plans[0].network.nodes), BUFFER),
            self.meter.record,
            self._pass_payloads,
        )
        self._traffic = schedule.protocol.traffic(self._world)
        self._sent: dict[
            Epoch, int
        ] = {}  # by the last phase's end, of the epochs that are not over
        self._latest: dict[str, Epoch] = {}
        self._receivers: list[str] = []  # by sink
        self.file_progress: dict[str, tuple[int, int]] = {}

    def run(self) -> None:
        """Send until the end, and then let everything in flight arrive."""
        self._clock.process(self._follow_phases())
        if self._taps.progress:
            self._clock.process(self._report_progress(self._taps.progress))
        self._clock.run()
        self._close_phase(len(self.logs) - 1)
        self._links.flush_trace(0, NEVER)

    def since(self, phase: int, tick: int) -> float | None:
        """The seconds from a phase's start until a tick, unless that never comes."""
        seconds = max(tick - self.starts[phase], 0) / self.schedule.ticks_per_second
        return None if tick == NEVER else significant(seconds, 9)

    def _until(self, tick: int) -> simpy.Event:
        return self._clock.timeout(max(tick - self._clock.now, 0))

    def _report_progress(self, report: Callable[[float], None]) -> Process:
        steps = min(math.ceil(self.schedule.effort.seconds / _PROGRESS_INTERVAL), _MOST_STEPS)
        for step in range(1, steps + 1):
            yield self._until(self.starts[-1] * step // steps)
            report(step / steps)

    def _follow_phases(self) -> Process:
        for phase, log in enumerate(self.logs):
            self._links.enter_phase(phase)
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
        self._links.catch_up(int(self._clock.now))
        channels = self._links.channels[self.schedule.channels]
        return channels["busy"] - np.maximum(channels["busy_until"] - self._clock.now, 0)

    def _switch(self, phase: int) -> int:
        """When a phase's plan takes over."""
        return min(self.starts[phase] + (self._replan_delay if phase else 0), self.starts[-1])

    def _take_over(self, phase: int) -> Process:
        yield self._until(self._switch(phase))
        log, timings = self.logs[phase], self.schedule.timings[phase]
        ended = (epoch for epoch in self._sent if epoch.end <= self._clock.now)
        unsent = {epoch: self._traffic.unsent(epoch) for epoch in ended}
        handover, jammed = Handover(self._world, unsent), self._jammed(phase)
        for place, (name, timing) in enumerate(timings.items()):
            running = self._latest.get(name)
            if running and running.end > self._clock.now:
                log.epochs[name] = running
                continue
            if running and jammed.isdisjoint(timing.load) and carries_on(running.timing, timing):
                others = {epoch: left for epoch, left in unsent.items() if epoch is not running}
                due = running.start + running.fitting * running.period
                start = max(Handover(self._world, others).soonest_start(timing), due)
            else:  # each at its own offset into a period, so that sessions do not send in step
                offset = self.schedule.ticks(timing.period * place / len(timings))
                start = handover.soonest_start(timing) + offset
            if epoch := self._begin(phase, timing, start):
                log.epochs[name] = self._latest[name] = epoch
        begun = max([int(self._clock.now), *(epoch.start for epoch in log.epochs.values())])
        # Receivers deliver in order, so they also wait for the old codes' last generations.
        filled = begun + self.schedule.ticks(self.schedule.latency(phase))
        log.steady_from = max(filled, handover.delivered_by)
        self._open_windows(phase)
        outdated = phase + 1 < len(self.logs) and self.starts[phase + 1] <= self._clock.now
        calm = dict.fromkeys(handover.clear_at, log.steady_from)
        self._links.excuse_drops(calm, NEVER if outdated else log.steady_from)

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
        """Start an epoch, unless it would end too soon."""
        name, (end, last) = timing.plan.session.name, self._end_of(phase, timing)
        period = math.ceil(timing.period * self.schedule.ticks_per_second)
        session, before = self.schedule.sessions.index(name), self._latest.get(name)
        first_symbol = self._traffic.next_symbol(before) if before else 0
        file_rows = self._content.file_rows if session == 0 else 0
        least_symbols = file_rows if last else 0
        if start >= end and first_symbol >= least_symbols:
            return None
        receivers = list(timing.streams.paths)
        numbers = self.meter.add_sinks([(name, node) for node in receivers], period)
        self._receivers += receivers
        sinks = dict(zip(receivers, numbers, strict=True))
        epoch = Epoch(
            timing, session, start, end, period, first_symbol, least_symbols, file_rows, sinks
        )
        self._sent[epoch] = 0
        self._traffic.start(epoch)
        return epoch

    def _end_of(self, phase: int, timing: SessionTiming) -> tuple[int, bool]:
        """When a session's code, offer or links stop it, and whether the run ends then."""
        name, plans = timing.plan.session.name, self.schedule.plans
        for later in range(phase + 1, len(self.logs)):
            then = self.schedule.timings[later].get(name)
            if (
                not then
                or (then.streams, then.code) != (timing.streams, timing.code)
                or then.rate < timing.rate * (1 - 1e-9)  # other sessions' repairs leave less room
                or not self._jammed(later).isdisjoint(timing.load)
            ):
                goes_on = any(each.session.name == name for each in plans[later].sessions)
                return self._switch(later) if goes_on else self.starts[later], False
        return self.starts[-1], True

    def _jammed(self, phase: int) -> set[int]:
        """The channels that slow down to less than the plan before put on them."""
        if not (slowed := self._links.slowed(phase)):
            return slowed
        before, now = self.schedule.plans[phase - 1 : phase + 1]
        shares = fullness(now.network, [each.carried for each in before.sessions])
        return {channel for channel in slowed if shares.get(channel, 0) > 1}

    def _close_phase(self, phase: int) -> None:
        self._traffic.flush()
        log, channels, world = self.logs[phase], self._links.channels, self._world
        log.channels, log.ledgers = channels[self.schedule.channels], world.ledgers.copy()
        log.buffers = world.buffers["peak"].copy()
        channels[["packets", "losses", "drops", "peak_queue"]] = 0
        world.ledgers[:], world.buffers["peak"] = 0, 0
        for epoch, before in list(self._sent.items()):
            self._sent[epoch] = self._traffic.sent(epoch)
            self._count_missed(phase, epoch, self._sent[epoch] - before)
            if epoch.end < self.starts[phase] and not self._traffic.unsent(epoch):
                del self._sent[epoch]
        last = phase + 1 == len(self.logs)
        self.meter.sum_up(phase, self.meter.members if last else self._members[phase + 1])

    def _count_missed(self, phase: int, epoch: Epoch, symbols: int) -> None:
        """Count what was sent while a member was cut off, or waiting for the new plan."""
        name = self.schedule.sessions[epoch.session]
        for session, node in self._members[phase] if symbols > 0 else ():
            if session == name and node not in epoch.sinks:
                tally = self.meter.tally(phase, (session, node))
                tally["lost"][DOWN] += symbols
                tally["generations"] += symbols // epoch.timing.symbols
                tally["lost_generations"] += symbols // epoch.timing.symbols

    def _pass_payloads(self, time: int, sink: int, symbol: int, row: Bytes) -> None:
        node = self._receivers[sink]
        self.file_progress[node] = self.file_progress.get(node, (0, 0))[0] + 1, time
        if self._taps.payloads:
            self._taps.payloads(node, symbol, self._content.payloads(row[None]))
