"""The compiled loop of a planned code with `redundancy`.

A *block* is so many generations of data, and then generations of repairs. Each symbol of a repair
generation mixes the symbols in the same place of the block's data, so each source codes its own.
The network carries them all alike, and only the receivers decode.
"""

from typing import Any, NamedTuple

from planner.common.arrays import Bytes, Ints, Records
from planner.common.compilation import inline_kernel, tight_kernel
from planner.fields.payloads import combine_rows
from sim.engine.content import content_row
from sim.engine.packets.borrowing import borrow
from sim.engine.packets.core import NEEDS_ROOM, REACHED, STEP_LIMIT, ZERO, Core
from sim.engine.packets.queues import new_buffer, release, share
from sim.engine.packets.transit import deliver, needs_room, next_timer
from sim.engine.randomness import coefficient, scrambled
from sim.engine.records import DATA, NONE, REPAIR, record
from sim.protocols.elimination import Arithmetic, eliminate, is_wide_field, set_lane, solve
from sim.protocols.planned.actors import (
    carrying_index,
    emit,
    finish_emitting,
    finish_firing,
    gather,
    mix,
    next_ready,
)
from sim.protocols.planned.dataflow import Packet, arrive, forward
from sim.protocols.planned.state import MIXER, Dataflow

# Beside each epoch: blocks of `length` generations hold `size` of data; block `last`, fewer.
LAYOUT = record("size length last last_size seed")
# Beside each sink. From `first`, it keeps when each generation of the block was born, and then for
# each place in a generation a row of the block's buffers. It has `delivered` so many generations.
KEEPER = record("first delivered")


class Blocks(NamedTuple):
    """`basis`, `pivots` and `packets` are scratch space for one elimination."""

    layouts: Records
    keepers: Records
    kept: Ints
    basis: Bytes
    pivots: Ints
    packets: Ints
    field: Arithmetic


@inline_kernel
def _locate(layout: Any, index: int) -> tuple[int, int, int]:
    """A generation's block, its place there, and the block's generations of data."""
    block = index // layout.length
    return block, index % layout.length, layout.last_size if block == layout.last else layout.size


@inline_kernel
def _coefficient(field: Arithmetic, layout: Any, index: int, place: int) -> int:
    order, bits = len(field.log), scrambled(layout.seed + (index << 16) + place)
    return coefficient(bits, order, order <= 4)  # a tiny field needs every element that it has


@inline_kernel
def _encode(core: Core, blocks: Blocks, epoch: Any, source: Any) -> int:
    """A source's next symbol, of data or of a repair."""
    layout, index = blocks.layouts[source.epoch], carrying_index(epoch, source.fired)
    block, place, size = _locate(layout, index)
    if index == NONE or place < size:
        return emit(core, epoch, source, NONE if index == NONE else block * layout.size + place)
    for at in range(size):
        symbol = epoch.first_symbol + (block * layout.size + at) * epoch.symbols + source.number
        core.operands[at] = content_row(symbol, epoch.file_rows)
        core.coefficients[0, at] = _coefficient(blocks.field, layout, index, at)
    core.operands[size] = new_buffer(core)
    rows, into = core.operands[:size], core.operands[size : size + 1]
    combine_rows(
        is_wide_field(blocks.field),
        core.tables,
        core.coefficients,
        core.content,
        rows,
        core.pool,
        into,
    )
    return core.operands[size]


@inline_kernel
def _recover(core: Core, blocks: Blocks, layout: Any, index: int, row: Ints, final: bool) -> None:
    """Fill in the erased data of one row of a block, once enough of the row has come."""
    _, place, size = _locate(layout, index)
    erased = have = rank = 0
    for at in range(place + 1):
        erased, have = erased + (at < size and row[at] < ZERO), have + (row[at] >= ZERO)
    if not erased or (have < size and not final):
        return
    wide = is_wide_field(blocks.field)
    for at in range(place + 1):
        if row[at] >= ZERO and rank < size:
            new = blocks.basis[rank]
            for column in range(len(new)):
                new[column] = 0
            for column in range(size):
                repair = _coefficient(blocks.field, layout, index - place + at, column)
                set_lane(wide, new, column, repair if at >= size else column == at)
            blocks.packets[rank] = row[at]
            rank += eliminate(core.tables, blocks.field, blocks.basis, blocks.pivots[:size], rank)
    solve(core, blocks.field, blocks.basis, blocks.pivots[:size], blocks.packets[:rank], row)


