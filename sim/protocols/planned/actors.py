"""What actors do. The loops of several protocols are put together from these."""

from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.borrowing import borrow
from sim.engine.packets.core import ZERO, Core
from sim.engine.packets.queues import append, release, reset_first_timer, take
from sim.engine.packets.transit import combination, deliver, read_symbol
from sim.engine.records import NONE, UNSOLVED
from sim.protocols.planned.state import BLIND_SINK, Dataflow


@inline_kernel
def carrying_index(epoch: Any, generation: int) -> int:
    """A generation's place among those that carry symbols; NONE if it only flushes the memory."""
    index = generation
    if epoch.restart and generation >= 0:
        carrying, place = epoch.restart - epoch.flush, generation % epoch.restart
        index = generation // epoch.restart * carrying + place if place < carrying else NONE
    return index if 0 <= index < epoch.data else NONE


@inline_kernel
def _supply(core: Core, flow: Dataflow, number: int) -> None:
    """One of an actor's missing inputs has come."""
    actor, counters = flow.actors[number], core.counters[0]
    actor.missing -= 1
    if actor.missing == 0 and not actor.listed:
        actor.listed = 1
        core.ready[counters.ready] = number
        counters.ready += 1


@inline_kernel
def pass_on(core: Core, flow: Dataflow, actor: Any, buffer: int) -> None:
    """Hand an actor's next packet, which has reached its node, to the actors that use it there."""
    epoch, takers = flow.epochs[actor.epoch], 0
    if buffer < ZERO and actor.stages and actor.passed > epoch.spoiled:
        epoch.spoiled, epoch.spoiled_by = actor.passed, -buffer
    for at in range(actor.first_consumer, actor.first_consumer + actor.consumers):
        queue = flow.inputs[flow.consumers[at]]
        if queue.lag < epoch.total - actor.passed:
            if queue.head == NONE:
                _supply(core, flow, queue.actor)
            append(core, queue, buffer)
            takers += 1
    actor.passed += 1
    if buffer > ZERO and takers:
        core.references[buffer] += takers - 1
        core.buffers[actor.node].held += 1
        core.counters[0].touched = actor.node
    else:
        release(core, buffer)


@inline_kernel
def _still_awaited(flow: Dataflow, producer: Any, generation: int) -> bool:
    total = flow.epochs[producer.epoch].total
    for at in range(producer.first_consumer, producer.first_consumer + producer.consumers):
        queue = flow.inputs[flow.consumers[at]]
        if queue.position <= generation < total - queue.lag:
            return True
    return False


@inline_kernel
def _next_input(core: Core, flow: Dataflow, actor: Any, queue: Any) -> int:
    buffer, producer = take(core, queue).buffer, flow.actors[queue.producer]
    actor.missing += queue.head == NONE
    queue.position += 1
    if buffer > ZERO and (
        producer.consumers == 1 or not _still_awaited(flow, producer, queue.position - 1)
    ):
        core.buffers[producer.node].held -= 1
    return buffer


@inline_kernel
def mix(core: Core, flow: Dataflow, actor: Any) -> int:
    """The sum of an actor's next inputs. It is an erasure if any of them is."""
    epoch, count, result = flow.epochs[actor.epoch], 0, ZERO
    memory = actor.fired % epoch.restart if epoch.restart else actor.fired - actor.cleared
    for at in range(actor.first_input, actor.first_input + actor.inputs):
        queue = flow.inputs[at]
        buffer = _next_input(core, flow, actor, queue)
        if queue.coefficient == 0 or queue.lag > memory:
            release(core, buffer)
        elif buffer <= ZERO:
            result = min(result, buffer)
        else:
            core.coefficients[0, count] = epoch.tables + queue.coefficient
            core.operands[count] = buffer
            count += 1
    if count and result == ZERO:
        if count == 1 and core.coefficients[0, 0] == epoch.tables + 1:
            return core.operands[0]
        result = combination(core, epoch.wide, count)
    for at in range(count):
        release(core, core.operands[at])
    return result


@inline_kernel
def gather(core: Core, flow: Dataflow, sink: Any) -> int:
    """Take a sink's next symbols into `core.operands`. Gives their `carrying_index`."""
    epoch, generation = flow.epochs[sink.epoch], sink.fired - sink.delay
    index, erasure = carrying_index(epoch, generation), ZERO
    if sink.kind == BLIND_SINK or index == NONE:
        erasure = -UNSOLVED
    elif generation < sink.cleared:  # the rest of it went with the memory
        erasure = -epoch.spoiled_by
    for at in range(sink.inputs):
        core.operands[at] = _next_input(core, flow, sink, flow.inputs[sink.first_input + at])
        if erasure:
            release(core, core.operands[at])
            core.operands[at] = erasure
    return index


@inline_kernel
def deliver_next(core: Core, flow: Dataflow, sink: Any, born: int) -> None:
    """Deliver a sink's next generation."""
    epoch, index = flow.epochs[sink.epoch], gather(core, flow, sink)
    if index != NONE:
        first = epoch.first_symbol + index * epoch.symbols
        deliver(core, core.operands[: sink.inputs], sink.number, born, first, epoch.file_rows)


@inline_kernel
def next_ready(core: Core, flow: Dataflow) -> int:
    """The number of an actor that has all its inputs."""
    counters = core.counters[0]
    counters.ready -= 1
    actor = flow.actors[core.ready[counters.ready]]
    epoch = flow.epochs[actor.epoch]
    if epoch.clearing and actor.fired == epoch.clear_at:
        actor.cleared = actor.fired
        epoch.clearing -= 1
    return core.ready[counters.ready]


@inline_kernel
def finish_firing(core: Core, flow: Dataflow, number: int) -> None:
    """Move an actor on to its next generation or, after its last, let its successor start."""
    actor = flow.actors[number]
    actor.fired += 1
    actor.listed = 0
    waiting = actor.successor
    if actor.fired < flow.epochs[actor.epoch].total:
        actor.missing += 1
        waiting = number  # it is listed again if its next inputs are there already
    if waiting != NONE:
        _supply(core, flow, waiting)


@inline_kernel
def emit(core: Core, epoch: Any, source: Any, index: int) -> int:
    """A source's symbol of the generation with this `carrying_index`."""
    if index == NONE:
        return ZERO
    symbol = epoch.first_symbol + index * epoch.symbols + source.number
    return read_symbol(core, symbol, epoch.file_rows)


@inline_kernel
def finish_emitting(core: Core, epoch: Any, source: Any) -> None:
    """Set a source's timer for its next generation, and clear the memory if a loss calls for it."""
    if epoch.notice and epoch.spoiled >= epoch.clear_at and not epoch.clearing:
        epoch.clear_at, epoch.clearing = source.fired + epoch.notice, epoch.listeners
    source.fired += 1
    more = source.fired < epoch.total
    reset_first_timer(core, core.counters[0].now + epoch.period if more else NONE)


@tight_kernel
def fill_lags(core: Core, flow: Dataflow, first_input: int, total: int) -> None:
    """Give each new input the empty packets that stand for the time before its epoch."""
    core = borrow(core)
    for number in range(first_input, len(flow.inputs)):
        queue = flow.inputs[number]
        for _ in range(min(queue.lag, total)):
            append(core, queue, ZERO)
