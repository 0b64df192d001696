"""The channels of a run, through all its phases. A link knows nothing of the plan.

Both directions of a half-duplex link are one channel. A node's limits are channels too.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from planner.common.arrays import Records
from planner.common.errors import InputError
from planner.network.network import Network
from sim.engine.channels import CHANNEL, DRAWS, SPARE_DRAWS, admit_cross_traffic
from sim.engine.loss import LossModel
from sim.engine.records import NEVER, TRANSMISSION
from sim.engine.stages import as_link

DEFAULT_QUEUE = 4096
_TRACE_ROWS = 1 << 14


class Links:
    """`channels` has a row for every channel of the network, but only the `used` ones work."""

    def __init__(
        self,
        timeline: Sequence[tuple[int, Network]],
        used: Sequence[int],
        ticks_per_second: float,
        packet_bytes: int,
        loss_model: LossModel,
        seed: int,
        on_trace: Callable[[Records], None] | None,
    ) -> None:
        self.network, self.packet_bytes = timeline[0][1], packet_bytes
        self.channels = np.zeros(max([*used, 0]) + 1, CHANNEL)
        self.trace = np.zeros(_TRACE_ROWS if on_trace else 0, TRANSMISSION)
        self._on_trace, self._unsorted = on_trace, self.trace[:0].copy()
        self._used = np.array(used, dtype=np.int64)
        self._starts = np.array([start for start, _ in timeline] + [NEVER])
        links = [as_link(self.network, channel) for channel in used]
        for name, values in (
            ("delay", [round(link.delay * ticks_per_second) for link in links]),
            ("jitter", [round(link.jitter * ticks_per_second) for link in links]),
            ("queue", [DEFAULT_QUEUE if e.queue is None else min(e.queue, NEVER) for e in links]),
            ("background", [link.background for link in links]),
            ("seed", np.random.default_rng([seed, 5]).integers(NEVER, size=len(used))),
        ):
            self.channels[name][self._used] = values
        self.channels["crosses_at"] = NEVER

        def service(capacity: float) -> int:
            # Rounded down, so that ticks never overload a link that is exactly full.
            ticks = 8 * packet_bytes * ticks_per_second
            return max(math.floor(ticks / capacity), 1) if capacity else 0

        networks = {id(network): network for _, network in timeline}  # most phases share theirs
        services = {
            key: [service(as_link(network, channel).capacity) for channel in used]
            for key, network in networks.items()
        }
        self._services = np.array([services[id(each)] for _, each in timeline], dtype=np.int64)
        self._draws: dict[int, Iterator[bool]] = {
            channel: iter(loss_model(link, np.random.default_rng([seed, 2, channel])))
            for channel, link in zip(used, links, strict=True)
            if link.loss
        }
        self.losses = np.zeros((len(self._draws), DRAWS), dtype=bool)
        self.channels["draws"] = -1
        self.channels["draws"][list(self._draws)] = range(len(self._draws))
        self.channels["drawn"][list(self._draws)] = DRAWS
        self.draw_losses()

    def enter_phase(self, phase: int) -> None:
        """Take on a phase's capacities, and note when each next changes or fails."""
        now, used, channels = self._services[phase], self._used, self.channels
        self.catch_up(int(self._starts[phase]))
        channels["service"][used] = now
        channels["changes_at"] = channels["fails_at"] = channels["crosses_at"] = NEVER
        channels["crosses_at"][used[(channels["background"][used] > 0) & (now > 0)]] = self._starts[
            phase
        ]
        for later in range(len(self._services) - 1, phase, -1):
            then = self._services[later]
            channels["fails_at"][used[(then == 0) & (now > 0)]] = self._starts[later]
            channels["changes_at"][used[then != now]] = self._starts[later]
            channels["next_service"][used[then != now]] = then[then != now]
        channels["excused_until"][list(self.slowed(phase))] = NEVER

    def slowed(self, phase: int) -> set[int]:
        """The channels that slow down as a phase begins."""
        before, now = self._services[max(phase - 1, 0)], self._services[phase]
        return set(self._used[(before > 0) & (now > before)].tolist())

    def excuse_drops(self, until: Mapping[int, int], slowed_until: int) -> None:
        """Blame an event for these channels' drops so long, and for those that it slowed."""
        excused = self.channels["excused_until"]
        excused[excused == NEVER] = slowed_until
        excused[list(until)] = np.maximum(excused[list(until)], list(until.values()))

    def catch_up(self, now: int) -> None:
        """Bring cross traffic up to date, which otherwise waits for a packet of ours."""
        for channel in np.flatnonzero(self.channels["crosses_at"] <= now).tolist():
            admit_cross_traffic(self.channels, channel, now)

    def draw_losses(self) -> None:
        """Ask the loss model about the next packets of each channel that is running out."""
        for channel in np.flatnonzero(self.channels["drawn"] >= DRAWS - SPARE_DRAWS).tolist():
            row, used = (
                self.losses[self.channels["draws"][channel]],
                self.channels["drawn"][channel],
            )
            drawn = list(itertools.islice(self._draws[channel], used))
            if len(drawn) < used:
                raise InputError("The loss model stopped yielding. It must go on for ever.")
            row[:] = np.concatenate([row[used:], np.array(drawn, dtype=bool)])
            self.channels["drawn"][channel] = 0

    def flush_trace(self, rows: int, now: int) -> None:
        """Pass on, in order, the transmissions that no later one can come before."""
        if self._on_trace:
            known = np.concatenate([self._unsorted, self.trace[:rows]])
            known = known[np.argsort(known["start"], kind="stable")]
            begun = np.searchsorted(known["start"], now, side="right")
            self._on_trace(known[:begun])
            self._unsorted = known[begun:]
