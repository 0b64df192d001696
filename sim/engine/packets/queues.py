"""The heap, the queues and the payload pool that compiled loops are built from."""

from typing import Any

from planner.common.compilation import inline_kernel
from sim.engine.packets.core import ZERO, Core
from sim.engine.records import NONE


@inline_kernel
def new_buffer(core: Core) -> int:
    """A row of the pool, with one reference."""
    counters = core.counters[0]
    counters.free_buffers -= 1
    buffer = core.free_buffers[counters.free_buffers]
    core.references[buffer] = 1
    return buffer


@inline_kernel
def release(core: Core, buffer: int) -> None:
    """Give up one reference to a buffer."""
    if buffer > ZERO:
        core.references[buffer] -= 1
        if core.references[buffer] == 0:
            counters = core.counters[0]
            core.free_buffers[counters.free_buffers] = buffer
            counters.free_buffers += 1


@inline_kernel
def share(core: Core, buffer: int) -> int:
    """Take one more reference to a buffer."""
    if buffer > ZERO:
        core.references[buffer] += 1
    return buffer


@inline_kernel
def append(core: Core, queue: Any, buffer: int) -> Any:
    """Put a new cell at the tail of a queue."""
    counters = core.counters[0]
    number = counters.free_cell
    cell = core.cells[number]
    counters.free_cell = cell.next
    counters.free_cells -= 1
    cell.next, cell.buffer = NONE, buffer
    if queue.head == NONE:
        queue.head = number
    else:
        core.cells[queue.tail].next = number
    queue.tail = number
    return cell


@inline_kernel
def take(core: Core, queue: Any) -> Any:
    """Remove the cell at the head of a queue. It can be read until the next `append`."""
    counters, number = core.counters[0], queue.head
    cell = core.cells[number]
    queue.head = cell.next
    cell.next, counters.free_cell = counters.free_cell, number
    counters.free_cells += 1
    return cell


@inline_kernel
def _sooner(timer: Any, time: int, owner: int) -> bool:
    return timer.time < time or (timer.time == time and timer.owner < owner)


@inline_kernel
def add_timer(core: Core, time: int, owner: int) -> None:
    """Push onto the heap."""
    timers, at = core.timers, core.counters[0].timers
    core.counters[0].timers += 1
    while at and not _sooner(timers[(at - 1) >> 1], time, owner):
        parent = timers[(at - 1) >> 1]
        timers[at].time, timers[at].owner = parent.time, parent.owner
        at = (at - 1) >> 1
    timers[at].time, timers[at].owner = time, owner


@inline_kernel
def reset_first_timer(core: Core, time: int) -> None:
    """Move the soonest timer to a later time, or remove it if that is NONE."""
    timers, counters = core.timers, core.counters[0]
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
