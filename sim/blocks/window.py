"""The sliding window: a repair mixes a route's latest packets that are not yet settled.

Its coefficients follow from its number. The head takes out the packets that it has, and keeps the
rest as an equation over those that it lacks, reduced against the others. An equation's pivot is its
oldest packet, and packet n has column n modulo the number of columns.
"""

from collections.abc import Callable

import numpy as np

from planner.common.arrays import Ints
from planner.common.compilation import inline_kernel
from sim.blocks.decoder import (
    Decoders,
    coefficient,
    is_tiny,
    lone_column,
    reduce_row,
    set_element,
    width_of,
)
from sim.blocks.routes import (
    Entry,
    Parcel,
    Route,
    Routes,
    count_arrival,
    entry_of,
    has_room,
    has_waiting,
    transmit,
    transmit_waiting,
    wake_route,
)
from sim.engine.accounts import DATA, DOWN, REPAIR, UNHEARD
from sim.engine.randomness import scrambled
from sim.engine.records import NONE, ByteRows, Count, Record, Row, Table, numbers
from sim.engine.state import State, call, service
from sim.engine.storage import (
    ZERO,
    Buffer,
    add_term,
    clear_bytes,
    combination,
    copy_bytes,
    new_buffer,
    release,
    share,
    sum_into,
)

_AGE_BITS = 12  # more than the packets of a window need
_MOST_EQUATIONS = 128  # a head that lacks more is better served by packets sent again

# A tail saves up at most two repairs, and those for this share of its window. More would go out in
# a burst that covers the same few packets over and over.
_SAVED_REPAIRS, _SAVED_SHARE = 2, 1 / 8


class RepairWindow(Record):
    """A route's sliding window."""

    is_used: bool
    credit: float  # the repairs that the tail has earned
    seed: int
    first_equation: Row
    equations: Count  # that the head keeps
    forgotten: Count  # the number from which the head still knows its packets


class Windows(State):
    """`accept(entry, buffer)` takes a packet, or its erasure, and says whether that was new."""

    net: Routes
    decoders: Decoders  # for their arithmetic
    size: Count  # the packets that a repair mixes
    columns: Count  # a repair reaches a window back, and its equation may wait as long again
    forced: bool  # whether repairs go before new packets, or only use idle time
    windows: Table[RepairWindow]  # by route
    equations: ByteRows  # each has a coefficient for each column, and then a payload
    pivots: Ints
    accept: Callable[[Entry, Buffer], bool]

    def __init__(self, net: Routes, size: Count, forced: bool) -> None:
        pool, self._most = net.core.pool, min(size, _MOST_EQUATIONS)
        super().__init__(net=net, size=size, columns=2 * size + 1, forced=forced)
        self.decoders, width = Decoders(pool, self._most), width_of(pool.field, self.columns)
        self.equations = np.zeros((0, width + pool.rows.shape[1]), np.uint8)

    def open(self, routes: Table[Route], seeds: Ints) -> range:
        """A window for each of the newest routes that has spares. Gives their equations' range."""
        is_used, each = routes["spare"] > 0, self._most + 1
        rows = each * int(is_used.sum())
        place = self.lend("equations", np.zeros((rows, self.equations.shape[1]), np.uint8))
        self.lend("pivots", numbers(rows))  # in step with those
        windows = RepairWindow.table(len(routes), is_used=is_used, seed=seeds)
        windows["first_equation"][is_used], routes["hold"] = place[::each], self.size * is_used
        self.add(windows=windows)
        return place


@inline_kernel
def _coefficient(state: Windows, window: RepairWindow, repair: Count, packet: Count) -> int:
    bits = scrambled(window.seed + (repair << _AGE_BITS) + repair - packet)
    return coefficient(state.decoders.order, bits, is_tiny(state.decoders))


@service
def send_next(state: Windows, index: Row) -> None:
    """`on_ready`: send a waiting packet, or spend the route's credit on a repair."""
    net, window = state.net, state.windows[index]
    route, pool = net.routes[index], net.core.pool
    if has_waiting(net, index) and not (window.credit >= 1 and state.forced):
        earned = route.spare * (transmit_waiting(net, index) == DATA)
        most = _SAVED_REPAIRS + route.spare * state.size * _SAVED_SHARE
        window.credit = min(window.credit + earned, most)
    # A repair that is not forced may only use time that no other route wants.
    elif window.credit >= 1 and (state.forced or has_room(net, index, 0)):
        first = max(route.settled, route.next_number - state.size)
        for number in range(first, route.next_number):
            entry = entry_of(net, route, number)
            if entry.owner != NONE:
                factor = _coefficient(state, window, route.next_number, number)
                add_term(pool, factor, max(entry.buffer, ZERO))
        window.credit = window.credit - 1 if pool.terms else 0.0
        if pool.terms:
            repair = combination(pool, state.decoders.wide)
            transmit(net, index, Parcel(NONE, NONE, first, repair), REPAIR)
    if window.credit >= 1 or has_waiting(net, index):
        wake_route(net, index)


