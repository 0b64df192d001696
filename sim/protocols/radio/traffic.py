"""The nodes of one run over radios, and what becomes of unfinished generations as a plan ends."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from planner.network.air import Air
from sim.blocks.decoder import Decoders, free_decoder
from sim.blocks.handover import Epoch, EpochCarrier
from sim.engine.accounts import ARRIVES, DATA, DOWN, UNHEARD
from sim.engine.loop import give_up
from sim.engine.records import NONE, Row, Table, Ticks, appended, numbers, rows_in, starts
from sim.engine.world import Process, World
from sim.protocols.radio.budget import Packets, RadioTiming, Slot
from sim.protocols.radio.credits import resume
from sim.protocols.radio.handlers import HANDLERS
from sim.protocols.radio.layout import Layout, turn_tables
from sim.protocols.radio.routing import Exit
from sim.protocols.radio.state import EpochRow, Generation, RadioTables, Station

_MOST_COUNTS = 2**25  # in one epoch's ring
_LINGERING = 0.25  # of their old shares, for the turns of a session that has stopped
_LOOKS = 4  # in a latency, at a session that has stopped
_PATIENCE = 4  # latencies without progress, after which what a stopped session still owes is lost
_CERTAINTY = 3  # bits: a credit is refused until bad luck is a less likely cause than 2^−this


@dataclass(frozen=True, eq=False)
class Laid:
    """An epoch in the tables: its row, and its ranges of the generations and of the counts."""

    epoch: Epoch
    row: int
    layout: Layout
    generations: range
    counts: range

    def ring(self, state: RadioTables) -> tuple[Table[Generation], NDArray[np.int32]]:
        """Its generations and their counts, to read and to write."""
        counts = np.asarray(rows_in(state.counts, self.counts)).reshape(-1, self.layout.width)
        return rows_in(state.generations, self.generations), counts


class RadioCarrier(RadioTables, EpochCarrier):
    """`packets.code` has generations of one symbol where nothing is coded."""

    def __init__(self, world: World, packets: Packets, systematic: bool) -> None:
        super().__init__(core=world, size=packets.code.generation, report_size=packets.report)
        self.world, self._packets, self._systematic = world, packets, systematic
        self.decoders = Decoders(world.pool, self.size, seed=world.workload.seed).with_headers()
        self.patience, nodes = -(-_CERTAINTY // world.pool.field.k), len(world.links.network.nodes)
        self.stations = Station.table(nodes, node=range(nodes))
        self._ports: dict[int, Row] = {}  # by arc
        self._open: dict[Epoch, Laid] = {}
        world.bind(self, **HANDLERS)

    def _port_of(self, arc: int) -> Row:
        """The port along an arc. That of a wire is a station's."""
        if arc not in self._ports:
            network = self.world.links.network
            own = {"owner": len(self.stations), "waits_from": DATA}
            (port,) = (self._ports[arc],) = self.world.open_ports([[arc]], False, **own)
            if not network.links[arc // 2].is_radio:
                node = network.node_index[network.ends(arc)[0]]
                self.add(stations=Station.table(1, node=node, port=port))
        return self._ports[arc]

    def _station_of(self, where: Exit) -> Row:
        network = self.world.links.network
        if where.arc == NONE or network.links[where.arc // 2].is_radio:
            return network.node_index[where.node]
        port = self._port_of(where.arc)
        return self.world.ports[port].owner

    def start(self, *epochs: Epoch) -> None:
        (epoch,), self._latest = epochs, cast(RadioTiming, epochs[0].timing)
        old = next((e for e in reversed(self._open.values()) if _continues(epoch, e.epoch)), None)
        new = self._open[epoch] = self._lay_out(epoch, old)
        if old:
            _carry_on(self, old, new)
            self._close(old, DOWN)
            resume(self, self.epochs[new.row])
        self._install()
        self.world.add_sources(epoch.number, [new.row])

    def _lay_out(self, epoch: Epoch, old: Laid | None) -> Laid:
        timing, row = self._latest, len(self.epochs)
        layout = Layout(self, timing.routing, Air(timing.network), eager=not self.report_size)
        self.world.links.switch_on(layout.holders)
        ring = max(min(timing.ring, _MOST_COUNTS // layout.width), 2)
        base = self.epochs[old.row].next if old else 0
        if old and len(unfinished := (last := old.ring(self)[0])[last["open"] > 0]):
            ring = max(ring, base - int(unfinished["number"].min()))
        generations = self.lend("generations", Generation.table(ring))
        counts = self.lend("counts", np.zeros(ring * layout.width, np.int32))
        rows = layout.rows(row, epoch.sinks, self.world, self._station_of, self._port_of)
        own = EpochRow.table(
            1,
            session=epoch.session,
            pace=epoch.number,
            base=base,
            next=base,
            systematic=self._systematic and len(timing.routing.starts) == 1,
            ring=ring,
            first_generation=generations.start,
            first_count=counts.start,
            width=layout.width,
            holders=len(layout.holders),
        )
        for name in ("origin", "place", "target"):
            own[f"first_{name}"] = len(getattr(self, f"{name}s"))
            own[f"{name}s"] = len(rows[f"{name}s"])
        self.add(epochs=own, **rows)
        return Laid(epoch, row, layout, generations, counts)

    def _install(self) -> None:
        """Give each station the outlets of the open epochs, and take on the latest schedule."""
        latest, listed = self._latest, np.flatnonzero(~self.epochs["closed"][self.outlets["epoch"]])
        stations = self.outlets["station"][listed]
        counts = np.bincount(stations, minlength=len(self.stations))
        self.stations["first_outlet"], self.stations["outlets"] = starts(counts), counts
        self.station_outlets = appended(numbers(), listed[np.argsort(stations, kind="stable")])
        slots, timings = [*latest.slots], (cast(RadioTiming, each.timing) for each in self._open)
        if earlier := [*dict.fromkeys(e.slots for e in timings if e.slots != latest.slots)]:
            slots = [*_scaled(latest.slots, 1 - _LINGERING)]
            slots += [s for each in earlier for s in _scaled(each, _LINGERING / len(earlier))]
        self.turns, self.members = turn_tables(slots, latest.network.node_index, self._ticks_of)

    def _ticks_of(self, radio: str) -> tuple[Ticks, Ticks]:
        service = self.world.medium.radios[self.world.links.network.node_index[radio]].service
        return service, -(-service * self._packets.report // self._packets.whole)

    def stop(self, epoch: Epoch, least: int) -> int:
        self.world.clock.process(self._see_out(self._open[epoch], self.world.now < self.world.end))
        return super().stop(epoch, least)

    def _see_out(self, laid: Laid, is_event: bool) -> Process:
        """Wait until a stopped epoch is finished or taken over, or makes no more progress."""
        world, epoch = self.world, laid.epoch

        def unsent() -> int:
            return (world.paces[epoch.number].total - self.started(epoch)) * self.size

        def progress() -> int | None:
            own = self.epochs[laid.row]
            return own.progress if not own.closed and (own.unfinished or unsent()) else None

        latency = world.ticks(epoch.timing.latency)
        yield from world.outlast(
            progress, latency // _LOOKS, lambda idle: idle > _PATIENCE * latency
        )
        if epoch in self._open:
            is_event |= world.links.network != epoch.timing.network
            self._close(laid, DOWN if is_event else UNHEARD, unsent())
            self._install()

    def _close(self, laid: Laid, cause: int, unsent: int = 0) -> None:
        """Give up what an epoch's receivers lack, and free what its nodes still hold."""
        world, epoch, (generations, counts) = self.world, laid.epoch, laid.ring(self)
        demand, is_open = world.demands.get(epoch.timing.plan.session.name), generations["open"] > 0
        for node in laid.layout.targets:
            sinks = counts[:, laid.layout.target_column(node) + 1]
            rows = np.flatnonzero(is_open & (sinks > 0))
            fate = ARRIVES if demand and node not in demand.receivers else cause  # it has left
            for row in rows[np.argsort(generations["number"][rows])].tolist():
                give_up(world, sinks[row] - 1, 0, generations[row].first_symbol, self.size, fate)
        for sink in epoch.sinks.values() if unsent else ():
            give_up(
                world, sink, 0, epoch.first_symbol + self.started(epoch) * self.size, unsent, cause
            )
        held = counts[is_open, : len(laid.layout.holders)]
        for decoder in (held[held > 0] - 1).tolist():
            free_decoder(self.decoders, decoder)
        own, world.paces[epoch.number].total = self.epochs[self._open.pop(epoch).row], 0
        self.unfinished -= own.unfinished
        own.closed, own.unfinished = True, 0
        self.take_back(generations=laid.generations, counts=laid.counts)


def _carry_on(state: RadioTables, old: Laid, new: Laid) -> None:
    """Move to a new epoch the generations that its receivers still lack, with what nodes hold.

    A node keeps its credits if the new flows go through it. The sources make up for the others.
    """
    (generations, before), (ring, after) = old.ring(state), new.ring(state)
    was, now = old.layout, new.layout
    staying = [node for node in now.targets if node in was.targets]
    sinks = before[:, [was.target_column(node) + 1 for node in staying]]
    rows = np.flatnonzero((generations["open"] > 0) & sinks.any(axis=1))
    into = generations["number"][rows] % len(ring)
    ring[into] = generations[rows]
    ring["open"][into] = (sinks[rows] > 0).sum(axis=1)
    moved = [(was.target_column(node) + 1, now.target_column(node) + 1) for node in staying]
    for lane, step in enumerate(was.lanes if state.size > 1 else ()):
        if now.steps.get(key := (step.way, step.receiver, step.exit.node)):
            is_lacking = before[rows, was.target_column(step.receiver) + 1] > 0
            after[into, now.place_column(key)] += before[rows, was.lane_column(lane)] * is_lacking
    moved += [(was.holder_column(n), now.holder_column(n)) for n in now.holders if n in was.holders]
    for source, target in moved:
        after[into, target], before[rows, source] = before[rows, source], 0
    state.epochs[new.row].unfinished = len(rows)
    state.unfinished += len(rows)


def _continues(new: Epoch, old: Epoch) -> bool:
    """Whether the same sources have the same symbols of each generation in both."""
    a, b = new.timing.plan.session, old.timing.plan.session
    return (new.session, a.sources, a.fractions) == (old.session, b.sources, b.fractions)


def _scaled(slots: tuple[Slot, ...], factor: float) -> list[Slot]:
    return [Slot(turn._replace(share=turn.share * factor), count) for turn, count in slots]
