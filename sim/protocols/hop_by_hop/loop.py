"""The compiled loop of `arq` and `sliding-window`. The first is the second with no window."""

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.borrowing import borrow
from sim.engine.packets.core import NEEDS_ROOM, REACHED, STEP_LIMIT, ZERO, Core
from sim.engine.packets.queues import add_timer, release, share
from sim.engine.packets.transit import needs_room
from sim.engine.records import DATA, DOWN, NONE, UNHEARD
from sim.protocols.hop_by_hop.ordering import accept, pass_next, stream_of
from sim.protocols.hop_by_hop.state import Hops
from sim.protocols.hop_by_hop.window import send_repair, slide, use_repair
from sim.protocols.planned.actors import (
    carrying_index,
    deliver_next,
    emit,
    finish_firing,
    mix,
    next_ready,
    pass_on,
)
from sim.protocols.planned.state import MIXER, Dataflow
from sim.protocols.routes.events import next_event
from sim.protocols.routes.feedback import progress_below, report_if_due, settle_next
from sim.protocols.routes.sending import (
    count_arrival,
    enqueue,
    entry_of,
    has_room,
    has_waiting,
    next_waiting,
    transmit,
    wake,
)
from sim.protocols.routes.state import CAME, HEARD, NO_FEEDBACK, OWN, SEND, Routes


@inline_kernel
def _fire_ready(core: Core, flow: Dataflow, net: Routes, hops: Hops) -> None:
    number = next_ready(core, flow)
    actor = flow.actors[number]
    if actor.kind == MIXER:
        buffer = mix(core, flow, actor)
        if actor.stages:
            enqueue(core, net, stream_of(hops, actor).route, (number, actor.fired, 0, buffer), DATA)
        else:
            pass_on(core, flow, actor, buffer)
    else:
        own = hops.epochs[actor.epoch]
        born = hops.slots[own.first_born + 2 * ((actor.fired - actor.delay) % own.ring) + 1]
        deliver_next(core, flow, actor, born)
        net.progress[actor.number] = actor.fired + 1
    finish_firing(core, flow, number)


@inline_kernel
def _fire_source(core: Core, flow: Dataflow, net: Routes, hops: Hops, number: int) -> None:
    """Emit a symbol, unless the source is too far ahead of its receivers."""
    source, now = flow.actors[number], core.counters[0].now
    epoch, own = flow.epochs[source.epoch], hops.epochs[source.epoch]
    if source.fired >= epoch.total:
        return
    add_timer(core, now + epoch.period, ~(4 * number + OWN))
    if source.fired < progress_below(net, hops.slots[own.first_root + source.number]) + own.lead:
        born = own.first_born + 2 * (source.fired % own.ring)
        if hops.slots[born] < source.fired:
            hops.slots[born], hops.slots[born + 1] = source.fired, now
        pass_on(core, flow, source, emit(core, epoch, source, carrying_index(epoch, source.fired)))
        source.fired += 1


@inline_kernel
def _send(core: Core, net: Routes, hops: Hops, index: int) -> None:
    window = hops.windows[index]
    if window.credit >= 1 and (window.forced or not has_waiting(net, index)):
        # A repair that is not forced may only use time that no other route wants.
        if window.forced or has_room(core, net, index, 0):
            send_repair(core, net, hops, index)
    elif has_waiting(net, index):
        parcel, kind = next_waiting(core, net, index)
        transmit(core, net, index, parcel, kind)
        spare = net.routes[index].spare
        window.credit = min(window.credit + spare * (kind == DATA), 2 + spare * window.size / 8)
    if window.credit >= 1 or has_waiting(net, index):
        wake(core, net, index)


@inline_kernel
def _receive(
    core: Core, flow: Dataflow, net: Routes, hops: Hops, index: int, number: int, buffer: int
) -> None:
    route, windowed = net.routes[index], hops.windows[index].size > 0
    if windowed:
        slide(core, flow, net, hops, index, number == NONE and route.feedback == NO_FEEDBACK)
    if number == NONE:
        return
    entry, new = entry_of(net, route, number), False
    if entry.owner == NONE:
        new = buffer >= ZERO and use_repair(core, flow, net, hops, index, number, buffer)
    else:
        lost_here = buffer < ZERO <= entry.buffer
        if windowed:  # an erasure from further up stands in a repair as zeros
            entry.have = buffer if lost_here else share(core, max(buffer, ZERO))
        if not (windowed and lost_here) or -buffer in (DOWN, UNHEARD):  # else a repair may bring it
            new = accept(core, flow, net, hops, entry, buffer)
    if buffer >= ZERO:
        count_arrival(core, route, entry.kind, new)


@tight_kernel
def advance(core: Core, flow: Dataflow, net: Routes, hops: Hops, until: int, steps: int) -> int:
    """As `CompiledTraffic.advance`."""
    core, flow, net, hops = borrow(core), borrow(flow), borrow(net), borrow(hops)
    counters = core.counters[0]
    for _ in range(steps):
        if needs_room(core):
            return NEEDS_ROOM
        if counters.ready:
            _fire_ready(core, flow, net, hops)
        elif hops.unblocked[0]:
            pass_next(core, flow, hops)
        elif counters.timers and core.timers[0].time < until:
            event, index, number, buffer = next_event(core, net)
            if event == SEND:
                _send(core, net, hops, index)
            elif event == CAME:
                _receive(core, flow, net, hops, index, number, buffer)
                report_if_due(core, net, index)
            elif event == HEARD:
                while settle_next(core, net, index, buffer)[0] != NONE:
                    pass
                release(core, buffer)
                wake(core, net, index)  # its log may have been full
            elif event == OWN:
                _fire_source(core, flow, net, hops, index)
        else:
            return REACHED
    return STEP_LIMIT