@inline_kernel
def _decode(core: Core, flow: Dataflow, blocks: Blocks, sink: Any) -> None:
    """Keep a sink's next generation, and deliver the data that is whole or past hope."""
    epoch, layout, keeper = (
        flow.epochs[sink.epoch],
        blocks.layouts[sink.epoch],
        blocks.keepers[sink.number],
    )
    index = gather(core, flow, sink)
    if index == NONE:
        return
    (block, place, size), length = _locate(layout, index), layout.length
    final, kept = place + 1 == length or index + 1 == epoch.data, blocks.kept[keeper.first :]
    kept[place] = epoch.start + (sink.fired - sink.delay) * epoch.period
    for symbol in range(epoch.symbols):
        kept[(symbol + 1) * length + place] = core.operands[symbol]
        if place >= size > keeper.delivered:
            _recover(core, blocks, layout, index, kept[(symbol + 1) * length :], final)
    while keeper.delivered < min(place + 1, size):
        symbols, whole = core.operands[: epoch.symbols], True
        for symbol in range(epoch.symbols):
            symbols[symbol] = kept[(symbol + 1) * length + keeper.delivered]
            whole &= symbols[symbol] >= ZERO
        if not (whole or final):
            break
        for buffer in symbols:
            share(core, buffer)
        first = epoch.first_symbol + (block * layout.size + keeper.delivered) * epoch.symbols
        deliver(core, symbols, sink.number, kept[keeper.delivered], first, epoch.file_rows)
        keeper.delivered += 1
    core.buffers[sink.node].held += epoch.symbols * (-place if final else 1)
    if final:
        keeper.delivered = 0
        for symbol in range(epoch.symbols):
            for at in range(place + 1):
                release(core, kept[(symbol + 1) * length + at])


@inline_kernel
def _fire(core: Core, flow: Dataflow, blocks: Blocks, number: int) -> Packet:
    """Fire a ready actor or, given its number, a source."""
    buffer = ZERO
    if number != NONE:
        actor = flow.actors[number]
        buffer = _encode(core, blocks, flow.epochs[actor.epoch], actor)
        finish_emitting(core, flow.epochs[actor.epoch], actor)
    else:
        number = next_ready(core, flow)
        actor = flow.actors[number]
        if actor.kind == MIXER:
            buffer = mix(core, flow, actor)
        else:
            _decode(core, flow, blocks, actor)
        finish_firing(core, flow, number)
    return number, 0, actor.fired - 1, buffer


@tight_kernel
def advance(core: Core, flow: Dataflow, blocks: Blocks, until: int, steps: int) -> int:
    """As `CompiledTraffic.advance`. A timer below 0 is a source's."""
    core, flow, blocks = borrow(core), borrow(flow), borrow(blocks)
    counters = core.counters[0]
    for _ in range(steps):
        if needs_room(core):
            return NEEDS_ROOM
        if not (counters.ready or (counters.timers and core.timers[0].time < until)):
            return REACHED
        owner = 0 if counters.ready else next_timer(core)
        if counters.ready or owner < 0:
            packet = _fire(core, flow, blocks, NONE if counters.ready else ~owner)
        else:
            packet = arrive(core, owner)
        epoch = flow.actors[packet[0]].epoch
        _, place, size = _locate(
            blocks.layouts[epoch], max(carrying_index(flow.epochs[epoch], packet[2]), 0)
        )
        forward(core, flow, packet, DATA if place < size else REPAIR)
    return STEP_LIMIT
