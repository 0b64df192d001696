"""A packet's way: from a source's content, over a channel, and into a receiver's count."""

from typing import Any

import numpy as np

from planner.common.compilation import inline_kernel, tight_kernel
from planner.fields.payloads import combine_rows
from sim.engine.channels import DRAWS, SPARE_DRAWS, offer
from sim.engine.content import content_row
from sim.engine.packets.core import Core
from sim.engine.packets.queues import (
    add_timer,
    append,
    new_buffer,
    release,
    reset_first_timer,
    take,
)
from sim.engine.records import ARRIVES, DATA, NONE, REPAIR

Label = tuple[int, int, int, int]  # a packet's kind, session, stream and generation


@inline_kernel
def needs_room(core: Core) -> bool:
    """Whether one more step might run out of something that only Python can supply."""
    counters = core.counters[0]
    return (
        counters.free_cells < counters.step_cells
        or counters.free_buffers < counters.step_buffers
        or counters.undrawn != 0
        or counters.deliveries + counters.step_deliveries > len(core.deliveries)
        or 0 < len(core.trace) < counters.traced + SPARE_DRAWS
        or counters.file_symbols + counters.step_symbols > len(core.file_symbols)
    )


@inline_kernel
def next_timer(core: Core) -> int:
    """Move the clock to the soonest timer, and give its owner."""
    counters = core.counters[0]
    buffer = core.buffers[counters.touched]  # only what outlasts an instant has had to wait
    buffer.peak = max(buffer.peak, buffer.held)
    counters.now = core.timers[0].time
    return core.timers[0].owner


@inline_kernel
def put_on_wire(core: Core, number: int, time: int, buffer: int) -> Any:
    """A new cell that comes off a wire at this time, which is no sooner than the others'."""
    wire = core.wires[number]
    if wire.head == NONE:
        add_timer(core, time, number)
    cell = append(core, wire, buffer)
    cell.time = time
    return cell


@inline_kernel
def take_off_wire(core: Core, number: int) -> Any:
    """The cell whose timer has rung."""
    wire = core.wires[number]
    cell = take(core, wire)
    reset_first_timer(core, NONE if wire.head == NONE else core.cells[wire.head].time)
    return cell


@inline_kernel
def cross(core: Core, stage: Any, size: int, label: Label, waits: bool) -> tuple[int, int]:
    """Send so many bytes over a stage. Gives their fate, and when they are due at its end.

    No bytes take no time and are never lost, but stay in order with the rest.
    """
    counters, channel = core.counters[0], core.channels[stage.channel]
    if size == 0:
        due = max(counters.now, channel.busy_until) + channel.delay
        channel.last_arrival = max(channel.last_arrival, due)
        return ARRIVES, channel.last_arrival
    share = 1.0 if size == counters.packet_bytes else size / counters.packet_bytes
    fate, start, end, due = offer(
        core.channels, stage.channel, core.losses, counters.now, share, waits
    )
    counters.undrawn |= channel.drawn >= DRAWS - SPARE_DRAWS
    if end > start and stage.arc != NONE:
        kind, session, stream, generation = label
        ledger = core.ledgers[session]
        if kind == DATA:
            ledger.data += 1
        elif kind == REPAIR:
            ledger.repairs += 1
        else:
            ledger.feedback_bytes += size
        if len(core.trace):
            row = core.trace[counters.traced]
            counters.traced += 1
            row.start, row.end, row.arc, row.outcome = start, end, stage.arc, fate
            row.session, row.stream, row.generation = session, stream, generation
            row.size, row.kind = size, kind
    return fate, due


@inline_kernel
def copy_bytes(target: Any, source: Any, size: int) -> None:
    """Copy the start of one row to another."""
    for at in range(size):
        target[at] = source[at]


@inline_kernel
def read_symbol(core: Core, symbol: int, file_rows: int) -> int:
    """A new buffer that starts with one of a session's symbols."""
    buffer = new_buffer(core)
    copy_bytes(
        core.pool[buffer], core.content[content_row(symbol, file_rows)], core.content.shape[1]
    )
    return buffer


@inline_kernel
def combination(core: Core, wide: int, count: int) -> int:
    """A new buffer with the sum of the first `operands`, each times its row of the `tables`."""
    result = core.operands[count] = new_buffer(core)
    rows, into = core.operands[:count], core.operands[count : count + 1]
    combine_rows(wide != 0, core.tables, core.coefficients, core.pool, rows, core.pool, into)
    return result


@tight_kernel
def _starts_with(row: Any, start: Any) -> bool:
    difference = np.uint64(0)
    for at in range(len(start)):
        difference |= row[at] ^ start[at]
    return bool(difference == 0)


@inline_kernel
def deliver(core: Core, buffers: Any, sink: int, born: int, first: int, file_rows: int) -> None:
    """Compare a generation with the source's symbols from `first` on, count it, and release it."""
    counters, good, wrong, cause = core.counters[0], 0, 0, ARRIVES
    for at in range(len(buffers)):
        buffer = buffers[at]
        if buffer < 0:
            cause = max(cause, -buffer)
            continue
        sent = core.content[content_row(first + at, file_rows)]
        same = _starts_with(core.pool[buffer].view(np.uint64), sent.view(np.uint64))
        good, wrong = good + same, wrong + (not same)
        if first + at < file_rows:
            symbol = core.file_symbols[counters.file_symbols]
            symbol.time, symbol.sink, symbol.symbol = counters.now, sink, first + at
            copy_bytes(core.outbox[counters.file_symbols], core.pool[buffer], len(sent))
            counters.file_symbols += 1
        release(core, buffer)
    row = core.deliveries[counters.deliveries]
    counters.deliveries += 1
    row.time, row.sink, row.born, row.cause = counters.now, sink, born, cause
    row.good, row.wrong, row.lost = good, wrong, len(buffers) - good - wrong
