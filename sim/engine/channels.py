"""A channel: one first-in, first-out server with a finite queue, then a delay and a loss.

Sending has two halves. `serve` takes the sender's time, once. `propagate` draws what becomes of
the packet on the way to one listener, so a transmission with several listeners calls it for each.
A packet's times are known when it joins the queue.
"""

import math

from planner.common.compilation import inline_kernel
from sim.engine.accounts import (
    ARRIVES,
    DATA,
    DOWN,
    DROPPED,
    LOST,
    REPAIR,
    REPORT,
    REQUEST,
    SWAMPED,
    Frame,
    Ledger,
    Transmission,
)
from sim.engine.randomness import uniform
from sim.engine.records import NEVER, NONE, ByteRows, Count, Record, Row, Table, Ticks
from sim.engine.state import Callback, State, call, entry_point, service

DRAWS = 2048  # losses that a loss model is asked for at a time
HORIZON = NEVER // 4  # no packet is queued beyond this tick, so that sums of times cannot overflow


class Channel(Record):
    """A link, one direction of it, or a node's limit."""

    service: Ticks  # for a full packet; 0 while it is down
    busy_until: Ticks
    last_arrival: Ticks  # packets keep their order
    changes_at: Ticks = NEVER
    next_service: Ticks  # from then on
    fails_at: Ticks = NEVER
    delay: Ticks
    jitter: Ticks
    queue: Count  # the packets that can wait
    losses_there: Row = NONE  # the `Losses` of the link's even arc
    losses_back: Row = NONE
    background: float  # the share that cross traffic takes
    crosses_at: Ticks = NEVER  # when its next packet comes
    seed: int
    slowed: bool  # by an event whose backlog may not have drained yet
    least_wait: Ticks = NEVER  # in the queue, since its node last looked
    busy: Ticks  # in all; the counts after this are of one phase
    packets: Count
    feedback_busy: Ticks
    losses: Count
    drops: Count
    collisions: Count  # receptions by radio that another transmission spoiled
    peak_queue: Count


class Losses(Record):
    """Which packets an arc loses: each by `chance`, or as a loss model has said beforehand."""

    chance: float
    seed: int
    draws: Row = NONE  # what the model said
    drawn: Count  # how much of that is used up


class LinkTables(State):
    """All that sending a packet reads and writes."""

    packet_bytes: Count  # of a full packet
    holding: bool  # whether a node keeps a packet that its queue has no room for
    report_loss: float
    seed: int
    channels: Table[Channel]
    losses: Table[Losses]
    draws: ByteRows
    trace: Table[Transmission]
    traced: Count  # the rows of that which are filled
    ledgers: Table[Ledger]
    draw_losses: Callback  # takes a row of the losses
    flush_trace: Callback


@entry_point
def admit_cross_traffic(channel: Channel, now: Ticks) -> None:
    """Queue the Poisson packets that have come by now. Nothing else sees them."""
    while channel.crosses_at <= now:
        came, service = channel.crosses_at, channel.service
        start = max(came, channel.busy_until)
        if start - came <= float(channel.queue) * service:
            channel.busy_until = start + service
            channel.busy += service
        gap = -math.log(1 - uniform(channel)) * service / channel.background
        channel.crosses_at += 1 + int(min(gap, HORIZON))


@inline_kernel
def serve(
    links: LinkTables, channel: Channel, now: Ticks, size: Count, waits: bool
) -> tuple[int, Ticks, Ticks]:
    """Queue so many bytes. Gives their fate so far, and when they are sent from and until.

    A packet that is never sent takes no time, at the place in the queue that it would have had.
    One that `waits` stays with its sender while the queue is full.
    """
    if channel.crosses_at <= now:
        admit_cross_traffic(channel, now)
    start = max(now, channel.busy_until)
    service = channel.service if start < channel.changes_at else channel.next_service
    if service == 0 or start >= channel.fails_at:
        channel.losses += 1
        return DOWN, start, start
    channel.least_wait = min(channel.least_wait, start - now)
    place = channel.peak_queue  # or less, which changes nothing and spares a division
    if start > now and start - now > float(place) * service:
        place = (start - now + service - 1) // service
    is_kept = waits or (links.holding and not channel.slowed)
    if (place > channel.queue and not is_kept) or start > HORIZON:
        channel.drops += 1
        return SWAMPED if channel.slowed else DROPPED, start, start
    if size != links.packet_bytes:
        service = int(service * (size / links.packet_bytes)) + 1
    channel.busy_until = start + service
    channel.busy += service
    channel.packets += 1
    channel.peak_queue = max(channel.peak_queue, min(place, channel.queue))
    return ARRIVES, start, start + service


