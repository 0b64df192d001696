"""The tables of the radio protocols. routing.py says what a credit is.

An epoch keeps a ring of generations. For each it has a row of `counts`, in which each of its
holders, places, lanes, outlets and targets has a `column`.
"""

from planner.common.compilation import inline_kernel
from sim.blocks.decoder import Decoders, new_decoder
from sim.engine.core import FIRST_OWN_EVENT, Core
from sim.engine.records import NONE, Count, Record, Row, Small, Table, Ticks
from sim.engine.state import State
from sim.engine.storage import Buffer

# In the order in which they ring within a tick, after all that ends then has been heard.
TURN, REPORT_STARTS, MAY_SEND = range(FIRST_OWN_EVENT, FIRST_OWN_EVENT + 3)


class EpochRow(Record):
    """One session under one plan. Generations keep their numbers from one plan to the next."""

    session: int
    pace: Row
    base: Count  # the generation that is the first of its pace
    next: Count  # the generation to open
    unfinished: Count  # generations
    progress: Count  # credits that have reached their receivers
    closed: bool  # whatever of it is still under way is void
    systematic: bool
    ring: Count
    first_generation: Row
    first_count: Row
    width: Count  # of a row of counts
    first_origin: Row
    origins: Count
    holders: Count
    first_place: Row
    places: Count
    first_target: Row
    targets: Count


class Generation(Record):
    """A place in an epoch's ring."""

    number: Count = NONE
    first_symbol: Count
    born: Ticks
    source: Row  # the node that has yet to send
    plain: Count  # so many of its symbols as they are
    open: Count  # its credits under way, and the receivers that have not decoded it


class Origin(Record):
    """A source, and a way for its symbols."""

    holder: Row
    up_to: float  # the share of the symbols that start here or at an earlier origin
    first_entry: Row  # of `entries`: for each target, the place where its credits start


class Holder(Record):
    """A node that keeps what it hears. Its count is the number of its decoder, plus 1."""

    epoch: Row
    node: Row
    column: Count
    target: Row = NONE


class Target(Record):
    """A receiver. Its counts are its credits under way, and its sink plus 1 until it decodes."""

    holder: Row
    column: Count
    sink: Row  # for new generations


class Place(Record):
    """Where credits for one target stand at one node. Its count is those that it has taken."""

    holder: Row
    target: Row
    column: Count
    first_lane: Row
    lanes: Count  # 0 at the target itself


class Lane(Record):
    """The credits of a place that wait at one outlet, which are its count."""

    outlet: Row
    column: Count
    share: float  # of the place's credits
    deficit: float
    refusals: Count  # in a row, by listeners to which the packet was nothing new
    first_hop: Row
    hops: Count


class Hop(Record):
    """A listener that may take over a lane's credits."""

    neighbour: Row
    place: Row
    share: float  # of those that the receiver itself does not take
    deficit: float
    unreported: Count  # credits that it is to take, once a report of its comes through
    unreported_of: Count = NONE  # their generation


class Outlet(Record):
    """One way for a holder to send. Its count is the credits in all its lanes."""

    epoch: Row
    holder: Row
    station: Row
    column: Count
    port: Row  # of its radio, for all who hear it or for one
    credits: Count
    oldest: Count  # no earlier generation has a credit here
    first_lane: Row  # of `outlet_lanes`
    lanes: Count
    first_neighbour: Row
    neighbours: Count


class Neighbour(Record):
    """A listener that an outlet is meant for, and what became of the last packet."""

    holder: Row
    node: Row
    port: Row  # along its link
    report_port: Row  # of its own radio
    heard: bool
    reported: bool


class Station(Record):
    """A node's radio, or one direction of a wire."""

    node: Row
    port: Row = NONE  # of a wire
    first_outlet: Row  # of `station_outlets`
    outlets: Count
    busy: bool  # whether a radio has a timer
    exchange: Ticks  # a packet, and the reports on it
    report: Ticks  # the time that is kept for each of them
    turn_ends: Ticks
    outlet: Row  # the fields from here on are of the exchange under way
    generation: Count
    buffer: Buffer
    began: Ticks
    data_ends: Ticks
    reporter: Count  # among the outlet's neighbours


class TurnRow(Record):
    """Some stations' time on the air. The turn that is furthest behind its share goes next."""

    first_member: Row
    members: Count
    length: Ticks
    stride: float  # its length over its share
    passed: float  # the sum of its strides so far


class Member(Record):
    """A station in a turn."""

    station: Row
    exchange: Ticks
    report: Ticks


class RadioTables(State):
    """`entries`, `outlet_lanes` and `station_outlets` list rows of other tables."""

    core: Core
    decoders: Decoders
    size: Count  # the symbols in a generation
    report_size: Count  # 0 where feedback is ideal
    patience: Count  # refusals, after which a credit goes on all the same
    unfinished: Count  # generations
    is_turning: bool  # whether TURN has a timer
    epochs: Table[EpochRow]
    generations: Table[Generation]
    counts: Table[Small]
    origins: Table[Origin]
    entries: Table[Row]
    holders: Table[Holder]
    targets: Table[Target]
    places: Table[Place]
    lanes: Table[Lane]
    hops: Table[Hop]
    outlets: Table[Outlet]
    outlet_lanes: Table[Row]
    neighbours: Table[Neighbour]
    stations: Table[Station]
    station_outlets: Table[Row]
    turns: Table[TurnRow]
    members: Table[Member]


@inline_kernel
def row_of(epoch: EpochRow, generation: Count) -> Row:
    """Where a generation's counts start."""
    return epoch.first_count + generation % epoch.ring * epoch.width


@inline_kernel
def generation_of(state: RadioTables, epoch: EpochRow, generation: Count) -> Generation:
    """A generation's place in the ring, which may hold another."""
    return state.generations[epoch.first_generation + generation % epoch.ring]


@inline_kernel
def rank_at(state: RadioTables, holder: Holder, row: Row) -> Count:
    """A holder's rank in the generation with this row of counts."""
    decoder = state.counts[row + holder.column] - 1
    return 0 if decoder == NONE else state.decoders.table[decoder].rank


@inline_kernel
def decoder_at(state: RadioTables, holder: Holder, row: Row) -> Row:
    """Its decoder, which is made if need be."""
    if not state.counts[row + holder.column]:
        state.counts[row + holder.column] = (
            new_decoder(state.decoders, holder.node, state.size, 1) + 1
        )
    return int(state.counts[row + holder.column] - 1)
