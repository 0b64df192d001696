"""Between routes and actors: packets go out as they are made, and are put in order as they come."""

from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import Core
from sim.engine.packets.queues import release, share
from sim.engine.records import DATA
from sim.protocols.hop_by_hop.state import EMPTY, Hops
from sim.protocols.planned.actors import pass_on
from sim.protocols.planned.state import Dataflow
from sim.protocols.routes.sending import enqueue
from sim.protocols.routes.state import Routes


@inline_kernel
def stream_of(hops: Hops, actor: Any) -> Any:
    """The row of a stream's actor."""
    return hops.streams[hops.epochs[actor.epoch].first_stream + actor.number]


@inline_kernel
def _place(hops: Hops, actor: Any, generation: int) -> int:
    return stream_of(hops, actor).first_slot + generation % hops.epochs[actor.epoch].ring


@tight_kernel
def accept(core: Core, flow: Dataflow, net: Routes, hops: Hops, entry: Any, buffer: int) -> bool:
    """Take in the packet that an entry of the log stands for, unless it has come before."""
    actor, generation = flow.actors[entry.owner], entry.number
    stream, place = stream_of(hops, actor), _place(hops, actor, generation)
    if generation < actor.passed or hops.slots[place] != EMPTY:
        release(core, buffer)
        return False
    for at in range(stream.first_copy, stream.first_copy + stream.copies):
        copy = flow.inputs[flow.consumers[at]].actor
        route = stream_of(hops, flow.actors[copy]).route
        enqueue(core, net, route, (copy, generation, 0, share(core, buffer)), DATA)
    if actor.consumers:
        core.buffers[actor.node].held += buffer > 0
        core.counters[0].touched = actor.node
    else:  # only its place is needed, to know it again
        release(core, buffer)
        buffer = 0
    hops.slots[place] = buffer
    if generation == actor.passed and not stream.listed:
        stream.listed = 1
        hops.unblocked[0] += 1
        hops.unblocked[hops.unblocked[0]] = entry.owner
    return True


@inline_kernel
def pass_next(core: Core, flow: Dataflow, hops: Hops) -> None:
    """Hand an unblocked stream's next packet to its actors."""
    actor = flow.actors[hops.unblocked[hops.unblocked[0]]]
    place = _place(hops, actor, actor.passed)
    buffer, hops.slots[place] = hops.slots[place], EMPTY
    core.buffers[actor.node].held -= buffer > 0
    pass_on(core, flow, actor, buffer)
    if hops.slots[_place(hops, actor, actor.passed)] == EMPTY:
        stream_of(hops, actor).listed = 0
        hops.unblocked[0] -= 1
