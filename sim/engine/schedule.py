"""The shape of a run, settled before it starts: packet size, length, ticks and cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from planner.codes.field import Field
from planner.codes.model import Rlnc
from planner.errors import InputError
from planner.limits import MAX_BYTES_IN_FLIGHT, MAX_PACKET_HOPS
from planner.network.units import format_time, significant
from planner.plan import Plan
from sim.engine.links import DEFAULT_QUEUE
from sim.engine.pace import Pace, paces
from sim.options import SimulationOptions

_DEFAULT_PERIODS = 200
_SECONDS_PER_HOP = {False: 3e-7, True: 4e-5}  # of wall time, for planned codes and for RLNC
_QUICK, _BEARABLE, _SLOW = 5.0, 20.0, 60.0  # seconds of wall time


@dataclass(frozen=True)
class Schedule:
    """Times are seconds. Phase i runs from `starts[i]` to `starts[i + 1]`, and the last is the end.

    field: one whose layout of payloads suits every code of the run.
    channels: those that any plan uses.
    wall_time: a rough guess at how long the run takes to compute.
    """

    plans: Sequence[Plan]
    paces: Sequence[Mapping[str, Pace]]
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
        return self.ticks(_window(self.paces[phase]))

    def latency(self, phase: int) -> float:
        """How long after its sources start a phase should be steady."""
        return _latency(self.paces[phase])


def make_schedule(
    phases: Sequence[tuple[float, Plan]], options: SimulationOptions, file_size: int = 0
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
    headers = {code.header_size if isinstance(code, Rlnc) else 0 for code in codes} or {0}
    if len(headers) > 1:
        raise InputError("Some sessions use rlnc and others differ. Use one method for them all.")
    header_size = headers.pop()
    paced = [paces(plan, packet_size, packet_size + header_size, options.load) for plan in plans]
    cost = _SECONDS_PER_HOP[header_size > 0] * max(packet_size / 1024, 1)
    end = options.duration or _default_end(starts, paced[-1], options.replan_delay, cost)
    if file_size and (needed := _end_of_file(starts, plans, paced, 8 * file_size, options)) > end:
        if options.duration:
            notes.append(f"The run lasts {format_time(needed)}, so that the whole file is sent.")
        end = needed
    starts.append(end)
    spans = zip(starts, starts[1:], paced, strict=False)
    hops = sum((end - start) * pace.hops for start, end, each in spans for pace in each.values())
    notes += _check_size(hops, paced, cost)
    channels = sorted(
        {channel for each in paced for pace in each.values() for channel in pace.load}
    )
    longest = (end + options.replan_delay + max(map(_latency, paced))) * max(options.load, 1)
    longest += _longest_wait(plans, channels, 8 * (packet_size + header_size))
    # As fine as leaves a wide margin in 64 bits.
    ticks_per_second = 10.0 ** min(math.floor(math.log10(4e16 / longest)), 22)
    return Schedule(
        plans,
        paced,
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


def _latency(paced: Mapping[str, Pace]) -> float:
    return max((pace.latency for pace in paced.values()), default=0.0)


def _window(paced: Mapping[str, Pace]) -> float:
    return max((pace.window for pace in paced.values()), default=0.0)


def _default_end(
    starts: Sequence[float], paced: Mapping[str, Pace], replan_delay: float, cost: float
) -> float:
    """Long enough for the last phase to settle, and then to be measured."""
    last_gap = starts[-1] - starts[-2] if len(starts) > 1 else 0.0
    if not paced:
        return starts[-1] + (last_gap or 1.0)
    latency, periods = _latency(paced), [pace.period for pace in paced.values()]
    affordable = 1 / (cost * sum(pace.hops for pace in paced.values()))  # in a second of wall time
    window = min(_DEFAULT_PERIODS * max(periods), _QUICK * affordable)
    window = max(window, 1.05 * _window(paced), latency / 2)
    # A very slow session beside a very fast one is left unmeasured, rather than run for hours.
    fastest = min(paced.values(), key=lambda pace: pace.period)
    enough = 1.5 * fastest.latency + 1.05 * fastest.window
    length = min(latency + window, max(_BEARABLE * affordable, enough))
    if last_gap:
        length = max(length + latency + replan_delay, last_gap)
    digit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return starts[-1] + significant(math.ceil(length / digit) * digit, 3)


def _end_of_file(
    starts: Sequence[float],
    plans: Sequence[Plan],
    paced: Sequence[Mapping[str, Pace]],
    bits: float,
    options: SimulationOptions,
) -> float:
    """About when the first session will have sent so many bits; 0 if it ends before that."""
    name = plans[0].sessions[0].session.name
    for start, end, each in zip(starts, [*starts[1:], math.inf], paced, strict=True):
        if name in each:
            begins = start + (options.replan_delay + _latency(each) if start else 0.0)
            if (finish := begins + bits / each[name].rate) <= end:
                return finish
            bits -= max(end - begins, 0.0) * each[name].rate
    return 0.0


def _check_size(hops: float, paced: Sequence[Mapping[str, Pace]], cost: float) -> list[str]:
    """Refuse a run that is past the limits, and warn of one that is slow."""
    in_flight = max(
        sum(p.rate * max(p.departures, default=0) / 8 for p in e.values()) for e in paced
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


def _longest_wait(plans: Sequence[Plan], channels: Sequence[int], packet_bits: int) -> float:
    links = (plan.network.links[channel // 2] for plan in plans for channel in channels)
    return max(
        (
            (min(link.queue or DEFAULT_QUEUE, 10**7) + 1) * packet_bits / link.capacity
            for link in links
            if link.capacity
        ),
        default=0.0,
    )
