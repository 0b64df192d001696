"""Running a compiled loop under SimPy's clock.

Between two of SimPy's events, the loop moves every packet that is due as one train. The length of
a train changes no packet's times or bytes.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np
import simpy

from planner.common.arrays import Ints
from planner.fields.field import Field, nibble_tables
from sim.engine.packets.core import REACHED, STAGE, TIMER
from sim.engine.packets.storage import appended, empty_core, rows, starts, with_room
from sim.engine.protocol import World
from sim.engine.records import NEVER
from sim.engine.stages import stages

TRAIN = 200_000  # steps; a few hundredths of a second, so that Ctrl-C is felt at once


class CompiledTraffic(ABC):
    """The part of `Traffic` that is the same for every compiled loop."""

    def __init__(self, world: World, train: int = TRAIN, header_width: int = 0) -> None:
        self.world, self._train = world, train
        self.core = empty_core(world, world.content.rows.shape[1] + header_width)
        self._tables = {world.content.field: 0}
        self._carrier: simpy.Process | None = None

    @abstractmethod
    def advance(self, until: int, steps: int) -> int:
        """Do what is due before `until`, but at most so many steps. Says why it stopped."""

    def make_room(self) -> None:
        """Grow whatever the next step might run out of."""
        self.core = with_room(self.core)

    def extend(self, **more: Any) -> None:
        """Add rows to the core's named tables."""
        grown = {name: appended(getattr(self.core, name), each) for name, each in more.items()}
        self.core = self.core._replace(**grown)

    def tables_of(self, field: Field) -> int:
        """The row of `core.tables` for a field's 0."""
        if field not in self._tables:
            self._tables[field] = len(self.core.tables)
            self.extend(tables=nibble_tables(field))
        return self._tables[field]

    def lay(self, ways: Iterable[Iterable[int]]) -> tuple[Ints, Ints]:
        """Add the stages of runs of arcs. Gives each run's first stage, and how many it has."""
        known: dict[tuple[int, ...], int] = {}
        numbers = [known.setdefault(tuple(arcs), len(known)) for arcs in ways]
        laid = [stages(self.world.links.network, arcs) for arcs in known]
        counts = np.array([len(each) for each in laid], dtype=np.int64)
        first = starts(counts, len(self.core.stages))
        self.extend(stages=np.array([stage for each in laid for stage in each], dtype=STAGE))
        return first[numbers], counts[numbers]

    def set_timers(self, times: Any, owners: Ints, spare: int = 0) -> None:
        """Start these timers, keep room for `spare` more, and see that the loop runs."""
        self.extend(timers=np.zeros(len(owners) + spare, TIMER))
        timers, counters = self.core.timers, self.core.counters[0]
        timers[counters["timers"] :][: len(owners)] = rows(
            TIMER, len(owners), time=times, owner=owners
        )
        counters["timers"] += len(owners)
        timers[: counters["timers"]].sort(order=["time", "owner"])  # a sorted list is a heap
        self.make_room()
        if not (self._carrier and self._carrier.is_alive):
            self._carrier = self.world.clock.process(self._carry())

    def _carry(self) -> Generator[simpy.Event, None, None]:
        clock, counters = self.world.clock, self.core.counters[0]
        while counters["timers"] or counters["ready"]:
            until = int(min(clock.peek(), NEVER))
            reached = self.advance(until, self._train) == REACHED
            if counters["undrawn"]:
                self.world.links.draw_losses()
                counters["undrawn"] = 0
            else:  # draws run out often, and a report costs the same however little it holds
                self.flush()
            self.make_room()
            now = until if reached and counters["timers"] else int(counters["now"])
            yield clock.timeout(max(now - clock.now, 0))
        self.flush()

    def flush(self) -> None:
        """Report the deliveries and transmissions so far."""
        core, world, counters = self.core, self.world, self.core.counters[0]
        world.on_deliveries(core.deliveries[: counters["deliveries"]])
        world.links.flush_trace(counters["traced"], counters["now"])
        for number, symbol in enumerate(core.file_symbols[: counters["file_symbols"]].tolist()):
            time, sink, place = symbol
            world.on_payloads(time, sink, place, core.outbox[number])
        counters["deliveries"] = counters["traced"] = counters["file_symbols"] = 0
