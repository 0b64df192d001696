"""The channels of a run, through all its phases. A link knows nothing of who uses it, or why.

Both directions of a half-duplex link are one channel. A node's limits are channels too. A channel
is set up when it is first used, so a large network costs only as much as carries packets.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence

import numpy as np

from planner.common.errors import InputError
from planner.network.loads import upload_channel
from planner.network.network import Link, Network
from sim.engine.accounts import Ledger, Transmission
from sim.engine.channels import DRAWS, HORIZON, Channel, LinkTables, Losses, admit_cross_traffic
from sim.engine.loss import independent_loss
from sim.engine.medium import Medium
from sim.engine.options import SimulationOptions
from sim.engine.records import NEVER, NONE, Row, Table, Ticks, appended, joined, numbers
from sim.engine.workload import Workload

DEFAULT_QUEUE = 4096
_TRACE_ROWS = 1 << 14
_PHASE_COUNTS = ("packets", "feedback_busy", "losses", "drops", "collisions", "peak_queue")


def legs(network: Network, arcs: Iterable[int]) -> list[tuple[int, int]]:
    """The channel and the arc of each leg of a run of arcs. The arc is NONE at a node's limit."""
    found, limits = [], network.node_limits
    for arc in arcs:
        tail, head = network.ends(arc)
        if tail in limits and limits[tail].upload is not None:
            found.append((upload_channel(network, tail), NONE))
        found.append((network.channel(arc), arc))
        if head in limits and limits[head].download is not None:
            found.append((upload_channel(network, head) + 1, NONE))
    return found


def own_legs(way: Sequence[tuple[int, int]]) -> int:
    """How many of some legs are queues at their sender: the first link, and its upload."""
    return 2 if way[0][1] == NONE else 1


def way_back(arcs: Iterable[int]) -> list[int]:
    """The arcs that feedback takes. A one-way link has a return channel like itself for it."""
    return [arc ^ 1 for arc in arcs][::-1]


def limit_of(network: Network, channel: int) -> tuple[str, str] | None:
    """The node, and `upload` or `download`, if the channel is a limit rather than a link's."""
    node, side = divmod(channel - 2 * len(network.links), 2)
    return (network.nodes[node], ("upload", "download")[side]) if node >= 0 else None


