"""What a coder holds of one generation: the packets that brought it something new."""

from typing import Any

import numpy as np

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import Core
from sim.engine.packets.queues import release
from sim.engine.packets.transit import combination, copy_bytes, read_symbol
from sim.engine.randomness import coefficient, scrambled
from sim.engine.records import NONE
from sim.protocols.elimination import eliminate, is_wide_field, set_lane
from sim.protocols.rlnc.state import Rlnc


@inline_kernel
def generation_size(state: Rlnc) -> int:
    """The symbols in a generation."""
    return state.pivots.shape[1]


@inline_kernel
def slot_of(state: Rlnc, coder: Any, generation: int) -> Any:
    """The place of a generation at a coder, which may hold another."""
    return state.slots[coder.first_slot + generation % state.epochs[coder.epoch].ring]


@inline_kernel
def span_of(state: Rlnc, coder: Any, generation: int) -> int:
    """The number of a coder's span of a generation; NONE if it has none, or none any more."""
    slot = slot_of(state, coder, generation)
    return slot.span if slot.generation == generation else NONE


@inline_kernel
def new_span(state: Rlnc) -> int:
    """An empty span."""
    number = state.free_spans[state.free_spans[0]]
    state.free_spans[0] -= 1
    span = state.spans[number]
    span.rank = span.cause = span.given_up = span.cursor = span.ask_at = 0
    for symbol in range(generation_size(state)):
        state.served[number, symbol] = False
    return number


@tight_kernel
def drop_span(core: Core, state: Rlnc, coder: Any, slot: Any) -> None:
    """Forget a slot's packets."""
    if slot.span != NONE:
        for at in range(state.spans[slot.span].rank):
            release(core, state.packets[slot.span, at])
        core.buffers[coder.node].held -= state.spans[slot.span].rank
        state.free_spans[0] += 1
        state.free_spans[state.free_spans[0]] = slot.span
        slot.span = NONE


@inline_kernel
def finish_one(core: Core, state: Rlnc, coder: Any, slot: Any) -> None:
    """One of the things for which a coder keeps a generation is done."""
    slot.pending -= 1
    if slot.pending == 0:
        drop_span(core, state, coder, slot)


@tight_kernel
def absorb(core: Core, state: Rlnc, coder: Any, number: int, buffer: int) -> bool:
    """Keep a packet if it is new to a span, and otherwise release it."""
    span, size = state.spans[number], generation_size(state)
    if span.rank < size:
        row, used = state.bases[number, span.rank], size * (1 + is_wide_field(state.field))
        copy_bytes(row, core.pool[buffer, core.content.shape[1] :], used)
        for at in range(used, len(row)):
            row[at] = 0
        if eliminate(
            core.tables, state.field, state.bases[number], state.pivots[number], span.rank
        ):
            state.packets[number, span.rank] = buffer
            span.rank += 1
            core.buffers[coder.node].held += 1
            core.counters[0].touched = coder.node
            return True
    release(core, buffer)
    return False


@tight_kernel
def plain_packet(core: Core, state: Rlnc, epoch: Any, generation: int, symbol: int) -> int:
    """A new packet that is one of a source's symbols alone."""
    first = epoch.first_symbol + generation * generation_size(state)
    buffer = read_symbol(core, first + symbol, epoch.file_rows)
    coefficients = core.pool[buffer, core.content.shape[1] :]
    for at in range(len(coefficients)):
        coefficients[at] = 0
    set_lane(is_wide_field(state.field), coefficients, symbol, 1)
    return buffer


@inline_kernel
def mixture(core: Core, state: Rlnc, number: int, stream: Any, textbook: bool) -> int:
    """A random combination of a span, drawn from the `seed` of a record.

    Unless it is `textbook`, no packet is left out; in a tiny field, at least not the newest.
    """
    rank, order, bits = state.spans[number].rank, len(state.field.log), np.uint64(0)
    for at in range(rank):
        if at % 4 == 0:
            stream.seed += 1
            bits = scrambled(stream.seed)
        may_be_zero = textbook or (order <= 4 and at < rank - 1)
        core.coefficients[0, at] = coefficient(bits, order, may_be_zero)
        core.operands[at], bits = state.packets[number, at], bits >> np.uint64(16)
    return combination(core, is_wide_field(state.field), rank)
