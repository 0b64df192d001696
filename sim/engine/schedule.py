"""The shape of a run, settled before it starts: packet size, length, ticks and cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from planner.common.errors import InputError
from planner.common.units import format_time, significant
from planner.decisions import Decisions
from planner.fields.field import Field
from sim.engine.effort import Effort
from sim.engine.links import DEFAULT_QUEUE
from sim.engine.loss import burstiness
from sim.engine.options import SimulationOptions
from sim.engine.protocol import Protocol
from sim.engine.stages import as_link, stages, way_back
from sim.engine.timing import SessionTiming, offers

_DEFAULT_PERIODS = 200
_PATIENCE = 10_000  # latencies, for which a protocol may wait for a silent node after the end
_MARGIN = 100  # times the run, that ticks can count in 64 bits
_QUICK, _BEARABLE = 5.0, 20.0  # seconds of wall time
_BY_DELAY = 200  # a run of fewer times its paths' delay has its length from that delay


@dataclass(frozen=True)
class Schedule:
    """Times are seconds. Phase i runs from `starts[i]` to `starts[i + 1]`, and the last is the end.

    field: one whose layout of payloads suits every code of the run.
    channels: those that any plan uses.
    aftermath: how long packets may go on moving after the end.
    is_given: whether a duration, events or a file set the run's length.
    header_size: the method's own and `simulation.header` together.
    """

    protocol: Protocol
    plans: Sequence[Decisions]
    timings: Sequence[Mapping[str, SessionTiming]]
    starts: Sequence[float]
    field: Field
    packet_size: int
    header_size: int
    channels: Sequence[int]
    aftermath: float
    is_given: bool
    remarks: Sequence[str]

    @cached_property
    def ticks_per_second(self) -> float:
        """As fine as leaves a wide margin."""
        longest = _MARGIN * (self.starts[-1] + self.aftermath)
        return 10.0 ** min(math.floor(math.log10(4e18 / longest)), 22)

    @cached_property
    def effort(self) -> Effort:
        """What it takes to compute."""
        spans = [*zip(self.starts, self.starts[1:], self.timings, strict=False)]
        hops = sum((end - start) * one.hops for start, end, each in spans for one in each.values())
        memory = max(sum(one.memory for one in each.values()) for each in self.timings)
        seconds = sum((end - start) * _wall_time(each) for start, end, each in spans)
        delays = (one.longest_delay for each in self.timings for one in each.values())
        scales = self.is_given or self.starts[-1] < _BY_DELAY * max(delays, default=0.0)
        return Effort(hops, seconds, memory, scales)

    @property
    def notes(self) -> list[str]:
        """What is worth knowing beforehand. A run that is past the limits is refused here."""
        return [*self.remarks, *self.effort.warnings()]

    def stretched(self, times: float, wall_time: float) -> "Schedule":
        """With its last phase so many times as long, as far as so much wall time allows."""
        *_, start, end = self.starts
        affordable = (wall_time - self.effort.seconds) / _wall_time(self.timings[-1])
        length = min(times * (end - start), end - start + max(affordable, 0))
        return replace(self, starts=[*self.starts[:-1], start + significant(length, 2)])

    @cached_property
    def sessions(self) -> list[str]:
        """The names of the sessions, in the order that numbers them."""
        names = (each.session.name for plan in self.plans for each in plan.sessions)
        return list(dict.fromkeys(names))

    def ticks(self, seconds: float) -> int:
        """A time in ticks."""
        return round(seconds * self.ticks_per_second)

    def window(self, phase: int) -> int:
        """The ticks of steady state from which a rate can be judged without doubt."""
        return self.ticks(_window(self.timings[phase]))

    def latency(self, phase: int) -> float:
        """How long after its sources start a phase should be steady."""
        return _latency(self.timings[phase])


def make_schedule(
    phases: Sequence[tuple[float, Decisions]],
    protocol: Protocol,
    options: SimulationOptions,
    file_size: int | None = None,
) -> Schedule:
    """Schedule plans that take over at these times. The first session sends a file of this size."""
    starts, plans = [start for start, _ in phases], [plan for _, plan in phases]
    codes = [each.code for plan in plans for each in plan.sessions if each.code]
    field = _common_field({code.field for code in codes})
    asked, notes = plans[0].options.packet_size, []
    if (packet_size := asked + -asked % field.unit) != asked:
        notes.append(
            f"Packets hold {packet_size:,} bytes, not {asked:,}: whole elements of {field}."
        )
    headers = set(map(protocol.header_size, codes)) or {0}
    if len(headers) > 1:
        raise InputError("The sessions' headers differ. Give them the same field and generation.")
    header_size = headers.pop() + options.header
    sizes, bursts = (
        (packet_size, packet_size + header_size),
        cache(partial(burstiness, options.loss_model)),
    )
    offered = (offers(plan, sizes, options.load, bursts) for plan in plans)
    timed = [{each.plan.session.name: protocol.timing(each) for each in own} for own in offered]
    end = options.duration or _default_end(starts, timed[-1], options.replan_delay)
    if file_size is not None:
        needed = _end_of_file(starts, plans, timed, 8 * max(file_size, 1), options)
        if options.duration and needed > end:
            notes.append(f"The run lasts {format_time(needed)}, so that the whole file is sent.")
        end = (
            needed if needed > end or (needed and len(plans) == 1 and not options.duration) else end
        )
    channels, latency = _channels(timed, protocol.sends_back), max(map(_latency, timed))
    aftermath = _longest_wait(plans, channels, 8 * sizes[1]) + _PATIENCE * latency / _MARGIN
    return Schedule(
        protocol=protocol,
        plans=plans,
        timings=timed,
        starts=[*starts, end],
        field=field,
        packet_size=packet_size,
        header_size=header_size,
        channels=channels,
        aftermath=(options.replan_delay + latency) * max(options.load, 1) + aftermath,
        is_given=bool(options.duration or len(plans) > 1 or file_size is not None),
        remarks=notes,
    )


def _wall_time(timed: Mapping[str, SessionTiming]) -> float:
    return sum(timing.wall_time for timing in timed.values())


def _channels(timed: Sequence[Mapping[str, SessionTiming]], both_ways: bool) -> list[int]:
    used: set[int] = set()
    for timing in (timing for each in timed for timing in each.values()):
        used |= timing.load.keys()
        if both_ways:
            used |= {
                channel for channel, _ in stages(timing.network, way_back(timing.streams.load))
            }
    return sorted(used)


def _common_field(fields: set[Field]) -> Field:
    if len(fields) > 1 and any(16 % field.k for field in fields):
        names = " and ".join(sorted(map(str, fields)))
        raise InputError(f"Sessions over {names} cannot share a run. Give them the same field.")
    return max(fields, key=lambda field: field.k, default=Field(8))


def _latency(timed: Mapping[str, SessionTiming]) -> float:
    return max((timing.latency for timing in timed.values()), default=0.0)


def _window(timed: Mapping[str, SessionTiming]) -> float:
    return max((timing.window for timing in timed.values()), default=0.0)


def _default_end(
    starts: Sequence[float], timed: Mapping[str, SessionTiming], replan_delay: float
) -> float:
    """Long enough for the last phase to settle, and then to be measured."""
    last_gap = starts[-1] - starts[-2] if len(starts) > 1 else 0.0
    if not timed:
        return starts[-1] + (last_gap or 1.0)
    latency, periods = _latency(timed), [timing.period for timing in timed.values()]
    affordable = 1 / _wall_time(timed)  # in a second of wall time
    window = min(_DEFAULT_PERIODS * max(periods), _QUICK * affordable)
    window = max(window, 1.05 * _window(timed), latency / 2)
    # A very slow session beside a very fast one is left unmeasured, rather than run for hours.
    fastest = min(timed.values(), key=lambda timing: timing.period)
    enough = 1.5 * fastest.latency + 1.05 * fastest.window
    length = min(latency + window, max(_BEARABLE * affordable, enough))
    if last_gap:
        length = max(length + latency + replan_delay, last_gap)
    digit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return starts[-1] + significant(math.ceil(length / digit) * digit, 3)


def _end_of_file(
    starts: Sequence[float],
    plans: Sequence[Decisions],
    timed: Sequence[Mapping[str, SessionTiming]],
    bits: float,
    options: SimulationOptions,
) -> float:
    """About when the first session will have sent so many bits; 0 if it ends before that."""
    name = plans[0].sessions[0].session.name
    for start, end, each in zip(starts, [*starts[1:], math.inf], timed, strict=True):
        if name in each:
            begins = start + (options.replan_delay + _latency(each) if start else 0.0)
            if (finish := begins + bits / each[name].rate) <= end:
                return finish
            bits -= max(end - begins, 0.0) * each[name].rate
    return 0.0


def _longest_wait(plans: Sequence[Decisions], channels: Sequence[int], packet_bits: int) -> float:
    networks = {id(plan.network): plan.network for plan in plans}.values()
    links = (as_link(network, channel) for network in networks for channel in channels)
    return max(
        (
            (min(link.queue or DEFAULT_QUEUE, 10**7) + 1) * packet_bits / link.capacity
            for link in links
            if link.capacity
        ),
        default=0.0,
    )