def as_link(network: Network, channel: int) -> Link:
    """A channel's link. A node's limit is like a link to itself, with no delay and no loss."""
    if not (limit := limit_of(network, channel)):
        return network.links[channel // 2]
    node, side = limit
    return Link(node, node, getattr(network.node_limits.get(node), side, None) or 0.0)


class Links(LinkTables):
    """`network` is the present phase's, and `used` lists the channels that are set up."""

    def __init__(
        self,
        workload: Workload,
        options: SimulationOptions,
        on_trace: Callable[[Table[Transmission]], None] | None,
        now: Callable[[], Ticks],
    ) -> None:
        self._workload, self._loss_model, self._now = workload, options.loss_model, now
        self.network, self._on_trace = workload.phases[0].network, on_trace
        super().__init__(
            packet_bytes=workload.packet_size + workload.header_size,
            report_loss=options.report_loss,
            seed=np.random.default_rng([workload.seed, 9]).integers(NEVER),
            channels=Channel.zeros(2 * len(self.network.links) + 2 * len(self.network.nodes)),
            draws=np.zeros((0, DRAWS), np.uint8),
            trace=Transmission.table(_TRACE_ROWS if on_trace else 0),
            ledgers=Ledger.table(len(workload.sessions)),
            draw_losses=self._draw_losses,
            flush_trace=self._flush_trace,
        )
        self.used, self._is_used = numbers(), set[int]()
        self._rng = np.random.default_rng([workload.seed, 5])
        self._models: dict[int, Iterator[bool]] = {}  # by the row of their `Losses`
        self._unsorted = Transmission.table()
        self._changed: list[list[int]] = [[]]  # links, by phase
        self._changes: dict[int, list[tuple[int, int]]] = defaultdict(list)  # ticks and services
        self._failures: dict[int, list[int]] = defaultdict(list)
        self._note_changes()
        self.medium, self._longest_on_air = Medium(), 0
        self._tune()

    def _tune(self) -> None:
        if self.network.has_radios:
            rates = {link.capacity for link in self.network.links if link.is_radio}
            services = {rate: self._service(rate) for rate in rates}
            self.medium.tune(self.network, services)
            self._longest_on_air = max(self._longest_on_air, *services.values())

    def switch_on(self, radios: Container[str]) -> None:
        """Set up the links on which these nodes' radios are heard, now or in a later phase."""
        arcs = (
            arc
            for number, link in enumerate(self.network.links)
            for arc, sender in enumerate((link.tail, link.head), 2 * number)
            if link.is_radio and sender in radios
        )
        self.open(map(self.network.channel, arcs))

    def _service(self, capacity: float) -> int:
        """Rounded down, so that ticks never overload a link that is exactly full."""
        bits = 8 * (self._workload.packet_size + self._workload.header_size)
        ticks = capacity and bits * self._workload.ticks_per_second / capacity
        return min(max(math.floor(ticks), 1), HORIZON) if capacity else 0

    def _note_changes(self) -> None:
        for before, phase in itertools.pairwise(self._workload.phases):
            old, new = before.network.links, phase.network.links
            pairs = () if old is new else enumerate(zip(old, new, strict=True))
            self._changed.append([n for n, (a, b) in pairs if a.capacity != b.capacity])
            for link in self._changed[-1]:
                tick = self._workload.ticks(phase.start)
                self._changes[link].append((tick, self._service(new[link].capacity)))
                if not new[link].capacity:
                    self._failures[link].append(tick)

    def ways(self, runs: Iterable[Iterable[int]]) -> list[list[tuple[int, int]]]:
        """The `legs` of each run of arcs, with their channels ready for use."""
        found = [legs(self.network, arcs) for arcs in runs]
        self.open(channel for way in found for channel, _ in way)
        return found

    def open(self, channels: Iterable[int]) -> None:
        """Set up those of some channels that are not in use yet."""
        if not (new := sorted(set(channels) - self._is_used)):
            return
        links, ticks = [as_link(self.network, number) for number in new], self._workload.ticks
        self.channels[new] = Channel.table(
            len(new),
            service=[self._service(link.capacity) for link in links],
            delay=[min(ticks(link.delay), HORIZON) for link in links],
            jitter=[min(ticks(link.jitter), HORIZON) for link in links],
            queue=[DEFAULT_QUEUE if e.queue is None else min(e.queue, NEVER) for e in links],
            background=[link.background for link in links],
            seed=self._rng.integers(NEVER, size=len(new)),
        )
        self._is_used.update(new)
        self.used = appended(self.used, new)
        for number, link in zip(new, links, strict=True):
            if link.background or number // 2 in self._changes:
                self._look_ahead(number)
        self._add_losses([n for n, link in zip(new, links, strict=True) if any(link.losses)])

    def _add_losses(self, channels: Sequence[int]) -> None:
        """Both directions of a half-duplex link share their losses, unless their chances differ."""
        arcs: list[int] = []
        for number in channels:
            link, rows = self.network.links[number // 2], []
            both = link.duplex == "half" and link.loss_back is not None
            for arc in (number, number + 1) if both else (number,):
                rows.append(len(self.losses) + len(arcs) if self.network.loss(arc) else NONE)
                arcs += [arc] * (rows[-1] != NONE)
            self.channels["losses_there"][number] = rows[0]
            self.channels["losses_back"][number] = rows[-1]
        more = Losses.table(len(arcs), chance=[*map(self.network.loss, arcs)])
        more["seed"] = self._rng.integers(NEVER, size=len(arcs))
        if self._loss_model is not independent_loss:
            more["draws"], more["drawn"] = self.add(draws=np.zeros((len(arcs), DRAWS))), DRAWS
            for row, arc in enumerate(arcs, len(self.losses)):
                rng = np.random.default_rng([self._workload.seed, 2, arc])
                link = self.network.link_along(arc)
                model = self._loss_model if link.loss < 1 else independent_loss
                self._models[row] = iter(model(link, rng))
        self.add(losses=more)

    def _look_ahead(self, number: int) -> None:
        """Note when a channel next changes and fails, for the packets that it queues till then."""
        channel, now = self.channels[number], self._now()
        changes, failures = self._changes.get(number // 2, []), self._failures.get(number // 2, [])
        later, failing = bisect.bisect(changes, (now, NEVER)), bisect.bisect(failures, now)
        channel.changes_at, channel.next_service = (*changes[later : later + 1], (NEVER, 0))[0]
        channel.fails_at = failures[failing] if failing < len(failures) else NEVER
        crossed = channel.background and channel.service
        channel.crosses_at = min(channel.crosses_at, now + channel.service) if crossed else NEVER

    def enter(self, phase: int) -> None:
        """Take on a phase's capacities, and count from 0 again."""
        self.catch_up()
        self.network = self._workload.phases[phase].network
        if self._changed[phase]:
            self._tune()
        for link in self._changed[phase]:
            for number in self._is_used.intersection((2 * link, 2 * link + 1)):
                channel = self.channels[number]
                service = self._service(self.network.links[link].capacity)
                channel.slowed |= 0 < channel.service < service
                channel.service = service
                self._look_ahead(number)
        for name in _PHASE_COUNTS:
            self.channels[name][self.used] = 0
        self.ledgers[:] = 0

    def changed(self, phase: int) -> Sequence[int]:
        """The links whose capacity changes as a phase begins."""
        return self._changed[phase]

    def settle(self) -> None:
        """From now on, no event is to blame for a full queue."""
        self.channels["slowed"][self.used] = False

    def catch_up(self) -> None:
        """Bring cross traffic up to date, which otherwise waits for a packet of ours."""
        now = self._now()
        for number in self.used[self.channels["crosses_at"][self.used] <= now].tolist():
            admit_cross_traffic(self.channels[number], now)

    def _draw_losses(self, row: Row) -> None:
        """Ask the loss model about the next packets of an arc."""
        if len(drawn := [*map(bool, itertools.islice(self._models[row], DRAWS))]) < DRAWS:
            raise InputError("The loss model stopped yielding. It must go on for ever.")
        self.draws[self.losses[row].draws], self.losses[row].drawn = drawn, 0

    def _flush_trace(self) -> None:
        self.pass_trace_on(self._now() - self._longest_on_air)  # a radio's is traced at its end

    def pass_trace_on(self, until: Ticks) -> None:
        """Pass on, in order, the transmissions up to a time that no later one can come before."""
        if self._on_trace:
            known = joined([self._unsorted, self.trace[: self.traced]])
            known = known[np.argsort(known["start"], kind="stable")]
            begun = int(np.searchsorted(known["start"], until, side="right"))
            self._on_trace(known[:begun])
            self._unsorted, self.traced = known[begun:], 0
