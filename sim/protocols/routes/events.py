"""The timers and wires of routes, as the few events that a protocol must answer."""

from planner.common.compilation import inline_kernel
from sim.engine.packets.core import ZERO, Core
from sim.engine.packets.queues import add_timer, release, reset_first_timer
from sim.engine.packets.transit import next_timer, take_off_wire
from sim.engine.records import NONE, POLL, REPORT, REQUEST
from sim.protocols.routes.feedback import hear, report
from sim.protocols.routes.sending import entry_of, may_send, travel
from sim.protocols.routes.state import (
    ASK,
    ASKED,
    CAME,
    HEARD,
    HEARTBEAT,
    NOTHING,
    OWN,
    SEND,
    Routes,
)

Event = tuple[int, int, int, int]  # what happened, the route, a number and a buffer


@inline_kernel
def _poll(core: Core, net: Routes, index: int) -> None:
    route, now = net.routes[index], core.counters[0].now
    route.polling = route.settled < route.next
    if not route.polling:
        return
    again = route.last_sent + route.idle
    if again <= now:
        route.unanswered += 1
        route.dead |= route.unanswered > route.patience
        again = now + (route.timeout if route.unanswered == 1 else route.repoll)
        travel(core, net, index, POLL, 0, route.next, ZERO)
    add_timer(core, again, ~(4 * index + ASK))


@inline_kernel
def _off_wire(core: Core, net: Routes, wire: int) -> Event:
    cell = take_off_wire(core, wire)
    index, kind, hop, number, buffer = cell.owner, cell.kind, cell.hop + 1, cell.number, cell.buffer
    route = net.routes[index]
    if route.closed:
        release(core, buffer)
    elif hop < (route.backs if kind in (REPORT, REQUEST) else route.stages):
        travel(core, net, index, kind, hop, number, buffer)
    elif kind == REPORT:
        hear(core, net, index, buffer)
        return HEARD, index, number, buffer
    elif kind == REQUEST:
        return ASKED, index, number, buffer
    elif kind == POLL:
        route.seen, route.urgent = number, 1
        return CAME, index, NONE, ZERO
    else:
        route.urgent |= number > route.seen
        route.seen = number + 1
        route.unreported += 1
        entry_of(net, route, number).received = 1
        return CAME, index, number, buffer
    return NOTHING, index, number, ZERO


@inline_kernel
def next_event(core: Core, net: Routes) -> Event:
    """Ring the soonest timer. The protocol owns the buffer that comes with the event.

    SEND: the route may send one packet. CAME: the packet with this number has, or a poll if it is
    NONE. HEARD, ASKED: a report or a request has. OWN: a protocol's timer rang, and is gone.
    """
    owner = next_timer(core)
    if owner >= 0:
        return _off_wire(core, net, owner)
    reset_first_timer(core, NONE)
    index, timer = ~owner >> 2, ~owner & 3
    if timer == OWN:
        return OWN, index, NONE, ZERO
    route = net.routes[index]
    if route.closed:
        return NOTHING, index, NONE, ZERO
    if timer == SEND:
        route.sending = 0
        return SEND if may_send(core, net, index) else NOTHING, index, NONE, ZERO
    if timer == ASK:
        _poll(core, net, index)
    else:
        if route.last_report + route.heartbeat <= core.counters[0].now:
            report(core, net, index)
        add_timer(core, route.last_report + route.heartbeat, ~(4 * index + HEARTBEAT))
    return NOTHING, index, NONE, ZERO
