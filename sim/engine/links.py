"""Links: serialisation, delay, loss and a finite queue. A link knows nothing of the plan.

Each channel is one first-in, first-out server, so a packet's times are known when it joins the
queue. Both directions of a half-duplex link are one channel. Times are whole ticks.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from planner.common.arrays import Mask, Records
from planner.common.compilation import tight_kernel
from planner.common.errors import InputError
from planner.network.network import Network
from sim.engine.loss import LossModel
from sim.engine.records import NEVER, record

DEFAULT_QUEUE = 4096
ARRIVES, LOST, DROPPED, DOWN = range(4)
DRAWS = 1024  # losses drawn at a time
_TRACE_ROWS = 1 << 14

# `service` is the ticks that a packet takes, and 0 while the link is down. It becomes
# `next_service` at `changes_at`. `draws` is the channel's row of losses, or -1.
CHANNEL = record(
    "service next_service changes_at fails_at delay queue busy_until draws drawn "
    "busy packets losses drops peak_queue"
)
TRANSMISSION = record("start end arc session stream generation outcome")


@tight_kernel
def offer(channels: Records, number: int, losses: Mask, now: int) -> tuple[int, int, int]:
    """Hand a packet to a channel. Gives its fate, and when it is sent from and until.

    A packet that is never sent takes no time, at the place in the queue that it would have had.
    """
    channel = channels[number]
    start = max(now, channel.busy_until)
    service = channel.service if start < channel.changes_at else channel.next_service
    if service == 0 or start >= channel.fails_at:
        channel.losses += 1
        return DOWN, start, start
    place = (start - now + service - 1) // service
    if place > channel.queue:
        channel.drops += 1
        return DROPPED, start, start
    end = channel.busy_until = start + service
    channel.peak_queue = max(channel.peak_queue, place)
    channel.busy += service
    channel.packets += 1
    outcome = ARRIVES
    if channel.draws >= 0:
        outcome = LOST if losses[channel.draws, channel.drawn] else ARRIVES
        channel.drawn += 1
    if end + channel.delay > channel.fails_at:
        outcome = DOWN
    channel.losses += outcome != ARRIVES
    return outcome, start, end


class Links:
    """The channels that a run uses, through all its phases."""

    def __init__(
        self,
        timeline: Sequence[tuple[int, Network]],
        used: Sequence[int],
        ticks_per_second: float,
        packet_bits: int,
        loss_model: LossModel,
        seed: int,
        on_trace: Callable[[Records], None] | None,
    ) -> None:
        self.network, self.packet_bits = timeline[0][1], packet_bits
        self.channels = np.zeros(2 * len(self.network.links), CHANNEL)
        self.trace = np.zeros(_TRACE_ROWS if on_trace else 0, TRANSMISSION)
        self._on_trace, self._unsorted = on_trace, self.trace[:0].copy()
        self._used = np.array(used, dtype=np.int64)
        self._starts = np.array([start for start, _ in timeline] + [NEVER])
        links = [self.network.links[channel // 2] for channel in used]
        self.channels["delay"][self._used] = [round(e.delay * ticks_per_second) for e in links]
        queues = [DEFAULT_QUEUE if link.queue is None else min(link.queue, NEVER) for link in links]
        self.channels["queue"][self._used] = queues

        def service(capacity: float) -> int:
            # Rounded down, so that ticks never overload a link that is exactly full.
            return max(math.floor(packet_bits * ticks_per_second / capacity), 1) if capacity else 0

        self._services = np.array(
            [
                [service(each.links[channel // 2].capacity) for channel in used]
                for _, each in timeline
            ],
            dtype=np.int64,
        )
        self._draws: dict[int, Iterator[bool]] = {
            channel: iter(loss_model(link, np.random.default_rng([seed, 2, channel])))
            for channel, link in zip(used, links, strict=True)
            if link.loss
        }
        self.losses = np.zeros((len(self._draws), DRAWS), dtype=bool)
        self.channels["draws"] = -1
        self.channels["draws"][list(self._draws)] = range(len(self._draws))
        for channel in self._draws:
            self.draw_losses(channel)

    def enter_phase(self, phase: int) -> None:
        """Take on a phase's capacities, and note when each next changes or fails."""
        now, used = self._services[phase], self._used
        self.channels["service"][used] = now
        self.channels["changes_at"] = self.channels["fails_at"] = NEVER
        for later in range(len(self._services) - 1, phase, -1):
            then = self._services[later]
            self.channels["fails_at"][used[(then == 0) & (now > 0)]] = self._starts[later]
            self.channels["changes_at"][used[then != now]] = self._starts[later]
            self.channels["next_service"][used[then != now]] = then[then != now]

    def weakened(self, phase: int) -> set[int]:
        """The channels that fail or slow down as a phase begins."""
        before, now = self._services[max(phase - 1, 0)], self._services[phase]
        return set(self._used[(before > 0) & ((now == 0) | (now > before))].tolist())

    def draw_losses(self, channel: int) -> None:
        """Ask the loss model about the channel's next packets."""
        drawn = list(itertools.islice(self._draws[channel], DRAWS))
        if len(drawn) < DRAWS:
            raise InputError("The loss model stopped yielding. It must go on for ever.")
        self.losses[self.channels["draws"][channel]] = drawn
        self.channels["drawn"][channel] = 0

    def flush_trace(self, rows: int, now: int) -> None:
        """Pass on, in order, the transmissions that no later one can come before."""
        if self._on_trace:
            known = np.concatenate([self._unsorted, self.trace[:rows]])
            known = known[np.argsort(known["start"], kind="stable")]
            begun = np.searchsorted(known["start"], now, side="right")
            self._on_trace(known[:begun])
            self._unsorted = known[begun:]
