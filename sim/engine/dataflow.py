"""The compiled loop that moves a train of packets, each with its own times and bytes."""

from typing import Any

import numpy as np

from planner.codes.payloads import combine_rows
from planner.compiled import inline_kernel, tight_kernel
from sim.engine.content import content_row
from sim.engine.links import ARRIVES, DRAWS, offer
from sim.engine.queues import add_timer, append, new_buffer, release, reset_first_timer, take
from sim.engine.records import NONE
from sim.engine.state import BLIND_SINK, GHOST, MIXER, ZERO, State

REACHED, TIRED, CRAMPED = range(3)
Packet = tuple[int, int, int, int]  # its gate, next hop, generation and buffer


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
    """One of a gate's missing inputs has come."""
    gate, counters = state.gates[number], state.counters[0]
    gate.missing -= 1
    if gate.missing == 0 and not gate.listed:
        gate.listed = 1
        state.ready[counters.ready] = number
        counters.ready += 1


@inline_kernel
def _pass_on(state: State, gate: Any, buffer: int) -> None:
    """Hand a packet that has reached its node to the gates that use it there."""
    generations_left = state.epochs[gate.epoch].total - gate.passed
    gate.passed += 1
    for at in range(gate.first_consumer, gate.first_consumer + gate.consumers):
        queue = state.inputs[state.consumers[at]]
        if queue.lag < generations_left:
            if queue.head == NONE:
                _supply(state, queue.gate)
            append(state, queue, buffer)
            if buffer > ZERO:
                state.references[buffer] += 1
    release(state, buffer)


@inline_kernel
def _forward(state: State, packet: Packet) -> None:
    """Send a gate's packet over the next hop of its route, if any is left."""
    number, hop, generation, buffer = packet
    gate, counters = state.gates[number], state.counters[0]
    if hop == gate.hops:
        _pass_on(state, gate, buffer)
        return
    step = state.hops[gate.first_hop + hop]
    channel = state.channels[step.channel]
    end = max(counters.now, channel.busy_until)
    if buffer != GHOST:
        outcome, start, end = offer(state.channels, step.channel, state.losses, counters.now)
        if channel.drawn == DRAWS:
            counters.undrawn = step.channel
        if end > start and len(state.trace):
            row = state.trace[counters.traced]
            counters.traced += 1
            row.start, row.end, row.arc, row.outcome = start, end, step.arc, outcome
            row.session = state.epochs[gate.epoch].session
            row.stream, row.generation = gate.number, generation
        if outcome != ARRIVES:
            release(state, buffer)
            buffer = GHOST
    wire = state.wires[step.channel]
    if wire.head == NONE:
        add_timer(state, end + channel.delay, step.channel)
    cell = append(state, wire, buffer)
    cell.time, cell.gate, cell.hop, cell.generation = end + channel.delay, number, hop, generation


@inline_kernel
def _next_input(state: State, gate: Any, queue: Any) -> int:
    buffer = take(state, queue).buffer
    gate.missing += queue.head == NONE
    return buffer


