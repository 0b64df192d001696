"""The routes of a run: opened as each epoch starts, and closed once all is delivered."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

from planner.common.arrays import Records
from planner.options import Feedback
from sim.engine.packets.core import QUEUE
from sim.engine.packets.driver import CompiledTraffic
from sim.engine.packets.storage import Arena, appended, release_all, rows, starts, with_steps
from sim.engine.protocol import Epoch, Unsent
from sim.engine.records import NONE
from sim.engine.stages import way_back
from sim.protocols.routes.design import Design
from sim.protocols.routes.laying import branch_rows, route_rows
from sim.protocols.routes.state import (
    BRANCH,
    ENTRY,
    HEARTBEAT,
    IDEAL,
    NO_FEEDBACK,
    PACKETS,
    ROUTE,
    Routes,
)

_MODES = {"ideal": IDEAL, "packets": PACKETS, "none": NO_FEEDBACK}
_STALLED = 8000  # latencies without a delivery, by when every route has long given up


@dataclass(frozen=True)
class Laid:
    """One epoch's routes, its range of the log, and each source's root branch."""

    design: Design
    routes: range
    log: range
    roots: dict[str, int]


class RouteNetwork:
    """Holds the `Routes` tables for a protocol's traffic."""

    def __init__(self, traffic: CompiledTraffic, feedback: Feedback) -> None:
        self._traffic, self._world, self._mode = traffic, traffic.world, _MODES[feedback]
        self._log = Arena(ENTRY)
        kinds = ROUTE, QUEUE, ENTRY, BRANCH, np.int64, np.int64
        self.tables = Routes(*(np.zeros(0, kind) for kind in kinds))
        self.laid: dict[Epoch, Laid] = {}

    def open(self, epoch: Epoch, design: Design, reach: int = 0) -> Laid:
        """Lay an epoch's routes, and start their heartbeats."""
        traffic, old = self._traffic, self.tables
        branches, carriers, roots = branch_rows(design, epoch.sinks, len(old.branches))
        counts = np.bincount(carriers[carriers != NONE], minlength=len(design.routes))
        routes = route_rows(self._world, epoch, design, reach, counts)
        ways = [route.stream.arcs for route in design.routes]
        routes["first_stage"], routes["stages"] = traffic.lay(ways)
        routes["first_back"], routes["backs"] = traffic.lay(map(way_back, ways))
        log = self._log.lend(np.zeros((routes["mask"] + 1).sum(), ENTRY))
        routes["first_entry"] = starts(routes["mask"] + 1, log.start)
        routes["first_branch"] = starts(counts, len(old.carried))
        routes["wire"] = len(traffic.core.wires) + np.arange(len(routes))
        routes["feedback"] = self._mode
        carried = np.argsort(carriers, kind="stable")[len(roots) :] + len(old.branches)
        self.tables = Routes(
            appended(old.routes, routes),
            appended(old.queues, rows(QUEUE, 2 * len(routes), head=NONE)),
            self._log.table,
            appended(old.branches, branches),
            appended(old.carried, carried),
            appended(old.progress, np.zeros(len(epoch.sinks), np.int64)),
        )
        numbers = range(len(old.routes), len(self.tables.routes))
        self.laid[epoch] = Laid(design, numbers, log, roots)
        traffic.extend(wires=rows(QUEUE, len(routes), head=NONE))
        traffic.flush()
        traffic.core = with_steps(traffic.core, int(routes["mask"].max()) + 4, 4, 1, 0)
        beating = np.flatnonzero(counts)
        owners = ~(4 * (numbers.start + beating) + HEARTBEAT)
        traffic.set_timers(epoch.start + routes["heartbeat"][beating], owners, 3 * len(routes))
        return self.laid[epoch]

    def routes_of(self, epoch: Epoch) -> Records:
        """An epoch's routes, which can be written to."""
        numbers = self.laid[epoch].routes
        return self.tables.routes[numbers.start : numbers.stop]

    def unsent(self, epoch: Epoch, symbols: int) -> list[Unsent]:
        """`Traffic.unsent`, for an epoch that has so many symbols in all."""
        if epoch not in self.laid:
            return []
        now, found = int(self._world.clock.now), []
        for row, route in zip(self.routes_of(epoch), self.laid[epoch].design.routes, strict=True):
            unsettled = (row["next"] - row["settled"]) * (1 - route.survival)
            firsts = max(symbols * route.packets - row["firsts"], 0)
            left = (firsts + unsettled) * max(1 / route.survival, 1 + route.spare)
            found.append(Unsent(route.stream.arcs, left, now + int(left * row["interval"])))
        return found

    def close_when_done(
        self, epoch: Epoch, total: Callable[[], int], closed: Callable[[], None]
    ) -> Generator[simpy.Event, None, None]:
        """A process that waits until the receivers have the `total` generations, and cleans up."""
        clock, latency = self._world.clock, self._world.ticks(epoch.timing.latency)
        sinks, before, waited = list(epoch.sinks.values()), -1, 0
        yield clock.timeout(max(epoch.end - clock.now, 0))
        generations = total()
        while (progress := self.tables.progress[sinks]).min() < generations:
            waited, before = (waited + 1 if progress.sum() == before else 0), progress.sum()
            if waited > _STALLED:
                raise RuntimeError(f"The routes stalled after {progress.min():,} generations.")
            routes = self.routes_of(epoch)
            routes["dead"] = routes["dead"].max()  # once one gives up, the session is over
            yield clock.timeout(latency)
        self._close(epoch)
        closed()

    def _close(self, epoch: Epoch) -> None:
        core, routes, laid = self._traffic.core, self.routes_of(epoch), self.laid.pop(epoch)
        routes["closed"] = 1
        counters, log = core.counters[0], self.tables.log[laid.log.start : laid.log.stop]
        buffers = [*log["buffer"][log["buffer"] > 0], *log["have"][log["have"] > 0]]
        for number, route in zip(laid.routes, routes, strict=True):
            unsettled = np.arange(route["settled"], route["next"]) & route["mask"]
            held = np.count_nonzero(
                self.tables.log["owner"][route["first_entry"] + unsettled] != NONE
            )
            for queue in self.tables.queues[2 * number : 2 * number + 2]:
                while (first := int(queue["head"])) != NONE:
                    cell, held = core.cells[first], held + 1
                    buffers.append(cell["buffer"])
                    queue["head"], cell["next"] = cell["next"], counters["free_cell"]
                    counters["free_cell"] = first
                    counters["free_cells"] += 1
            core.buffers["held"][route["tail"]] -= held
        release_all(core, np.array(buffers, dtype=np.int64))
        self._log.take_back(laid.log)
