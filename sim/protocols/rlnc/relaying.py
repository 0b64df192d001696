"""Sources and relays: counting what comes, and sending each route its quota of mixtures."""

import math
from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import Core
from sim.engine.packets.queues import add_timer
from sim.engine.records import DATA, NONE, REPAIR
from sim.protocols.rlnc.spans import (
    absorb,
    drop_span,
    finish_one,
    generation_size,
    mixture,
    new_span,
    plain_packet,
    slot_of,
    span_of,
)
from sim.protocols.rlnc.state import Rlnc
from sim.protocols.routes.feedback import progress_below
from sim.protocols.routes.sending import Parcel, wake
from sim.protocols.routes.state import OWN, Routes

OPENING, ASKING = range(2)  # a coder's timers


@inline_kernel
def set_timer(core: Core, time: int, coder: int, which: int) -> None:
    """Start one of a coder's timers."""
    add_timer(core, time, ~(4 * (2 * coder + which) + OWN))


@inline_kernel
def planned_symbol(state: Rlnc, epoch: Any, generation: int, symbol: int) -> int:
    """The plan's symbol whose paths one of a generation's takes."""
    return state.plan[epoch.order + (generation * generation_size(state) + symbol) % epoch.planned]


@inline_kernel
def quota_of(state: Rlnc, index: int, generation: int) -> tuple[int, int]:
    """The first of a route's packets of a generation in the plan, and how many there are."""
    epoch = state.epochs[state.ports[index].epoch]
    at = epoch.first_packet + generation % epoch.patterns * epoch.routes + index - epoch.first_route
    return state.plan[at], state.plan[at + 1] - state.plan[at]


@inline_kernel
def lane_of(state: Rlnc, index: int, generation: int) -> Any:
    """A route's counts of a generation, unless they are still those of an earlier one."""
    port = state.ports[index]
    return state.lanes[port.first_lane + generation % state.epochs[port.epoch].ring]


@inline_kernel
def _spares(route: Any, packets: int) -> int:
    return math.ceil(route.spare * packets - 1e-9)


@tight_kernel
def counted(net: Routes, state: Rlnc, index: int, generation: int) -> int:
    """How much of its quota a route has brought. With no feedback, its spares are waited for."""
    lane = lane_of(state, index, generation)
    got = lane.got if lane.got_of == generation else 0
    if not state.epochs[state.ports[index].epoch].repairs:
        got = int(got / (1 + net.routes[index].spare) + 1e-9)
    return min(got, quota_of(state, index, generation)[1])


@tight_kernel
def enter(core: Core, state: Rlnc, number: int, generation: int) -> None:
    """Make a coder a place for a generation, unless it has had one."""
    coder = state.coders[number]
    epoch, slot = state.epochs[coder.epoch], slot_of(state, coder, generation)
    if slot.generation >= generation:
        return
    drop_span(core, state, coder, slot)  # every receiver has delivered what was here
    pattern = generation % epoch.patterns * epoch.coders + number - epoch.first_coder
    slot.generation, slot.span, slot.pending = generation, new_span(state), coder.sink != NONE
    slot.missing = state.plan[epoch.expected + pattern] + (coder.root != NONE)
    slot.pending += coder.root != NONE
    coder.newest = max(coder.newest, generation)
    for at in range(coder.first_out, coder.first_out + coder.outs):
        index = state.plan[epoch.outs + at]
        lane = lane_of(state, index, generation)
        lane.generation = generation
        lane.ready = lane.firsts = lane.sent = lane.lost = lane.confirmed = 0
        slot.pending += quota_of(state, index, generation)[1] > 0


@inline_kernel
def _needs_are_met(net: Routes, state: Rlnc, coder: Any, generation: int, packet: int) -> bool:
    epoch, plan = state.epochs[coder.epoch], state.plan
    for need in range(plan[epoch.first_need + packet], plan[epoch.first_need + packet + 1]):
        route = plan[epoch.need_routes + need]
        if route == NONE:
            if coder.opened <= generation:
                return False
        elif (
            counted(net, state, epoch.first_route + route, generation)
            < plan[epoch.need_counts + need]
        ):
            return False
    return True


@inline_kernel
def _remind(core: Core, net: Routes, state: Rlnc, index: int, generation: int) -> None:
    port = state.ports[index]
    port.oldest, port.newest = min(port.oldest, generation), max(port.newest, generation)
    wake(core, net, index)


