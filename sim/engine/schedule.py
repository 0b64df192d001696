"""The shape of a run, settled before it starts: packet size, length, ticks and cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from planner.common.errors import InputError
from planner.common.limits import MAX_BYTES_IN_FLIGHT, MAX_PACKET_HOPS
from planner.common.units import format_time, significant
from planner.decisions import Decisions
from planner.fields.field import Field
from sim.engine.links import DEFAULT_QUEUE
from sim.engine.options import SimulationOptions
from sim.engine.protocol import Protocol
from sim.engine.timing import SessionTiming, offers

_DEFAULT_PERIODS = 200
_QUICK, _BEARABLE, _SLOW = 5.0, 20.0, 60.0  # seconds of wall time


@dataclass(frozen=True)
class Schedule:
    """Times are seconds. Phase i runs from `starts[i]` to `starts[i + 1]`, and the last is the end.

    field: one whose layout of payloads suits every code of the run.
    channels: those that any plan uses.
    wall_time: a rough guess at how long the run takes to compute.
    """

    protocol: Protocol
    plans: Sequence[Decisions]
    timings: Sequence[Mapping[str, SessionTiming]]
    starts: Sequence[float]
    field: Field
    packet_size: int
    header_size: int
    channels: Sequence[int]
    ticks_per_second: float
    wall_time: float
    notes: Sequence[str]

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
    file_size: int = 0,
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
    header_size = headers.pop()
    offered = (offers(plan, packet_size, packet_size + header_size, options.load) for plan in plans)
    timed = [{each.plan.session.name: protocol.timing(each) for each in own} for own in offered]
    cost = protocol.seconds_per_hop * max(packet_size / 1024, 1)
    end = options.duration or _default_end(starts, timed[-1], options.replan_delay, cost)
    if file_size and (needed := _end_of_file(starts, plans, timed, 8 * file_size, options)) > end:
        if options.duration:
            notes.append(f"The run lasts {format_time(needed)}, so that the whole file is sent.")
        end = needed
    starts.append(end)
    spans = zip(starts, starts[1:], timed, strict=False)
    hops = sum(
        (end - start) * timing.hops for start, end, each in spans for timing in each.values()
    )
    notes += _check_size(hops, timed, cost)
    channels = sorted(
        {channel for each in timed for timing in each.values() for channel in timing.load}
    )
    longest = (end + options.replan_delay + max(map(_latency, timed))) * max(options.load, 1)
    longest += _longest_wait(plans, channels, 8 * (packet_size + header_size))
    # As fine as leaves a wide margin in 64 bits.
    ticks_per_second = 10.0 ** min(math.floor(math.log10(4e16 / longest)), 22)
    return Schedule(
        protocol,
        plans,
        timed,
        starts,
        field,
        packet_size,
        header_size,
        channels,
        ticks_per_second,
        hops * cost,
        notes,
    )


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
    starts: Sequence[float], timed: Mapping[str, SessionTiming], replan_delay: float, cost: float
) -> float:
    """Long enough for the last phase to settle, and then to be measured."""
    last_gap = starts[-1] - starts[-2] if len(starts) > 1 else 0.0
    if not timed:
        return starts[-1] + (last_gap or 1.0)
    latency, periods = _latency(timed), [timing.period for timing in timed.values()]
    affordable = 1 / (
        cost * sum(timing.hops for timing in timed.values())
    )  # in a second of wall time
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


def _check_size(
    hops: float, timed: Sequence[Mapping[str, SessionTiming]], cost: float
) -> list[str]:
    """Refuse a run that is past the limits, and warn of one that is slow."""
    in_flight = max(
        sum(p.rate * max(p.departures, default=0) / 8 for p in e.values()) for e in timed
    )
    excess = max(hops * cost / _BEARABLE, 4 * in_flight / MAX_BYTES_IN_FLIGHT, 10)
    scale = 10 ** -math.ceil(math.log10(excess))
    remedy = (
        f"Scale the capacities down with --set network.scale={scale:g}, "
        "or shorten simulation.duration."
    )
    if hops > MAX_PACKET_HOPS or in_flight > MAX_BYTES_IN_FLIGHT:
        raise InputError(
            f"The run needs {hops:.2g} packet-hops and {in_flight / 2**30:.2g} GiB in flight. The "
            f"limits are {MAX_PACKET_HOPS:.0e} and {MAX_BYTES_IN_FLIGHT >> 30} GiB. {remedy}"
        )
    if hops * cost < _SLOW:
        return []
    return [f"{hops:,.0f} packet-hops may take about {hops * cost / 60:,.0f} min. {remedy}"]


def _longest_wait(plans: Sequence[Decisions], channels: Sequence[int], packet_bits: int) -> float:
    links = (plan.network.links[channel // 2] for plan in plans for channel in channels)
    return max(
        (
            (min(link.queue or DEFAULT_QUEUE, 10**7) + 1) * packet_bits / link.capacity
            for link in links
            if link.capacity
        ),
        default=0.0,
    )