@inline_kernel
def _is_lost(links: LinkTables, row: Row) -> bool:
    losses = links.losses[row]
    if losses.draws == NONE:
        return uniform(losses) < losses.chance
    if losses.drawn == DRAWS:
        call(links.draw_losses, row)
    losses.drawn += 1
    return bool(links.draws[losses.draws, losses.drawn - 1])


@inline_kernel
def is_spoilt(links: LinkTables, packet: Frame) -> bool:
    """Whether `simulation.report_loss` takes a packet."""
    is_answer = packet.kind == REPORT or packet.kind == REQUEST
    return is_answer and links.report_loss > 0 and uniform(links) < links.report_loss


@inline_kernel
def arrival(channel: Channel, sent: Ticks) -> Ticks:
    """When something that has left at this time is at the far end, behind all that left sooner."""
    channel.last_arrival = max(channel.last_arrival, sent + channel.delay)
    return channel.last_arrival


@inline_kernel
def propagate(links: LinkTables, channel: Channel, arc: int, sent: Ticks) -> tuple[int, Ticks]:
    """The fate of a packet on the way to one listener, and when it is due there."""
    fate, losses = ARRIVES, channel.losses_back if arc & 1 else channel.losses_there
    if losses != NONE and _is_lost(links, losses):
        fate = LOST
    if sent + channel.delay > channel.fails_at:
        fate = DOWN
    channel.losses += fate != ARRIVES
    jitter = int(uniform(channel) * channel.jitter) if channel.jitter else 0
    return fate, arrival(channel, sent + jitter)


@inline_kernel
def charge(links: LinkTables, packet: Frame) -> None:
    """Enter one transmission in its session's ledger."""
    ledger = links.ledgers[packet.session]
    if packet.kind == DATA:
        ledger.data += 1
    elif packet.kind == REPAIR:
        ledger.repairs += 1
    else:
        ledger.feedback_bytes += packet.size


@service
def trace(links: LinkTables, packet: Frame, arc: int, start: Ticks, end: Ticks, fate: int) -> None:
    """Note what one listener had of a transmission. The run must be one that is traced."""
    row = links.trace[links.traced]
    links.traced += 1
    row.kind, row.session, row.stream, row.generation, row.size = packet[:5]
    row.start, row.end, row.arc, row.fate = start, end, arc, fate
    if links.traced == len(links.trace):
        call(links.flush_trace)


@inline_kernel
def cross(
    links: LinkTables, number: Row, arc: int, now: Ticks, packet: Frame, waits: bool
) -> tuple[int, Ticks]:
    """Send a packet over one leg. Gives its fate, and when it is due at the leg's end.

    No bytes take no time and are never lost, but stay in order with the rest.
    """
    channel = links.channels[number]
    if packet.size == 0:
        return ARRIVES, arrival(channel, max(now, channel.busy_until))
    fate, start, end = serve(links, channel, now, packet.size, waits)
    if fate != ARRIVES:
        return fate, arrival(channel, start)
    channel.feedback_busy += (end - start) * (packet.kind > REPAIR)
    fate, due = propagate(links, channel, arc, end)
    if arc != NONE:
        charge(links, packet)
        if len(links.trace):
            trace(links, packet, arc, start, end, fate)
    return fate, due


@inline_kernel
def free_at(channel: Channel, ahead: Count) -> Ticks:
    """When at most so many packets are left in a channel, the one that is being sent included."""
    places = min(ahead, channel.queue)
    is_near = float(places) * channel.service < HORIZON
    return channel.busy_until - (places * channel.service if is_near else HORIZON)
