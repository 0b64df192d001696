"""The compiled loop that moves a train of packets, each with its own times and bytes."""

from typing import Any

import numpy as np

from planner.common.compilation import inline_kernel, tight_kernel
from planner.fields.payloads import combine_rows
from sim.engine.content import content_row
from sim.engine.links import ARRIVES, DRAWS, offer
from sim.engine.records import NONE
from sim.protocols.planned.queues import (
    add_timer,
    append,
    new_buffer,
    release,
    reset_first_timer,
    take,
)
from sim.protocols.planned.state import BLIND_SINK, ERASURE, MIXER, ZERO, State

REACHED, STEP_LIMIT, NEEDS_ROOM = range(3)
Packet = tuple[int, int, int, int]  # its actor, next hop, generation and buffer


@inline_kernel
def _first_symbol(epoch: Any, generation: int) -> int:
    """The number of a generation's first symbol, or NONE if it only flushes the memory."""
    index = generation
    if epoch.restart and generation >= 0:
        carrying, place = epoch.restart - epoch.flush, generation % epoch.restart
        index = generation // epoch.restart * carrying + place if place < carrying else NONE
    return epoch.first_symbol + index * epoch.symbols if 0 <= index < epoch.data else NONE


@inline_kernel
def _supply(state: State, number: int) -> None:
    """One of an actor's missing inputs has come."""
    actor, counters = state.actors[number], state.counters[0]
    actor.missing -= 1
    if actor.missing == 0 and not actor.listed:
        actor.listed = 1
        state.ready[counters.ready] = number
        counters.ready += 1


@inline_kernel
def _pass_on(state: State, actor: Any, buffer: int) -> None:
    """Hand a packet that has reached its node to the actors that use it there."""
    generations_left = state.epochs[actor.epoch].total - actor.passed
    actor.passed += 1
    for at in range(actor.first_consumer, actor.first_consumer + actor.consumers):
        queue = state.inputs[state.consumers[at]]
        if queue.lag < generations_left:
            if queue.head == NONE:
                _supply(state, queue.actor)
            append(state, queue, buffer)
            if buffer > ZERO:
                state.references[buffer] += 1
    release(state, buffer)


@inline_kernel
def _forward(state: State, packet: Packet) -> None:
    """Send an actor's packet over the next hop of its route, if any is left."""
    number, hop, generation, buffer = packet
    actor, counters = state.actors[number], state.counters[0]
    if hop == actor.hops:
        _pass_on(state, actor, buffer)
        return
    step = state.hops[actor.first_hop + hop]
    channel = state.channels[step.channel]
    end = max(counters.now, channel.busy_until)
    if buffer != ERASURE:
        outcome, start, end = offer(state.channels, step.channel, state.losses, counters.now)
        if channel.drawn == DRAWS:
            counters.undrawn = step.channel
        if end > start and len(state.trace):
            row = state.trace[counters.traced]
            counters.traced += 1
            row.start, row.end, row.arc, row.outcome = start, end, step.arc, outcome
            row.session = state.epochs[actor.epoch].session
            row.stream, row.generation = actor.number, generation
        if outcome != ARRIVES:
            release(state, buffer)
            buffer = ERASURE
    wire = state.wires[step.channel]
    if wire.head == NONE:
        add_timer(state, end + channel.delay, step.channel)
    cell = append(state, wire, buffer)
    cell.time, cell.actor, cell.hop, cell.generation = end + channel.delay, number, hop, generation


@inline_kernel
def _next_input(state: State, actor: Any, queue: Any) -> int:
    buffer = take(state, queue).buffer
    actor.missing += queue.head == NONE
    return buffer


@inline_kernel
def _mix(state: State, actor: Any) -> int:
    """The sum of an actor's next inputs. It is an ERASURE if any of them is."""
    epoch, count, lost = state.epochs[actor.epoch], 0, False
    memory = actor.fired % epoch.restart if epoch.restart else actor.fired
    for at in range(actor.first_input, actor.first_input + actor.inputs):
        queue = state.inputs[at]
        buffer = _next_input(state, actor, queue)
        if queue.coefficient == 0 or queue.lag > memory:
            release(state, buffer)
        elif buffer == ERASURE:
            lost = True
        elif buffer != ZERO:
            state.coefficients[0, count] = epoch.tables + queue.coefficient
            state.operands[count] = buffer
            count += 1
    if count == 1 and not lost and state.coefficients[0, 0] == epoch.tables + 1:
        return state.operands[0]
    result = ERASURE if lost else ZERO
    if count and not lost:
        result = state.operands[count] = new_buffer(state)
        rows, into = state.operands[:count], state.operands[count : count + 1]
        combine_rows(
            epoch.wide != 0, state.tables, state.coefficients, state.pool, rows, state.pool, into
        )
    for at in range(count):
        release(state, state.operands[at])
    return result


