"""Traffic under a planned code whose routes repair their own losses."""

from functools import partial

import numpy as np

from planner.common.arrays import Ints, Records
from planner.options import PlanOptions
from sim.engine.packets.storage import Arena, appended, release_all, rows, with_steps
from sim.engine.protocol import Epoch, Unsent, World
from sim.protocols.elimination import arithmetic_for
from sim.protocols.hop_by_hop.loop import advance
from sim.protocols.hop_by_hop.state import BUFFER, COEFFICIENTS, EMPTY, EPOCH, STREAM, WINDOW, Hops
from sim.protocols.hop_by_hop.window import most_equations
from sim.protocols.planned.estimates import carrying, planned_code
from sim.protocols.planned.traffic import PlannedTraffic
from sim.protocols.planned.wiring import is_copy
from sim.protocols.routes.network import RouteNetwork
from sim.protocols.routes.protocol import RouteTiming
from sim.protocols.routes.state import OWN


class HopByHopTraffic(PlannedTraffic):
    """The planned actors, with a `window` of so many packets on each route that has repairs."""

    def __init__(self, world: World, options: PlanOptions, window: int) -> None:
        super().__init__(world)
        self._options, self._window = options, window
        self._routes = RouteNetwork(self, options.feedback)
        self._slots, self._equations = (
            Arena(np.int64),
            Arena((np.int64, COEFFICIENTS + 2 * window + 1)),
        )
        self.hops = Hops(
            np.zeros(0, EPOCH),
            np.zeros(0, STREAM),
            self._slots.table,
            np.zeros(1, np.int64),
            np.zeros(0, WINDOW),
            self._equations.table,
            arithmetic_for(world.content.field, 0),
        )

    def advance(self, until: int, steps: int) -> int:
        return advance(self.core, self.flow, self._routes.tables, self.hops, until, steps)

    def start(self, epoch: Epoch) -> None:
        timing, old, code = epoch.timing, self.hops, planned_code(epoch.timing)
        assert isinstance(timing, RouteTiming)
        wired = self.wire_up(epoch, max(epoch.fitting, self.generations_for(epoch, epoch.needed)))
        self.flow.epochs["notice"][wired.row] = (
            0  # sources may be out of step, so none can mark one
        )
        laid = self._routes.open(epoch, timing.design, 2 * self._window + 1)
        numbers = {
            route.stream: n for n, route in zip(laid.routes, timing.design.routes, strict=True)
        }
        count, ring = len(code.inputs), 2 * (timing.lead + code.flush)
        roots = [laid.roots[node] for node in code.streams.symbols]
        slots = self._slots.lend(np.concatenate([np.full((count + 2) * ring, EMPTY), roots]))
        streams = rows(STREAM, count, first_slot=slots[: count * ring : ring])
        streams["route"] = [numbers[stream] for stream in code.streams.streams]
        streams["first_copy"], streams["copies"] = self._set_copies_apart(epoch)
        windows, equations = self._windows(self._routes.routes_of(epoch))
        born, first_root = slots[count * ring], slots[(count + 2) * ring]
        own = np.array([(len(old.streams), timing.lead, ring, born, first_root)], dtype=EPOCH)
        self.hops = old._replace(
            epochs=appended(old.epochs, own),
            streams=appended(old.streams, streams),
            slots=self._slots.table,
            unblocked=appended(old.unblocked, np.zeros(count, np.int64)),
            windows=appended(old.windows, windows),
            equations=self._equations.table,
        )
        recovered = 3 * self._window + 1  # at most, in one step
        self.core = with_steps(
            self.core, recovered * (streams["copies"].max() + 2), recovered + 4, 1, 0
        )
        self.set_timers(self.first_emissions(epoch), ~(4 * self.sources(epoch) + OWN))
        closed = partial(self._free, slots, slots[: count * ring], equations)
        self.world.clock.process(
            self._routes.close_when_done(epoch, partial(self._total, epoch), closed)
        )

    def _set_copies_apart(self, epoch: Epoch) -> tuple[Ints, Ints]:
        """Move each stream's plain copies to the front of its consumers, and out of their count."""
        flow, code, streams = self.flow, planned_code(epoch.timing), self.streams_of(epoch)
        first = self.wired[epoch].actors.start + epoch.timing.symbols
        copying = {first + number for number, terms in enumerate(code.inputs) if is_copy(terms)}
        counts = np.zeros(len(streams), np.int64)
        for number, (start, count) in enumerate(streams[["first_consumer", "consumers"]].tolist()):
            own = flow.consumers[start : start + count]
            others = np.array(
                [actor not in copying for actor in flow.inputs["actor"][own].tolist()], bool
            )
            own[:], counts[number] = own[np.argsort(others, kind="stable")], count - others.sum()
        streams["first_consumer"] += counts
        streams["consumers"] -= counts
        return streams["first_consumer"] - counts, counts

    def _windows(self, routes: Records) -> tuple[Records, range]:
        """A window for each route, and the range of their equations."""
        repaired, each = routes["spare"] > 0, most_equations(self._window) + 1
        place = self._equations.lend(
            np.zeros((each * repaired.sum(), self.hops.equations.shape[1]), np.int64)
        )
        forced = self._options.feedback == "none" or self._options.redundancy not in (None, "auto")
        windows = rows(
            WINDOW, len(routes), size=self._window * repaired, forced=forced, seed=routes["seed"]
        )
        windows["first_equation"][repaired] = place[::each]
        routes["hold"] = windows["size"]
        return windows, place

    def _total(self, epoch: Epoch) -> int:
        """The generations of an epoch that has ended: fewer than fit, if a source had to wait."""
        wired, code = self.wired[epoch], planned_code(epoch.timing)
        started = int(self.flow.actors["fired"][self.sources(epoch)].max())
        least = max(self.generations_for(epoch, epoch.needed), 1)
        wired.generations = max(min(started, wired.generations), least)
        row = self.flow.epochs[wired.row]
        row["total"], row["data"] = (
            wired.generations + code.flush,
            carrying(code, wired.generations),
        )
        return int(row["total"])

    def _free(self, slots: range, rings: range, equations: range) -> None:
        release_all(self.core, self.hops.slots[rings.start : rings.stop])
        release_all(self.core, self.hops.equations[equations.start : equations.stop, BUFFER])
        self._slots.take_back(slots)
        self._equations.take_back(equations)

    def next_symbol(self, epoch: Epoch) -> int:
        self._total(epoch)
        return super().next_symbol(epoch)

    def unsent(self, epoch: Epoch) -> list[Unsent]:
        return self._routes.unsent(epoch, self._total(epoch) * epoch.timing.symbols)