@service
def receive_next(state: Windows, index: Row, number: Count, buffer: Buffer) -> None:
    """`on_packet`: accept a packet, or use a repair."""
    net, is_used = state.net, state.windows[index].is_used
    if is_used:
        _slide(state, index, number == NONE and not net.has_feedback)
    if number == NONE:
        return
    entry, is_new = entry_of(net, net.routes[index], number), False
    if entry.owner == NONE:
        is_new = buffer >= ZERO and _use_repair(state, index, number, buffer)
    else:
        may_be_repaired = is_used and buffer < ZERO <= entry.buffer
        if is_used:  # an erasure from further up stands in a repair as zeros
            entry.have = buffer if may_be_repaired else share(net.core.pool, max(buffer, ZERO))
        if not may_be_repaired or buffer == -DOWN or buffer == -UNHEARD:
            is_new = call(state.accept, entry, buffer)
    if buffer >= ZERO:
        count_arrival(net, net.routes[index], entry.kind, is_new)


@inline_kernel
def _lacks(entry: Entry) -> bool:
    return entry.owner != NONE and (not entry.received or entry.have < ZERO)


@inline_kernel
def _pivot_packet(state: Windows, window: RepairWindow, at: Count) -> Count:
    column = state.pivots[window.first_equation + at]
    return int(window.forgotten + (column - window.forgotten) % state.columns)


@inline_kernel
def _remove(state: Windows, window: RepairWindow, at: Count) -> None:
    window.equations -= 1
    gone, last = window.first_equation + at, window.first_equation + window.equations
    copy_bytes(state.equations[gone], state.equations[last], state.equations.shape[1])
    state.pivots[gone] = state.pivots[last]


@inline_kernel
def _slide(state: Windows, index: Row, is_quiet: bool) -> None:
    """Forget what no repair can use any more.

    With no feedback, what is lacking then is lost, and so is all of it if the route `is_quiet`.
    """
    net, window, route = state.net, state.windows[index], state.net.routes[index]
    oldest = max(route.seen - state.columns, window.forgotten)
    for number in range(window.forgotten, route.seen if is_quiet else oldest):
        entry = entry_of(net, route, number)
        if not net.has_feedback and _lacks(entry):
            call(state.accept, entry, entry.have)
        if number < oldest:
            release(net.core.pool, entry.have)
            entry.have = ZERO
    for at in range(window.equations - 1, -1, -1):
        if _pivot_packet(state, window, at) < oldest:
            _remove(state, window, at)
    window.forgotten = oldest


@inline_kernel
def _write_equation(state: Windows, index: Row, repair: Count, buffer: Buffer) -> bool:
    """Put a repair, less what the head has, after the window's equations, if it covers a loss."""
    net, window, wide = state.net, state.windows[index], state.decoders.wide
    route, pool = net.routes[index], net.core.pool
    covered, covers_loss = range(entry_of(net, route, repair).detail, repair), False
    for number in covered:
        covers_loss |= _lacks(entry_of(net, route, number))
    if not covers_loss:
        return False
    new = state.equations[window.first_equation + window.equations]
    clear_bytes(new)
    add_term(pool, 1, buffer)
    for number in covered:
        entry, factor = entry_of(net, route, number), _coefficient(state, window, repair, number)
        if _lacks(entry):
            set_element(wide, new, number % state.columns, factor)
        elif entry.owner != NONE:
            add_term(pool, factor, entry.have)
    count, pool.terms = pool.terms, 0
    sum_into(pool, wide, pool.rows, pool.operands[:count], new[len(new) - pool.rows.shape[1] :])
    return True


@service
def _use_repair(state: Windows, index: Row, repair: Count, buffer: Buffer) -> bool:
    """Recover what a repair makes known. Says whether it brought something new."""
    net, window, decoders = state.net, state.windows[index], state.decoders
    pool, columns, rank = net.core.pool, state.columns, window.equations
    basis, pivots = state.equations[window.first_equation :], state.pivots[window.first_equation :]
    is_new = rank < len(decoders.symbols) and _write_equation(state, index, repair, buffer)
    release(pool, buffer)
    if not (
        is_new and reduce_row(decoders, basis, pivots, rank, columns, window.forgotten % columns)
    ):
        return False
    window.equations += 1
    for at in range(rank, -1, -1):
        if lone_column(decoders, basis[at], columns) != NONE:
            entry = entry_of(net, net.routes[index], _pivot_packet(state, window, at))
            entry.received, entry.have, width = True, new_buffer(pool), pool.rows.shape[1]
            copy_bytes(pool.rows[entry.have], basis[at, basis.shape[1] - width :], width)
            _remove(state, window, at)
            call(state.accept, entry, share(pool, entry.have))
    net.routes[index].is_urgent = True  # the tail is waiting to hear what this repair did
    return True