@inline_kernel
def _copy(target: Any, source: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inline_kernel
def _equal(first: Any, second: Any) -> bool:
    difference = np.uint64(0)
    for at in range(len(first)):
        difference |= first[at] ^ second[at]
    return bool(difference == 0)


@inline_kernel
def _deliver(state: State, actor: Any) -> None:
    """Compare a receiver's next generation with what the source sent."""
    epoch, counters = state.epochs[actor.epoch], state.counters[0]
    generation = actor.fired - actor.delay
    first, good, wrong = _first_symbol(epoch, generation), 0, 0
    for at in range(actor.inputs):
        buffer = _next_input(state, actor, state.inputs[actor.first_input + at])
        if first != NONE and buffer != ERASURE and actor.kind != BLIND_SINK:
            sent = state.content[content_row(first + at, epoch.file_rows)]
            same = _equal(state.pool[buffer].view(np.uint64), sent.view(np.uint64))
            good, wrong = good + same, wrong + (not same)
            if first + at < epoch.file_rows:
                file_symbol = state.file_symbols[counters.file_symbols]
                file_symbol.sink, file_symbol.symbol = actor.number, first + at
                _copy(state.outbox[counters.file_symbols], state.pool[buffer])
                counters.file_symbols += 1
        release(state, buffer)
    if first != NONE:
        row = state.deliveries[counters.deliveries]
        counters.deliveries += 1
        row.time, row.sink = counters.now, actor.number
        row.born = epoch.start + generation * epoch.period
        row.good, row.wrong, row.lost = good, wrong, epoch.symbols - good - wrong


@inline_kernel
def _emit(state: State, actor: Any) -> int:
    """A source's next symbol."""
    epoch = state.epochs[actor.epoch]
    first = _first_symbol(epoch, actor.fired)
    if first == NONE:
        return ZERO
    buffer = new_buffer(state)
    _copy(state.pool[buffer], state.content[content_row(first + actor.number, epoch.file_rows)])
    return buffer


@inline_kernel
def _needs_room(state: State) -> bool:
    """Whether one more step might run out of something that only Python can supply."""
    counters = state.counters[0]
    return (
        counters.free_cells < counters.margin
        or counters.free_buffers == 0
        or counters.undrawn != NONE
        or counters.deliveries == len(state.deliveries)
        or 0 < len(state.trace) == counters.traced
        or (
            counters.file_symbols > 0
            and counters.file_symbols + counters.margin > len(state.file_symbols)
        )
    )


@inline_kernel
def _fire_ready_actor(state: State) -> Packet:
    counters = state.counters[0]
    counters.ready -= 1
    number = state.ready[counters.ready]
    actor, buffer = state.actors[number], ERASURE
    if actor.kind == MIXER:
        buffer = _mix(state, actor)
    else:
        _deliver(state, actor)
    actor.fired += 1
    actor.listed = 0
    if actor.fired < state.epochs[actor.epoch].total:
        actor.missing += 1
        _supply(state, number)  # lists it again if its next inputs are there already
    elif actor.successor != NONE:
        _supply(state, actor.successor)
    return number, 0, actor.fired - 1, buffer


@inline_kernel
def _fire_source(state: State, number: int) -> Packet:
    actor = state.actors[number]
    epoch, buffer = state.epochs[actor.epoch], _emit(state, actor)
    actor.fired += 1
    more = actor.fired < epoch.total
    reset_first_timer(state, state.counters[0].now + epoch.period if more else NONE)
    return number, 0, actor.fired - 1, buffer


@inline_kernel
def _arrive(state: State, channel: int) -> Packet:
    wire = state.wires[channel]
    cell = take(state, wire)
    reset_first_timer(state, NONE if wire.head == NONE else state.cells[wire.head].time)
    return cell.actor, cell.hop + 1, cell.generation, cell.buffer


@tight_kernel
def advance(state: State, until: int, steps: int) -> int:
    """Do what is due before `until`, but at most so many steps. Says why it stopped."""
    counters = state.counters[0]
    for _ in range(steps):
        if _needs_room(state):
            return NEEDS_ROOM
        if counters.ready:
            packet = _fire_ready_actor(state)
        elif counters.timers and state.timers[0].time < until:
            counters.now, owner = state.timers[0].time, state.timers[0].owner
            packet = _fire_source(state, ~owner) if owner < 0 else _arrive(state, owner)
        else:
            return REACHED
        _forward(state, packet)
    return STEP_LIMIT
