"""Reading one session's receivers in one phase."""

from functools import cache, partial

from planner.codes.code import Code
from planner.common.arrays import Ints
from planner.common.units import significant
from planner.decisions import SessionPlan
from sim.engine.accounts import DOWN, DROPPED, LOST, SWAMPED, UNHEARD, UNSOLVED
from sim.engine.records import NEVER
from sim.engine.simulation import Simulation
from sim.engine.workload import Workload
from sim.results.evidence import Evidence, Examiner
from sim.results.looks import lacks_rank, links_of
from sim.results.measurements import Cause, ReceiverResult, Status
from sim.results.status import Bar, is_faulty, status_of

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


def lost_by_cause(lost: Ints, packet_size: int) -> dict[Cause, int]:
    """The bytes, from the symbols that met each fate."""
    counts = lost.tolist()
    found = {cause: sum(counts[fate] for fate in fates) for cause, fates in _CAUSES.items()}
    return {cause: packet_size * count for cause, count in found.items() if count}


def message_status(run: Simulation, session: str, node: str) -> Status:
    """Whether a member got all of a message. One that left or was cut off is `unreachable`."""
    meter, last = run.world.meter, run.workload.phases[-1].demands.get(session)
    member = meter.tables.members[meter.members[session, node]]
    if member.file_good == member.file_symbols:
        return "pass"
    return "fail" if last and node in last.receivers and node not in last.cut_off else "unreachable"


class ReceiverReader:
    """Reads the tallies, and judges each receiver by them. `evidence` keeps what left a doubt."""

    def __init__(
        self, run: Simulation, examiner: Examiner, bar: Bar, phase: int, plan: SessionPlan
    ) -> None:
        self._run, self._examiner, self._bar, self._phase = run, examiner, bar, phase
        self._plan, self._name, self._tables = plan, plan.session.name, run.world.meter.tables
        self._demand = run.workload.phases[phase].demands[self._name]
        self.chance = examiner.chance(phase, self._name, links_of(plan))
        self.evidence: dict[str, Evidence] = {}
        self._crossing = cache(partial(_least_crossing, run.workload, phase, plan))

    def read(self) -> dict[str, ReceiverResult]:
        """What each receiver got."""
        rows = self._run.world.meter.rows_of(self._phase, self._name)
        nodes = self._plan.session.receivers
        return {node: self._read(node, row) for node, row in zip(nodes, rows, strict=True)}

    def _read(self, node: str, row: int) -> ReceiverResult:
        run, tally, size = self._run, self._tables.tallies[row], self._run.workload.packet_size
        is_message = self._plan.session.message is not None
        is_served = self._demand.rate and node not in self._demand.cut_off and not is_message
        seen = (
            self._examiner.in_phase(self._phase, self._name, row, self.chance)
            if is_served
            else None
        )
        status: Status = "unreachable" if node in self._demand.cut_off else "no-rate"
        status = status_of(seen, self._bar) if is_served else status
        if is_message:
            status = message_status(run, self._name, node)
        if is_faulty(tally.wrong, self._tables.lost[row], lacks_rank(self._plan, node)):
            status = "fail"
        rate, interval, good = None if is_served or is_message else 0.0, None, tally.good
        if seen and status != "too-short":
            bits = 8 * size * run.workload.ticks_per_second
            doubt = seen.doubt(self._bar.risk) * seen.offered / seen.width
            low, rate, high = (tidy(max(seen.rate + s * doubt, 0) * bits) for s in (-1, 0, 1))
            interval = low, high
            if status != "pass":
                self.evidence[node] = seen
        delays = tally.total_delay / max(good, 1), tally.longest, tally.p50, tally.p95, tally.p99
        mean, longest, p50, p95, p99 = (run.seconds(each) if good else None for each in delays)
        decoder = self._plan.code.decoders.get(node) if isinstance(self._plan.code, Code) else None
        lost = lost_by_cause(self._tables.lost[row], size)
        return ReceiverResult(
            status=status,
            measured_rate=rate,
            decoded_bytes=good * size,
            wrong_bytes=tally.wrong * size,
            lost_bytes=sum(lost.values()),
            lost_generations=tally.lost_generations,
            mean_delay=mean,
            max_delay=longest,
            first_byte=self._first_byte(node),
            decoding_lag=decoder.delay if decoder else 0,
            generations=tally.generations,
            p50_delay=p50,
            p95_delay=p95,
            p99_delay=p99,
            measured_interval_rate=interval,
            path_latency=self._path_latency(node),
            lost_to=lost,
        )

    def _is_served(self, phase: int, node: str) -> bool:
        demand = self._run.workload.phases[phase].demands.get(self._name)
        is_member = demand and demand.rate and node in demand.receivers
        return bool(demand and is_member and node not in demand.cut_off)

    def _first_byte(self, node: str) -> float | None:
        """For a newcomer, under whichever plan first brings it anything."""
        if self._phase and self._is_served(self._phase - 1, node):
            return None
        for later in range(self._phase, len(self._run.logs)):
            if not self._is_served(later, node):
                break
            sink = self._run.world.served[later].get(self._name, {}).get(node)
            if sink is not None and (first := self._tables.sinks[sink].first) != NEVER:
                return self._run.since(self._phase, first)
        return None

    def _path_latency(self, node: str) -> float | None:
        paths = self._plan.streams.paths.get(node) if self._plan.streams else None
        return tidy(max(sum(map(self._crossing, path)) for path in paths)) if paths else None


def _least_crossing(workload: Workload, phase: int, plan: SessionPlan, stream: int) -> float:
    assert plan.streams
    bits = 8 * (workload.packet_size + workload.header_size)
    all_links = workload.phases[phase].network.links
    links = (all_links[arc // 2] for arc in plan.streams.streams[stream].arcs)
    return sum(link.delay + (bits / link.capacity if link.capacity else 0.0) for link in links)
