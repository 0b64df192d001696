"""The compiled loop of planned codes: each packet is sent once, as soon as it is made."""

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.borrowing import borrow
from sim.engine.packets.core import NEEDS_ROOM, REACHED, STEP_LIMIT, ZERO, Core
from sim.engine.packets.queues import release
from sim.engine.packets.transit import cross, needs_room, next_timer, put_on_wire, take_off_wire
from sim.engine.records import ARRIVES, DATA
from sim.protocols.planned.actors import (
    carrying_index,
    deliver_next,
    emit,
    finish_emitting,
    finish_firing,
    mix,
    next_ready,
    pass_on,
)
from sim.protocols.planned.state import MIXER, Dataflow

Packet = tuple[int, int, int, int]  # its actor, next stage, generation and buffer


@inline_kernel
def forward(core: Core, flow: Dataflow, packet: Packet, kind: int) -> None:
    """Send an actor's packet over the next stage of its way, if any is left."""
    number, hop, generation, buffer = packet
    actor = flow.actors[number]
    if hop == actor.stages:
        pass_on(core, flow, actor, buffer)
        return
    stage, size = core.stages[actor.first_stage + hop], core.counters[0].packet_bytes
    label = kind, flow.epochs[actor.epoch].session, actor.number, generation
    fate, due = cross(core, stage, size if buffer >= ZERO else 0, label, False)
    if fate != ARRIVES:
        release(core, buffer)
        buffer = -fate
    cell = put_on_wire(core, stage.channel, due, buffer)
    cell.owner, cell.hop, cell.number = number, hop, generation


@inline_kernel
def arrive(core: Core, wire: int) -> Packet:
    """The packet that comes off a wire."""
    cell = take_off_wire(core, wire)
    return cell.owner, cell.hop + 1, cell.number, cell.buffer


@inline_kernel
def _fire_ready(core: Core, flow: Dataflow) -> Packet:
    number, buffer = next_ready(core, flow), ZERO
    actor = flow.actors[number]
    if actor.kind == MIXER:
        buffer = mix(core, flow, actor)
    else:
        epoch = flow.epochs[actor.epoch]
        deliver_next(core, flow, actor, epoch.start + (actor.fired - actor.delay) * epoch.period)
    finish_firing(core, flow, number)
    return number, 0, actor.fired - 1, buffer


@inline_kernel
def _fire_source(core: Core, flow: Dataflow, number: int) -> Packet:
    source = flow.actors[number]
    epoch = flow.epochs[source.epoch]
    buffer = emit(core, epoch, source, carrying_index(epoch, source.fired))
    finish_emitting(core, epoch, source)
    return number, 0, source.fired - 1, buffer


@tight_kernel
def advance(core: Core, flow: Dataflow, until: int, steps: int) -> int:
    """As `CompiledTraffic.advance`. A timer below 0 is a source's."""
    core, flow = borrow(core), borrow(flow)
    counters = core.counters[0]
    for _ in range(steps):
        if needs_room(core):
            return NEEDS_ROOM
        if counters.ready:
            packet = _fire_ready(core, flow)
        elif counters.timers and core.timers[0].time < until:
            owner = next_timer(core)
            packet = _fire_source(core, flow, ~owner) if owner < 0 else arrive(core, owner)
        else:
            return REACHED
        forward(core, flow, packet, DATA)
    return STEP_LIMIT
