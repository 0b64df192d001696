"""A channel: one first-in, first-out server with a finite queue, then a delay and a loss.

A packet's times are known when it joins the queue. Times are whole ticks.
"""

import math

from planner.common.arrays import Mask, Records
from planner.common.compilation import tight_kernel
from sim.engine.randomness import uniform
from sim.engine.records import ARRIVES, DOWN, DROPPED, LOST, SWAMPED, record

DRAWS = 2048  # losses drawn at a time
SPARE_DRAWS = 16  # more than one step of any loop takes

# `service` is the ticks that a full packet takes, and 0 while the link is down. It becomes
# `next_service` at `changes_at`. `draws` is the channel's row of losses, or -1. Until
# `excused_until`, a drop is an event's doing. Cross traffic's next packet comes at `crosses_at`.
CHANNEL = record(
    "service next_service changes_at fails_at delay queue busy_until last_arrival draws drawn "
    "busy packets losses drops peak_queue excused_until jitter crosses_at seed",
    "background",
)


@tight_kernel
def admit_cross_traffic(channels: Records, number: int, now: int) -> None:
    """Queue the Poisson packets that have come by now. Nothing else sees them."""
    channel = channels[number]
    while channel.crosses_at <= now:
        came, service = channel.crosses_at, channel.service
        start = max(came, channel.busy_until)
        if start - came <= float(channel.queue) * service:
            channel.busy_until = start + service
            channel.busy += service
        channel.crosses_at += 1 + int(
            -math.log(1 - uniform(channel)) * service / channel.background
        )


@tight_kernel
def offer(
    channels: Records, number: int, losses: Mask, now: int, share: float, waits: bool
) -> tuple[int, int, int, int]:
    """Hand a channel a packet that is this `share` of a full one.

    Gives its fate, when it is sent from and until, and when it is due at the far end. One that is
    never sent takes no time, at the place in the queue that it would have had. One that `waits`
    stays with its sender while the queue is full, and so is never dropped.
    """
    channel = channels[number]
    if channel.crosses_at <= now:
        admit_cross_traffic(channels, number, now)
    start = max(now, channel.busy_until)
    service = channel.service if start < channel.changes_at else channel.next_service
    place = (start - now + service - 1) // max(service, 1)
    end, extra, fate = start, 0, ARRIVES
    if service == 0 or start >= channel.fails_at:
        channel.losses += 1
        fate = DOWN
    elif place > channel.queue and not waits:
        channel.drops += 1
        fate = SWAMPED if now < channel.excused_until else DROPPED
    else:
        end = channel.busy_until = start + (service if share == 1 else int(service * share) + 1)
        channel.peak_queue = max(channel.peak_queue, min(place, channel.queue))
        channel.busy += end - start
        channel.packets += 1
        if channel.draws >= 0:
            fate = LOST if losses[channel.draws, channel.drawn] else ARRIVES
            channel.drawn += 1
        if channel.jitter:
            extra = int(uniform(channel) * channel.jitter)
        if end + channel.delay > channel.fails_at:
            fate = DOWN
        channel.losses += fate != ARRIVES
    channel.last_arrival = max(channel.last_arrival, end + channel.delay + extra)
    return fate, start, end, channel.last_arrival
