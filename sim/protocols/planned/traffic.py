"""Traffic under codes with fixed coefficients."""

from dataclasses import dataclass

import numpy as np

from planner.codes.code import Code
from planner.common.arrays import Records
from planner.fields.field import is_wide
from sim.engine.packets.driver import TRAIN, CompiledTraffic
from sim.engine.packets.storage import appended, rows, with_room, with_steps
from sim.engine.protocol import Epoch, Unsent, World
from sim.engine.records import NONE
from sim.protocols.planned.actors import fill_lags
from sim.protocols.planned.dataflow import advance
from sim.protocols.planned.estimates import carrying, planned_code, restart_notice
from sim.protocols.planned.state import ACTOR, EPOCH, INPUT, Dataflow
from sim.protocols.planned.wiring import Wiring, wire

GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Wired:
    """An epoch's row and actors. Its `generations` start before the end, and a flush follows."""

    row: int
    actors: range
    sinks: dict[str, int]
    generations: int


class PlannedTraffic(CompiledTraffic):
    """Sources, coding nodes and decoders, as actors that each wait only for their own inputs."""

    def __init__(self, world: World, train: int = TRAIN) -> None:
        super().__init__(world, train)
        self.flow = Dataflow(*(np.zeros(0, kind) for kind in (EPOCH, ACTOR, INPUT, np.int64)))
        self.wired: dict[Epoch, Wired] = {}
        self._last_sinks: dict[tuple[int, str], int] = {}

    def advance(self, until: int, steps: int) -> int:
        return advance(self.core, self.flow, until, steps)

    def start(self, epoch: Epoch) -> None:
        self.wire_up(epoch, max(epoch.fitting, self.generations_for(epoch, epoch.needed)))
        self.set_timers(self.first_emissions(epoch), ~self.sources(epoch))

    def wire_up(self, epoch: Epoch, generations: int) -> Wired:
        """Add an epoch's actors."""
        self.flush()
        code, before = planned_code(epoch.timing), self.flow
        wiring = wire(self.world.links.network, code, epoch.sinks, before)
        actors = range(len(before.actors), len(before.actors) + len(wiring.actors))
        wired = self.wired[epoch] = Wired(len(before.epochs), actors, wiring.sinks, generations)
        more = self._describe(epoch, code, wiring), wiring.actors, wiring.inputs, wiring.consumers
        self.flow = Dataflow(*map(appended, before, more))
        laid = self.streams_of(epoch)
        laid["first_stage"], laid["stages"] = self.lay(each.arcs for each in code.streams.streams)
        self.extend(ready=np.zeros(len(actors), np.int64))
        widest = max(wiring.actors["inputs"].max(), wiring.actors["consumers"].max()) + 1
        self.core = with_steps(
            self.core, widest, 1, 1, epoch.timing.symbols * bool(epoch.file_rows)
        )
        if lagged := int(np.minimum(wiring.inputs["lag"], generations + code.flush).sum()):
            self.core = with_room(self.core, lagged)
            fill_lags(self.core, self.flow, len(before.inputs), generations + code.flush)
        self._keep_order(epoch)
        return wired

    def _describe(self, epoch: Epoch, code: Code, wiring: Wiring) -> Records:
        generations = self.wired[epoch].generations
        shared = ("start", "period", "session", "first_symbol", "file_rows")
        return rows(
            EPOCH,
            1,
            **{name: getattr(epoch, name) for name in shared},
            total=generations + code.flush,
            data=carrying(code, generations),
            symbols=epoch.timing.symbols,
            restart=code.restart,
            flush=code.flush,
            tables=self.tables_of(code.field),
            wide=is_wide(code.field),
            notice=restart_notice(epoch.timing, epoch.timing.period),
            spoiled=NONE,
            listeners=len(wiring.actors) - epoch.timing.symbols,
        )

    def _keep_order(self, epoch: Epoch) -> None:
        """Hold each receiver's new generations back until it has had the old ones."""
        actors, totals = self.flow.actors, self.flow.epochs["total"]
        for receiver, sink in self.wired[epoch].sinks.items():
            last = self._last_sinks.get((epoch.session, receiver))
            if last is not None and actors["fired"][last] < totals[actors["epoch"][last]]:
                actors["successor"][last] = sink
                actors["missing"][sink] += 1
            self._last_sinks[epoch.session, receiver] = sink

    def sources(self, epoch: Epoch) -> Records:
        """The numbers of the symbols' actors."""
        return np.array(self.wired[epoch].actors[: epoch.timing.symbols])

    def streams_of(self, epoch: Epoch) -> Records:
        """The streams' actors, which can be written to."""
        first = self.wired[epoch].actors.start + epoch.timing.symbols
        return self.flow.actors[first : first + len(epoch.timing.streams.streams)]

    @staticmethod
    def first_emissions(epoch: Epoch) -> Records:
        """Spread the symbols over the period, so that any run of them is spread as well."""
        return epoch.start + (np.arange(epoch.timing.symbols) * GOLDEN % 1 * epoch.period).astype(
            int
        )

    @staticmethod
    def generations_for(epoch: Epoch, needed: int) -> int:
        """How many generations it takes for so many to carry symbols."""
        code = planned_code(epoch.timing)
        return needed + (needed // (code.restart - code.flush) * code.flush if code.restart else 0)

    def symbols_in(self, epoch: Epoch, generations: int) -> int:
        """How many of the session's symbols an epoch's first generations hold."""
        return carrying(planned_code(epoch.timing), generations) * epoch.timing.symbols

    def sent(self, epoch: Epoch) -> int:
        wired = self.wired[epoch]
        started = int(self.flow.actors["fired"][wired.actors.start])
        return self.symbols_in(epoch, min(started, wired.generations))

    def next_symbol(self, epoch: Epoch) -> int:
        return epoch.first_symbol + self.symbols_in(epoch, self.wired[epoch].generations)

    def unsent(self, epoch: Epoch) -> list[Unsent]:
        world, timing, actors = self.world, epoch.timing, self.streams_of(epoch)
        total, found = int(self.flow.epochs["total"][self.wired[epoch].row]), []
        for number in np.flatnonzero(actors["passed"] < total).tolist():
            left = total - int(actors["fired"][number])
            soonest = epoch.start + world.ticks(timing.departures[number]) + total * epoch.period
            until = max(int(world.clock.now) + left * epoch.period, soonest)
            if actors["stages"][number] > 1:  # any that have left may have stages yet to cross
                left = total - int(actors["passed"][number])
            found.append(Unsent(timing.streams.streams[number].arcs, left, until))
        return found
