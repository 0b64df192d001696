"""The tail of a route: when it may send, and how any packet travels."""

from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import ZERO, Core
from sim.engine.packets.queues import add_timer, append, release, share, take
from sim.engine.packets.transit import cross, put_on_wire
from sim.engine.randomness import uniform
from sim.engine.records import ARRIVES, DATA, DOWN, LOST, NEVER, NONE, POLL, REPAIR, REPORT, UNHEARD
from sim.protocols.routes.state import ASK, NO_FEEDBACK, PACKETS, SEND, Routes

Parcel = tuple[int, int, int, int]  # a packet's owner, generation, detail and buffer
_CATCH_UP = 3  # packets that a route which had to wait may send at once


@inline_kernel
def entry_of(net: Routes, route: Any, number: int) -> Any:
    """The log's entry for one of a route's packets."""
    return net.log[route.first_entry + (number & route.mask)]


@tight_kernel
def wake(core: Core, net: Routes, index: int) -> None:
    """See that a route looks for something to send as soon as it may."""
    route = net.routes[index]
    if not route.sending:
        route.sending = 1
        add_timer(core, max(route.free_at, core.counters[0].now), ~(4 * index + SEND))


@tight_kernel
def enqueue(core: Core, net: Routes, index: int, parcel: Parcel, kind: int) -> None:
    """Let a packet wait for a route, which keeps it until it is known to have come."""
    cell = append(core, net.queues[2 * index + (kind == DATA)], parcel[3])
    cell.owner, cell.number, cell.hop = parcel[0], parcel[1], parcel[2]
    core.buffers[net.routes[index].tail].held += 1
    core.counters[0].touched = net.routes[index].tail
    wake(core, net, index)


@inline_kernel
def has_waiting(net: Routes, index: int) -> bool:
    """Whether either of a route's queues holds a packet."""
    return net.queues[2 * index].head != NONE or net.queues[2 * index + 1].head != NONE


@inline_kernel
def next_waiting(core: Core, net: Routes, index: int) -> tuple[Parcel, int]:
    """Take the packet that goes next, and say its kind."""
    fresh = net.queues[2 * index].head == NONE
    cell = take(core, net.queues[2 * index + fresh])
    return (cell.owner, cell.number, cell.hop, cell.buffer), DATA if fresh else REPAIR


@inline_kernel
def has_room(core: Core, net: Routes, index: int, ahead: int) -> bool:
    """Whether at most so many packets are in the tail's own queues. If not, it is woken then."""
    route, room_at = net.routes[index], 0
    for at in range(route.first_stage, route.first_stage + route.own_stages):
        channel = core.channels[core.stages[at].channel]
        room_at = max(room_at, channel.busy_until - min(ahead, channel.queue) * channel.service)
    if room_at <= core.counters[0].now:
        return True
    route.sending = 1
    add_timer(core, room_at, ~(4 * index + SEND))
    return False


@inline_kernel
def may_send(core: Core, net: Routes, index: int) -> bool:
    """Whether the log and the tail's own queues have room. If not, the route is woken later."""
    route = net.routes[index]
    if route.closed or route.next - route.settled + route.reach > route.mask:
        return False
    # One that has waited its turn needs only a place, or busier routes could starve it.
    route.waited = not has_room(core, net, index, NEVER if route.waited else route.crowd)
    return route.waited == 0


@tight_kernel
def transmit(core: Core, net: Routes, index: int, parcel: Parcel, kind: int) -> None:
    """Number a packet, log it, and send it on its way."""
    route, now = net.routes[index], core.counters[0].now
    entry = entry_of(net, route, route.next)
    entry.owner, entry.number, entry.detail, buffer = parcel
    entry.kind, entry.received = kind, 0
    entry.buffer = ZERO if entry.owner == NONE else share(core, buffer)
    route.next += 1
    route.firsts += kind == DATA
    route.last_sent = now
    route.free_at = max(route.free_at, now - _CATCH_UP * route.interval) + (
        0 if route.dead else route.interval
    )
    if not route.polling:
        route.polling = 1
        add_timer(core, now + route.idle, ~(4 * index + ASK))
    if route.dead:
        release(core, buffer)
        buffer = -UNHEARD
    travel(core, net, index, kind, 0, route.next - 1, buffer)


@tight_kernel
def travel(
    core: Core, net: Routes, index: int, kind: int, hop: int, number: int, buffer: int
) -> None:
    """Send a packet over one stage of a route, or of its way back.

    A lost one just never comes, unless there is no feedback or its link is down. Then its erasure
    does. Feedback that is free, or that has no link left to take, always gets through.
    """
    route, now = net.routes[index], core.counters[0].now
    back, free = kind >= REPORT and kind != POLL, route.feedback != PACKETS or route.dead
    if back and free:
        cell = put_on_wire(core, route.wire, now + route.back_delay, buffer)
        cell.owner, cell.kind, cell.hop, cell.number = index, kind, route.backs - 1, number
        return
    stage = core.stages[(route.first_back if back else route.first_stage) + hop]
    size, generation = core.counters[0].packet_bytes * (buffer >= ZERO), NONE
    if kind >= REPORT:
        size = 0 if free else route.report_size if kind == REPORT else route.poll_size
    else:
        generation = entry_of(net, route, number).number
    label = kind, route.session, NONE, generation
    fate, due = cross(core, stage, size, label, kind >= REPORT and hop < route.own_stages)
    if kind >= REPORT and fate == DOWN:
        fate = ARRIVES
    if back and hop == 0 and route.report_loss and uniform(route) < route.report_loss:
        fate = LOST
    if fate != ARRIVES:
        release(core, buffer)
        if fate != DOWN and route.feedback != NO_FEEDBACK:
            return
        buffer = -fate
    cell = put_on_wire(core, stage.channel, due, buffer)
    cell.owner, cell.kind, cell.hop, cell.number = index, kind, hop, number


@inline_kernel
def count_arrival(core: Core, route: Any, kind: int, new: bool) -> None:
    """Note a packet that has reached a route's head, and whether it brought something new."""
    ledger = core.ledgers[route.session]
    ledger.arrived += 1
    if not new:
        ledger.redundant += 1
        ledger.stale_data += route.links * (kind == DATA)
        ledger.stale_repairs += route.links * (kind != DATA)
