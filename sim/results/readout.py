"""From a finished simulation's tallies to results."""

from collections.abc import Iterator, Sequence

import numpy as np

from planner.codes.code import Rlnc
from planner.common.units import significant
from planner.decisions import SessionPlan
from planner.saved.writing import describe_bottleneck, describe_limiting_nodes
from sim.engine.simulation import Simulation
from sim.engine.stages import as_link, limit_of
from sim.results.measurements import (
    Limit,
    LinkBytes,
    LinkResult,
    NodeLimitResult,
    PhaseResult,
    Series,
    SessionResult,
)
from sim.results.receivers import ReceiverReader, tidy


def read_phases(run: Simulation, events: Sequence[tuple[str, ...]]) -> tuple[PhaseResult, ...]:
    """Every phase, given the events that began each."""
    return tuple(PhaseReader(run, number).read(own) for number, own in enumerate(events))


def read_series(run: Simulation) -> tuple[Series, ...]:
    """Each receiver's rate over time."""
    step = run.bin_ticks / run.schedule.ticks_per_second
    scale = 8 * run.schedule.packet_size / step
    return tuple(
        Series(*member, step, tuple(significant(n * scale, 6) for n in run.meter.series(member)))
        for member in run.meter.members
    )


class PhaseReader:
    """Reads one phase of a finished simulation."""

    def __init__(self, run: Simulation, phase: int) -> None:
        self._run, self._phase, self._log = run, phase, run.logs[phase]
        self._schedule, self._plan = run.schedule, run.schedule.plans[phase]

    def read(self, events: tuple[str, ...]) -> PhaseResult:
        """The phase that these events began."""
        sessions, network = tuple(map(self._session, self._plan.sessions)), self._plan.network
        lost = sum(each.lost_bytes for session in sessions for each in session.receivers.values())
        start, end = self._schedule.starts[self._phase : self._phase + 2]
        channels, peaks = list(self._channels()), self._log.buffers
        return PhaseResult(
            start,
            end,
            events,
            self._settle(),
            lost,
            sessions,
            tuple(each for each in channels if isinstance(each, LinkResult)),
            tuple(each for each in channels if isinstance(each, NodeLimitResult)),
            {
                network.nodes[n]: int(peaks[n]) * self._schedule.packet_size
                for n in np.flatnonzero(peaks)
            },
        )

    def _settle(self) -> float | None:
        if len(self._log.epochs) < len(self._schedule.timings[self._phase]):
            return None  # the next events came before the plan took over
        sinks = [sink for epoch in self._log.epochs.values() for sink in epoch.sinks.values()]
        return self._run.since(self._phase, self._run.meter.sinks["first"][sinks].max(initial=0))

    def _session(self, plan: SessionPlan) -> SessionResult:
        name, schedule = plan.session.name, self._schedule
        epoch = self._log.epochs.get(name)  # which may have begun in an earlier phase
        timing = epoch.timing if epoch else schedule.timings[self._phase].get(name)
        ledger = self._log.ledgers[schedule.sessions.index(name)]
        limits = describe_bottleneck(self._plan.network, plan) + describe_limiting_nodes(plan)
        reader, size = ReceiverReader(self._run, self._phase, plan), schedule.packet_size
        counted = isinstance(plan.code, Rlnc) or ledger["arrived"]
        return SessionResult(
            name=name,
            optimal_rate=plan.optimal_rate,
            planned_rate=(plan.planned_rate or 0.0) * (size / (size + self._run.options.header)),
            offered_rate=significant(timing.rate, 12) if timing else 0.0,
            method=plan.code.method if plan.code else None,
            cycles=plan.cycles,
            weakest=plan.weakest,
            bottleneck=tuple(sorted((Limit(*e.values()) for e in limits), key=lambda e: -e.price)),
            receivers={node: reader.read(node) for node in plan.session.receivers},
            header_overhead=tidy(schedule.header_size / (schedule.header_size + size)),
            arrived_packets=int(ledger["arrived"]) if counted else None,
            redundant_packets=int(ledger["redundant"]) if counted else None,
            threshold=schedule.protocol.threshold,
            feedback_bytes=int(ledger["feedback_bytes"]),
            reports_sent=int(ledger["reports"]) * schedule.protocol.sends_back,
            reports_heard=int(ledger["heard"]) * schedule.protocol.sends_back,
            link_bytes=self._link_bytes(ledger),
        )

    def _link_bytes(self, ledger: np.void) -> LinkBytes:
        size, names = self._schedule.packet_size, ("data", "repairs", "stale_data", "stale_repairs")
        data, repairs, stale_data, stale_repairs = (int(ledger[name]) for name in names)
        return LinkBytes(
            payload=max(data - stale_data, 0) * size,  # one may be sent a phase before it comes
            headers=(data + repairs) * self._schedule.header_size,
            feedback=int(ledger["feedback_bytes"]),
            repairs=max(repairs - stale_repairs, 0) * size,
            nothing_new=(stale_data + stale_repairs) * size,
        )

    def _channels(self) -> Iterator[LinkResult | NodeLimitResult]:
        network, log = self._plan.network, self._log
        rows = log.channels[["packets", "peak_queue", "drops", "losses"]].tolist()
        for number, counts, use in zip(
            self._schedule.channels, rows, log.use.tolist(), strict=True
        ):
            if not any(counts):
                continue
            link, use = as_link(network, number), round(use, 6)
            if limit := limit_of(network, number):
                yield NodeLimitResult(*limit, link.capacity, use, *counts[:3])
            else:
                yield LinkResult(
                    number // 2, *network.ends(number), link.duplex, link.capacity, use, *counts
                )
