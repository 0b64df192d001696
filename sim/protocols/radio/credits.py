"""A generation's life: its credits start at the sources, move with the packets, and end."""

from planner.common.compilation import inline_kernel
from sim.blocks.decoder import absorb, as_plain, decode, free_decoder
from sim.engine.accounts import DATA, UNSOLVED, Frame
from sim.engine.core import set_timer
from sim.engine.loop import deliver, read_symbol, send, wake
from sim.engine.randomness import GOLDEN
from sim.engine.records import NONE, Count, Row, Ticks
from sim.engine.state import entry_point, service
from sim.engine.storage import ZERO, Buffer, release
from sim.protocols.radio.state import (
    TURN,
    EpochRow,
    Holder,
    Lane,
    Origin,
    RadioTables,
    Station,
    decoder_at,
    generation_of,
    rank_at,
    row_of,
)

# A listener may get so many credits ahead of its share. Sends are wasted as 1 / this, and the
# queue behind the listener grows with it.
_LEEWAY = 32.0
_REPORTED = 16  # a report tells of so many earlier packets too


@inline_kernel
def _queue(state: RadioTables, lane: Lane, generation: Count, row: Row) -> None:
    """Put a credit in a lane. A wire is woken, and a radio waits for its turn."""
    outlet = state.outlets[lane.outlet]
    state.counts[row + lane.column] += 1
    state.counts[row + outlet.column] += 1
    outlet.oldest = min(outlet.oldest, generation) if outlet.credits else generation
    outlet.credits += 1
    station = state.stations[outlet.station]
    if station.port != NONE:
        wake(state.core, station.port, state.core.now)


@inline_kernel
def _assign(state: RadioTables, number: Row, generation: Count, row: Row) -> None:
    """Give a place's credit to the lane that is furthest behind its share."""
    place = state.places[number]
    chosen = place.first_lane
    for at in range(place.first_lane, place.first_lane + place.lanes):
        state.lanes[at].deficit += state.lanes[at].share
        chosen = at if state.lanes[at].deficit > state.lanes[chosen].deficit else chosen
    state.lanes[chosen].deficit -= 1
    _queue(state, state.lanes[chosen], generation, row)


@inline_kernel
def _origin_of(state: RadioTables, epoch: EpochRow, generation: Count, symbol: Count) -> Origin:
    """Each origin has a run of a generation's symbols, whose ends shift so as to be fair."""
    share, at = (symbol + generation * GOLDEN % 1) / state.size, epoch.first_origin
    while state.origins[at].up_to <= share and at + 1 < epoch.first_origin + epoch.origins:
        at += 1
    return state.origins[at]


@inline_kernel
def _ask_sources(state: RadioTables, epoch: EpochRow, own: Count, number: Count) -> None:
    """Start a credit for each dimension that a target lacks, beyond those that are under way."""
    row, target = row_of(epoch, number), state.targets[epoch.first_target + own]
    holder, lacking = state.holders[target.holder], state.decoders.symbols
    for symbol in range(len(lacking)):
        lacking[symbol] = True
    for at in range(rank_at(state, holder, row)):
        lacking[state.decoders.pivots[decoder_at(state, holder, row), at]] = False
    covered = state.counts[row + target.column]
    for symbol in range(len(lacking)):
        covered -= lacking[symbol]
        place = state.entries[_origin_of(state, epoch, number, symbol).first_entry + own]
        if lacking[symbol] and covered < 0 and state.places[place].lanes:
            state.counts[row + target.column] += 1
            state.counts[row + state.places[place].column] += 1
            generation_of(state, epoch, number).open += 1
            _assign(state, place, number, row)


@inline_kernel
def _close_one(state: RadioTables, epoch: EpochRow, number: Count) -> None:
    """One of a generation's credits or receivers is done. After the last, all nodes forget it."""
    generation = generation_of(state, epoch, number)
    generation.open -= 1
    if not generation.open:
        for column in range(row_of(epoch, number), row_of(epoch, number) + epoch.holders):
            if state.counts[column]:
                free_decoder(state.decoders, state.counts[column] - 1)
        epoch.unfinished, state.unfinished = epoch.unfinished - 1, state.unfinished - 1


@inline_kernel
def _decode_if_whole(state: RadioTables, holder: Holder, number: Count) -> None:
    epoch = state.epochs[holder.epoch]
    row = row_of(epoch, number)
    if holder.target != NONE and rank_at(state, holder, row) == state.size:
        column = row + state.targets[holder.target].column + 1
        if state.counts[column]:
            sink, state.counts[column] = state.counts[column] - 1, 0
            generation = generation_of(state, epoch, number)
            decode(state.decoders, decoder_at(state, holder, row), 0, UNSOLVED)
            born, first = generation.born, generation.first_symbol
            deliver(state.core, state.decoders.symbols, sink, born, epoch.session, first)
            _close_one(state, epoch, number)


@inline_kernel
def _start_turning(state: RadioTables) -> None:
    if not state.is_turning:
        state.is_turning = True
        set_timer(state.core, state.core.now, TURN, 0)


