"""The heap, the queues and the payload pool that the compiled loop is built from."""

from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.records import NONE
from sim.protocols.planned.state import ZERO, State


@inline_kernel
def new_buffer(state: State) -> int:
    """A row of the pool, with one reference."""
    counters = state.counters[0]
    counters.free_buffers -= 1
    buffer = state.free_buffers[counters.free_buffers]
    state.references[buffer] = 1
    return buffer


@inline_kernel
def release(state: State, buffer: int) -> None:
    """Give up one reference to a buffer."""
    if buffer > ZERO:
        state.references[buffer] -= 1
        if state.references[buffer] == 0:
            counters = state.counters[0]
            state.free_buffers[counters.free_buffers] = buffer
            counters.free_buffers += 1


@inline_kernel
def append(state: State, queue: Any, buffer: int) -> Any:
    """Put a new cell at the tail of an input or a wire."""
    counters = state.counters[0]
    number = counters.free_cell
    cell = state.cells[number]
    counters.free_cell = cell.next
    counters.free_cells -= 1
    cell.next, cell.buffer = NONE, buffer
    if queue.head == NONE:
        queue.head = number
    else:
        state.cells[queue.tail].next = number
    queue.tail = number
    return cell


@inline_kernel
def take(state: State, queue: Any) -> Any:
    """Remove the cell at the head of a queue. It can be read until the next `append`."""
    counters, number = state.counters[0], queue.head
    cell = state.cells[number]
    queue.head = cell.next
    cell.next, counters.free_cell = counters.free_cell, number
    counters.free_cells += 1
    return cell


@inline_kernel
def _sooner(timer: Any, time: int, owner: int) -> bool:
    return timer.time < time or (timer.time == time and timer.owner < owner)


@inline_kernel
def add_timer(state: State, time: int, owner: int) -> None:
    """Push onto the heap."""
    timers, at = state.timers, state.counters[0].timers
    state.counters[0].timers += 1
    while at and not _sooner(timers[(at - 1) >> 1], time, owner):
        parent = timers[(at - 1) >> 1]
        timers[at].time, timers[at].owner = parent.time, parent.owner
        at = (at - 1) >> 1
    timers[at].time, timers[at].owner = time, owner


@inline_kernel
def reset_first_timer(state: State, time: int) -> None:
    """Move the soonest timer to a later time, or remove it if that is NONE."""
    timers, counters = state.timers, state.counters[0]
    owner, at = timers[0].owner, 0
    if time == NONE:
        counters.timers -= 1
        time, owner = timers[counters.timers].time, timers[counters.timers].owner
    while 2 * at + 1 < counters.timers:
        child = 2 * at + 1
        if child + 1 < counters.timers:
            child += _sooner(timers[child + 1], timers[child].time, timers[child].owner)
        if not _sooner(timers[child], time, owner):
            break
        timers[at].time, timers[at].owner = timers[child].time, timers[child].owner
        at = child
    timers[at].time, timers[at].owner = time, owner


@tight_kernel
def fill_lags(state: State, first_input: int, total: int) -> None:
    """Give each new input the empty packets that stand for the time before its epoch."""
    for number in range(first_input, len(state.inputs)):
        queue = state.inputs[number]
        for _ in range(min(queue.lag, total)):
            append(state, queue, ZERO)