@tight_kernel
def release_packets(core: Core, net: Routes, state: Rlnc, coder: Any, generation: int) -> None:
    """Let each of a coder's routes send the packets whose needs are now met."""
    for at in range(coder.first_out, coder.first_out + coder.outs):
        index = state.plan[state.epochs[coder.epoch].outs + at]
        lane, (first, quota) = lane_of(state, index, generation), quota_of(state, index, generation)
        before = lane.ready
        while lane.ready < quota and _needs_are_met(
            net, state, coder, generation, first + lane.ready
        ):
            lane.ready += 1
        if lane.ready > before:
            _remind(core, net, state, index, generation)


@inline_kernel
def open_generation(core: Core, net: Routes, state: Rlnc, number: int) -> int:
    """Take in a source's symbols of its next generation, and give that; NONE if it must wait."""
    coder, now = state.coders[number], core.counters[0].now
    epoch, generation = state.epochs[coder.epoch], coder.opened
    if generation >= epoch.total:
        return NONE
    if generation >= progress_below(net, coder.root) + epoch.lead:
        set_timer(core, now + epoch.period // 4 + 1, number, OPENING)
        return NONE
    set_timer(core, now + epoch.period, number, OPENING)
    born = epoch.first_born + 2 * (generation % epoch.ring)
    if state.plan[born] < generation:  # no other source has had its share yet
        state.plan[born], state.plan[born + 1] = generation, now
    enter(core, state, number, generation)
    coder.opened += 1
    if span_of(state, coder, generation) == NONE:
        return NONE  # it held none of this source's symbols, and is long delivered
    slot = slot_of(state, coder, generation)
    slot.missing -= 1
    for symbol in range(generation_size(state)):
        if state.plan[epoch.origins + planned_symbol(state, epoch, generation, symbol)] == number:
            packet = plain_packet(core, state, epoch, generation, symbol)
            absorb(core, state, coder, slot.span, packet)
    release_packets(core, net, state, coder, generation)
    finish_one(core, state, coder, slot)
    return generation


@tight_kernel
def oldest_due(net: Routes, state: Rlnc, index: int) -> int:
    """The oldest generation of which a route has a packet to send, or NONE."""
    port, route = state.ports[index], net.routes[index]
    repairs = state.epochs[port.epoch].repairs
    while port.oldest <= port.newest:
        lane = lane_of(state, index, port.oldest)
        quota = quota_of(state, index, port.oldest)[1]
        # Spares come last: one that mixed only the early packets could not stand in for a late one.
        spares = _spares(route, lane.ready) if port.early_spares or lane.ready == quota else 0
        due, done = (
            lane.sent < lane.ready + max(lane.lost, spares),
            repairs and lane.confirmed >= quota,
        )
        if due and not done and span_of(state, state.coders[port.tail], port.oldest) != NONE:
            return port.oldest
        port.oldest += 1
    return NONE


@inline_kernel
def next_packet(
    core: Core, net: Routes, state: Rlnc, index: int, generation: int
) -> tuple[Parcel, int]:
    """Make a route's next packet of a generation, and say its kind."""
    port, lane = state.ports[index], lane_of(state, index, generation)
    epoch, coder = state.epochs[port.epoch], state.coders[port.tail]
    number, symbol, kind = span_of(state, coder, generation), NONE, REPAIR
    if lane.firsts < lane.ready:
        symbol = state.plan[epoch.plain + quota_of(state, index, generation)[0] + lane.firsts]
        lane.firsts, kind = lane.firsts + 1, DATA
    lane.sent += 1
    span, buffer = state.spans[number], 0
    if epoch.systematic and symbol != NONE:
        buffer = plain_packet(core, state, epoch, generation, symbol)
    elif span.rank:
        textbook = coder.root != NONE and not (epoch.repairs or epoch.systematic)
        buffer = mixture(core, state, number, net.routes[index], textbook)
    else:
        buffer = -max(span.cause, 1)
    return (NONE, generation, span.cause, buffer), kind


@inline_kernel
def note_fate(
    core: Core, net: Routes, state: Rlnc, index: int, generation: int, came: bool
) -> None:
    """Count a mixture that a report has settled."""
    port, lane = state.ports[index], lane_of(state, index, generation)
    coder, goal = state.coders[port.tail], quota_of(state, index, generation)[1]
    if span_of(state, coder, generation) == NONE:
        return
    if came:
        lane.confirmed += 1
        if lane.confirmed == goal + (
            0 if state.epochs[port.epoch].repairs else _spares(net.routes[index], goal)
        ):
            finish_one(core, state, coder, slot_of(state, coder, generation))
    else:
        lane.lost += 1
        _remind(core, net, state, index, generation)