@service
def open_next(state: RadioTables, own_row: Row, index: Count, _: Ticks) -> bool:
    """Start an epoch's next generation, unless the ring is full."""
    core, epoch, decoders = state.core, state.epochs[own_row], state.decoders
    pace, number = core.paces[epoch.pace], epoch.base + index
    generation, row = generation_of(state, epoch, number), row_of(epoch, number)
    if generation.open:
        return False
    for column in range(epoch.width):
        state.counts[row + column] = 0
    first, source = pace.first_symbol + index * state.size, state.origins[epoch.first_origin].holder
    generation.number, generation.first_symbol, generation.born = number, first, core.now
    generation.source, generation.plain = state.holders[source].node, state.size * epoch.systematic
    generation.open, epoch.next = epoch.targets + 1, number + 1
    epoch.unfinished, state.unfinished = epoch.unfinished + 1, state.unfinished + 1
    for symbol in range(state.size):
        own = decoder_at(state, state.holders[_origin_of(state, epoch, number, symbol).holder], row)
        packet = as_plain(decoders, read_symbol(core, epoch.session, first + symbol), symbol)
        absorb(decoders, own, packet)
    for own in range(epoch.targets):
        target = state.targets[epoch.first_target + own]
        state.counts[row + target.column + 1] = target.sink + 1
        _ask_sources(state, epoch, own, number)
        _decode_if_whole(state, state.holders[target.holder], number)
    _close_one(state, epoch, number)
    _start_turning(state)
    return True


@entry_point
def resume(state: RadioTables, epoch: EpochRow) -> None:
    """Take up what an earlier plan left unfinished. Each place's count is the credits it kept."""
    for number in range(max(epoch.base - epoch.ring, 0), epoch.base):
        generation, row = generation_of(state, epoch, number), row_of(epoch, number)
        if generation.number != number or not generation.open:
            continue
        for at in range(epoch.first_place, epoch.first_place + epoch.places):
            place = state.places[at]
            for _ in range(state.counts[row + place.column]):
                state.counts[row + state.targets[place.target].column] += 1
                generation.open += 1
                _assign(state, at, number, row)
        for own in range(epoch.targets):
            if state.counts[row + state.targets[epoch.first_target + own].column + 1]:
                _ask_sources(state, epoch, own, number)
    _start_turning(state)


@inline_kernel
def take_packet(state: RadioTables, holder: Holder, number: Count, buffer: Buffer) -> None:
    """A packet has come to a node."""
    epoch = state.epochs[holder.epoch]
    generation = generation_of(state, epoch, number)
    ledger = state.core.links.ledgers[epoch.session]
    if epoch.closed or generation.number != number or not generation.open:
        release(state.core.pool, buffer)
        return
    ledger.arrived += 1
    if absorb(state.decoders, decoder_at(state, holder, row_of(epoch, number)), buffer):
        _decode_if_whole(state, holder, number)
    else:
        ledger.redundant += 1


@inline_kernel
def take_credit(state: RadioTables, lane: Lane, to: Row, number: Count) -> None:
    """A credit has come to a place, behind its packet. It goes back if it brought no dimension."""
    place = state.places[to]
    holder = state.holders[place.holder]
    epoch = state.epochs[holder.epoch]
    if epoch.closed:
        return
    row = row_of(epoch, number)
    rank = rank_at(state, holder, row)
    if rank > state.counts[row + place.column] or rank == state.size:
        state.counts[row + place.column] += 1
    elif lane.refusals < state.patience:
        lane.refusals += 1
        _queue(state, lane, number, row)
        return
    lane.refusals = 0
    if place.lanes:
        _assign(state, to, number, row)
        return
    column = row + state.targets[place.target].column
    state.counts[column] -= 1
    epoch.progress += 1
    if state.counts[column + 1] and not state.counts[column]:
        _ask_sources(state, epoch, place.target - epoch.first_target, number)
    _close_one(state, epoch, number)


@inline_kernel
def _taker(state: RadioTables, lane: Lane) -> Row:
    """Of the hops that heard: the receiver itself, or else the one furthest behind its share."""
    chosen, most = NONE, -_LEEWAY
    for at in range(lane.first_hop, lane.first_hop + lane.hops):
        hop = state.hops[at]
        if state.neighbours[hop.neighbour].heard:
            if not state.places[hop.place].lanes:
                return at
            if hop.deficit > most:
                chosen, most = at, hop.deficit
    return chosen


@inline_kernel
def _hand_over(state: RadioTables, lane_row: Row, taker: Row, number: Count) -> None:
    lane, hop = state.lanes[lane_row], state.hops[taker]
    outlet = state.outlets[lane.outlet]
    row = row_of(state.epochs[outlet.epoch], number)
    if not state.counts[row + lane.column]:
        return
    state.counts[row + lane.column] -= 1
    state.counts[row + outlet.column] -= 1
    outlet.credits -= 1
    if state.places[hop.place].lanes:
        hop.deficit -= 1
        for at in range(lane.first_hop, lane.first_hop + lane.hops):
            state.hops[at].deficit += state.hops[at].share
    credit = Frame(DATA, NONE, NONE, number, 0, ZERO, hop.place, lane_row)
    send(state.core, state.neighbours[hop.neighbour].port, credit)


@inline_kernel
def _settle_lane(state: RadioTables, lane_row: Row, number: Count) -> None:
    """A credit stays with its sender until the report of the listener that takes it has come."""
    lane = state.lanes[lane_row]
    taker = _taker(state, lane)
    for at in range(lane.first_hop, lane.first_hop + lane.hops):
        hop = state.hops[at]
        earlier = min(hop.unreported, _REPORTED) * (hop.unreported_of == number)
        hop.unreported, hop.unreported_of = earlier + (at == taker), number
        neighbour = state.neighbours[hop.neighbour]
        while hop.unreported and neighbour.heard and neighbour.reported:
            hop.unreported -= 1
            _hand_over(state, lane_row, at, number)


@inline_kernel
def settle(state: RadioTables, station: Station) -> None:
    """A station knows who heard its packet: send the credits after it."""
    outlet = state.outlets[station.outlet]
    row = row_of(state.epochs[outlet.epoch], station.generation)
    for at in range(outlet.first_lane, outlet.first_lane + outlet.lanes):
        if state.counts[row + state.lanes[state.outlet_lanes[at]].column]:
            _settle_lane(state, state.outlet_lanes[at], station.generation)