@inline_kernel
def _mix(state: State, gate: Any) -> int:
    """The sum of a gate's next inputs. It is a GHOST if any of them is."""
    epoch, count, lost = state.epochs[gate.epoch], 0, False
    memory = gate.fired % epoch.restart if epoch.restart else gate.fired
    for at in range(gate.first_input, gate.first_input + gate.inputs):
        queue = state.inputs[at]
        buffer = _next_input(state, gate, queue)
        if queue.coefficient == 0 or queue.lag > memory:
            release(state, buffer)
        elif buffer == GHOST:
            lost = True
        elif buffer != ZERO:
            state.coefficients[0, count] = epoch.tables + queue.coefficient
            state.operands[count] = buffer
            count += 1
    if count == 1 and not lost and state.coefficients[0, 0] == epoch.tables + 1:
        return state.operands[0]
    result = GHOST if lost else ZERO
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
def _deliver(state: State, gate: Any) -> None:
    """Compare a receiver's next generation with what the source sent."""
    epoch, counters = state.epochs[gate.epoch], state.counters[0]
    generation = gate.fired - gate.delay
    first, good, wrong = _first_symbol(epoch, generation), 0, 0
    for at in range(gate.inputs):
        buffer = _next_input(state, gate, state.inputs[gate.first_input + at])
        if first != NONE and buffer != GHOST and gate.kind != BLIND_SINK:
            sent = state.content[content_row(first + at, epoch.file_rows)]
            same = _equal(state.pool[buffer].view(np.uint64), sent.view(np.uint64))
            good, wrong = good + same, wrong + (not same)
            if first + at < epoch.file_rows:
                parcel = state.parcels[counters.parcels]
                parcel.sink, parcel.symbol = gate.number, first + at
                _copy(state.outbox[counters.parcels], state.pool[buffer])
                counters.parcels += 1
        release(state, buffer)
    if first != NONE:
        row = state.deliveries[counters.deliveries]
        counters.deliveries += 1
        row.time, row.sink = counters.now, gate.number
        row.born = epoch.start + generation * epoch.period
        row.good, row.wrong, row.lost = good, wrong, epoch.symbols - good - wrong


@inline_kernel
def _emit(state: State, gate: Any) -> int:
    """A source's next symbol."""
    epoch = state.epochs[gate.epoch]
    first = _first_symbol(epoch, gate.fired)
    if first == NONE:
        return ZERO
    buffer = new_buffer(state)
    _copy(state.pool[buffer], state.content[content_row(first + gate.number, epoch.file_rows)])
    return buffer


@inline_kernel
def _cramped(state: State) -> bool:
    """Whether one more step might run out of something that only Python can supply."""
    counters = state.counters[0]
    return (
        counters.free_cells < counters.margin
        or counters.free_buffers == 0
        or counters.undrawn != NONE
        or counters.deliveries == len(state.deliveries)
        or 0 < len(state.trace) == counters.traced
        or (counters.parcels > 0 and counters.parcels + counters.margin > len(state.parcels))
    )


@inline_kernel
def _fire_ready_gate(state: State) -> Packet:
    counters = state.counters[0]
    counters.ready -= 1
    number = state.ready[counters.ready]
    gate, buffer = state.gates[number], GHOST
    if gate.kind == MIXER:
        buffer = _mix(state, gate)
    else:
        _deliver(state, gate)
    gate.fired += 1
    gate.listed = 0
    if gate.fired < state.epochs[gate.epoch].total:
        gate.missing += 1
        _supply(state, number)  # lists it again if its next inputs are there already
    elif gate.successor != NONE:
        _supply(state, gate.successor)
    return number, 0, gate.fired - 1, buffer


@inline_kernel
def _fire_source(state: State, number: int) -> Packet:
    gate = state.gates[number]
    epoch, buffer = state.epochs[gate.epoch], _emit(state, gate)
    gate.fired += 1
    more = gate.fired < epoch.total
    reset_first_timer(state, state.counters[0].now + epoch.period if more else NONE)
    return number, 0, gate.fired - 1, buffer


@inline_kernel
def _arrive(state: State, channel: int) -> Packet:
    wire = state.wires[channel]
    cell = take(state, wire)
    reset_first_timer(state, NONE if wire.head == NONE else state.cells[wire.head].time)
    return cell.gate, cell.hop + 1, cell.generation, cell.buffer


@tight_kernel
def advance(state: State, until: int, steps: int) -> int:
    """Do what is due before `until`, but at most so many steps. Says why it stopped."""
    counters = state.counters[0]
    for _ in range(steps):
        if _cramped(state):
            return CRAMPED
        if counters.ready:
            packet = _fire_ready_gate(state)
        elif counters.timers and state.timers[0].time < until:
            counters.now, owner = state.timers[0].time, state.timers[0].owner
            packet = _fire_source(state, ~owner) if owner < 0 else _arrive(state, owner)
        else:
            return REACHED
        _forward(state, packet)
    return TIRED
