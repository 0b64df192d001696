"""Radios send in their turns, and wires whenever they are free.

An *exchange* is a packet and, where reports are packets, a short slot for each listener's report.
The senders of a turn keep their exchanges in step, so that no report meets a packet. After it, the
packet goes on to those that heard it, and the credits follow: both as packets of no size.
"""

from typing import Any

from planner.common.compilation import inline_kernel
from sim.blocks.decoder import is_tiny, recode
from sim.engine.accounts import DATA, REPORT, Frame
from sim.engine.core import set_timer
from sim.engine.loop import is_up, room_at, send, wake
from sim.engine.medium import heard
from sim.engine.records import NEVER, NONE, Count, Row
from sim.engine.state import service
from sim.engine.storage import ZERO, Buffer, release, share
from sim.protocols.radio.credits import open_next, settle, take_credit, take_packet
from sim.protocols.radio.state import (
    MAY_SEND,
    REPORT_STARTS,
    TURN,
    RadioTables,
    Station,
    decoder_at,
    generation_of,
    row_of,
)


@inline_kernel
def _choose_packet(state: RadioTables, station: Station) -> Buffer:
    """A packet of the oldest generation in which a station has a credit; ZERO if it has none."""
    born, decoders = NEVER, state.decoders
    for at in range(station.first_outlet, station.first_outlet + station.outlets):
        outlet = state.outlets[state.station_outlets[at]]
        if outlet.credits:
            epoch = state.epochs[outlet.epoch]
            outlet.oldest = max(outlet.oldest, epoch.next - epoch.ring)
            while not state.counts[row_of(epoch, outlet.oldest) + outlet.column]:
                outlet.oldest += 1
            if generation_of(state, epoch, outlet.oldest).born < born:
                born = generation_of(state, epoch, outlet.oldest).born
                station.outlet, station.generation = state.station_outlets[at], outlet.oldest
    if born == NEVER:
        return ZERO
    outlet = state.outlets[station.outlet]
    epoch, number = state.epochs[outlet.epoch], station.generation
    own = decoder_at(state, state.holders[outlet.holder], row_of(epoch, number))
    generation, rank = generation_of(state, epoch, number), decoders.table[own].rank
    if generation.plain and generation.source == station.node:
        generation.plain -= 1
        return share(decoders.pool, decoders.packets[own, rank - 1 - generation.plain])
    if rank == state.size == 1:
        return share(decoders.pool, decoders.packets[own, 0])
    return recode(decoders, own, is_tiny(decoders) and rank > 1)


@inline_kernel
def _frame(
    state: RadioTables, number: Row, kind: int, size: Count, buffer: Buffer, to: Row
) -> Frame:
    """A packet of a station's exchange."""
    station = state.stations[number]
    session = state.epochs[state.outlets[station.outlet].epoch].session
    return Frame(kind, session, NONE, station.generation, size, buffer, to, NONE)


@inline_kernel
def _next_turn(state: RadioTables) -> None:
    now = state.core.now
    if not (state.unfinished and len(state.turns)):
        state.is_turning = False
        return
    chosen = 0
    for at in range(len(state.turns)):
        chosen = at if state.turns[at].passed < state.turns[chosen].passed else chosen
    turn = state.turns[chosen]
    turn.passed += turn.stride
    set_timer(state.core, now + turn.length, TURN, 0)
    for at in range(turn.first_member, turn.first_member + turn.members):
        member = state.members[at]
        station = state.stations[member.station]
        if not station.busy:
            station.busy, station.turn_ends = True, now + turn.length
            station.exchange, station.report = member.exchange, member.report
            set_timer(state.core, now, MAY_SEND, member.station)


@inline_kernel
def _await_exchange(state: RadioTables, station: Station, number: Row) -> None:
    """Ring at the start of a radio's next exchange, if its turn has room for one."""
    station.busy = station.began + 2 * station.exchange <= station.turn_ends
    if station.busy:
        set_timer(state.core, station.began + station.exchange, MAY_SEND, number)


@inline_kernel
def _start_packet(state: RadioTables, number: Row) -> None:
    core, station, buffer = state.core, state.stations[number], ZERO
    station.began = core.now
    if core.medium.radios[station.node].service:
        buffer = _choose_packet(state, station)
    if buffer == ZERO:
        _await_exchange(state, station, number)
    else:
        packet = _frame(state, number, DATA, core.links.packet_bytes, buffer, number)
        station.data_ends = send(core, state.outlets[station.outlet].port, packet)


@service
def _on_aired(state: RadioTables, packet: Frame) -> None:
    """Note who heard, and wait for the next listener's report or, after the last, settle."""
    core, number, station = state.core, packet.owner, state.stations[packet.owner]
    outlet = state.outlets[station.outlet]
    neighbours = state.neighbours[outlet.first_neighbour :][: outlet.neighbours]
    if packet.kind == DATA:
        station.buffer, station.reporter = packet.buffer, NONE
        for at in range(len(neighbours)):
            neighbours[at].heard = heard(core.medium, neighbours[at].node)
            neighbours[at].reported = not state.report_size
    else:
        neighbours[station.reporter].reported = heard(core.medium, station.node)
        state.core.links.ledgers[packet.session].heard += neighbours[station.reporter].reported
    while state.report_size and station.reporter + 1 < outlet.neighbours:
        station.reporter += 1
        if neighbours[station.reporter].heard:
            start = station.data_ends + station.reporter * station.report
            set_timer(core, start, REPORT_STARTS, number)
            return
    if not state.epochs[outlet.epoch].closed:
        for at in range(len(neighbours)):
            if neighbours[at].heard:
                buffer = share(core.pool, station.buffer)
                heard_copy = _frame(state, number, DATA, 0, buffer, neighbours[at].holder)
                send(core, neighbours[at].port, heard_copy)
        settle(state, station)
    release(core.pool, station.buffer)
    _await_exchange(state, station, number)


@service
def _on_ready(state: RadioTables, number: Row) -> None:
    """A wire has one packet in its channel at a time. One that is down waits for a new credit."""
    core, station = state.core, state.stations[number]
    buffer = _choose_packet(state, station) if is_up(core, station.port) else ZERO
    if buffer != ZERO:
        neighbour = state.neighbours[state.outlets[station.outlet].first_neighbour]
        packet = _frame(state, number, DATA, core.links.packet_bytes, buffer, neighbour.holder)
        neighbour.heard, neighbour.reported = send(core, station.port, packet) != NONE, True
        settle(state, station)
        wake(core, station.port, max(room_at(core, station.port, 0), core.now + 1))


@service
def _on_packet(state: RadioTables, packet: Frame) -> None:
    """A credit's `owner` is the place that takes it, and its `number` the lane that it left."""
    if packet.number == NONE:
        take_packet(state, state.holders[packet.owner], packet.generation, packet.buffer)
    else:
        take_credit(state, state.lanes[packet.number], packet.owner, packet.generation)


@service
def _on_timer(state: RadioTables, event: int, number: Row) -> None:
    if event == TURN:
        _next_turn(state)
    elif event == MAY_SEND:
        _start_packet(state, number)
    else:
        station = state.stations[number]
        packet = _frame(state, number, REPORT, state.report_size, ZERO, number)
        state.core.links.ledgers[packet.session].reports += 1
        reporter = state.outlets[station.outlet].first_neighbour + station.reporter
        send(state.core, state.neighbours[reporter].report_port, packet)


HANDLERS: dict[str, Any] = {
    "on_generation": open_next,
    "on_ready": _on_ready,
    "on_packet": _on_packet,
    "on_aired": _on_aired,
    "on_timer": _on_timer,
}
