"""Traffic under random linear network coding."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planner.common.arrays import Ints, Records
from planner.options import PlanOptions
from sim.engine.packets.driver import CompiledTraffic
from sim.engine.packets.storage import (
    Arena,
    appended,
    release_all,
    require_memory,
    rows,
    starts,
    with_steps,
)
from sim.engine.protocol import Epoch, Unsent, World
from sim.engine.records import NONE
from sim.protocols.elimination import arithmetic_for, width_of
from sim.protocols.rlnc.loop import advance
from sim.protocols.rlnc.quotas import Quotas
from sim.protocols.rlnc.state import CODER, EPOCH, LANE, PLAN_ARRAYS, PORT, SLOT, SPAN, Rlnc
from sim.protocols.routes.network import Laid, RouteNetwork
from sim.protocols.routes.protocol import RouteTiming
from sim.protocols.routes.state import OWN


@dataclass(frozen=True, eq=False, kw_only=True)
class RlncTiming(RouteTiming):
    """With each route's packets."""

    quotas: Quotas


@dataclass(frozen=True)
class _Places:
    """An epoch's row, and its ranges of the other tables."""

    row: int
    coders: range
    slots: range
    lanes: range
    plan: range


class RlncTraffic(CompiledTraffic):
    """Sources open generations, relays recode, and receivers decode in order."""

    def __init__(self, world: World, options: PlanOptions, size: int) -> None:
        field = world.content.field
        super().__init__(world, header_width=width_of(field, size))
        self._options, self._size = options, size
        self._routes = RouteNetwork(self, options.feedback)
        self._slots, self._lanes, self._plan = Arena(SLOT), Arena(LANE), Arena(np.int64)
        self._places: dict[Epoch, _Places] = {}
        self._last_coders: dict[tuple[int, str], int] = {}
        self.state = Rlnc(
            epochs=np.zeros(0, EPOCH),
            coders=np.zeros(0, CODER),
            ports=np.zeros(0, PORT),
            slots=self._slots.table,
            lanes=self._lanes.table,
            plan=self._plan.table,
            spans=np.zeros(0, SPAN),
            free_spans=np.zeros(1, np.int64),
            packets=np.zeros((0, size), np.int64),
            pivots=np.zeros((0, size), np.int64),
            served=np.zeros((0, size), bool),
            bases=np.zeros((0, size, width_of(field, 2 * size)), np.uint8),
            field=arithmetic_for(field, size),
        )

    def advance(self, until: int, steps: int) -> int:
        return advance(self.core, self._routes.tables, self.state, until, steps)

    def make_room(self) -> None:
        super().make_room()
        if (state := self.state).free_spans[0]:
            return
        count, added = len(state.spans), max(len(state.spans) // 2, 8)
        require_memory(self.core, (count + added) * self._size * (state.bases.shape[2] + 17))
        more: dict[str, Any] = {
            name: appended(table, np.zeros((added, *table.shape[1:]), table.dtype))
            for name in ("spans", "free_spans", "packets", "pivots", "served", "bases")
            for table in [getattr(state, name)]
        }
        self.state = state._replace(**more)
        self.state.free_spans[: added + 1] = [added, *range(count, count + added)]

    def start(self, epoch: Epoch) -> None:
        timing, old = epoch.timing, self.state
        assert isinstance(timing, RlncTiming)
        laid, ring = self._routes.open(epoch, timing.design), timing.lead + 1
        ends = [(route.stream.tail, route.stream.head) for route in timing.design.routes]
        nodes = dict.fromkeys(
            [*laid.roots, *epoch.sinks, *(node for pair in ends for node in pair)]
        )
        local = {node: number for number, node in enumerate(nodes)}
        tails, heads = np.array([(local[tail], local[head]) for tail, head in ends]).T
        first, arrays = len(old.coders), self._plan_arrays(timing, laid, local, tails, heads)
        arrays.append(np.full(2 * ring, NONE))  # when each generation was born
        places = self._places[epoch] = _Places(
            len(old.epochs),
            range(first, first + len(nodes)),
            self._slots.lend(rows(SLOT, ring * len(nodes), generation=NONE, span=NONE)),
            self._lanes.lend(rows(LANE, ring * len(ends), generation=NONE, got_of=NONE)),
            self._plan.lend(np.concatenate(arrays)),
        )
        offsets = starts([len(each) for each in arrays], places.plan.start)
        ports = rows(PORT, len(ends), epoch=places.row, tail=first + tails, head=first + heads)
        ports["first_lane"], ports["newest"] = places.lanes[::ring], NONE
        ports["early_spares"] = self._options.feedback == "none" and timing.quotas.on_cycle
        self.state = old._replace(
            epochs=appended(old.epochs, self._describe(epoch, timing, laid, offsets)),
            coders=appended(old.coders, self._coders(epoch, timing, laid, local, tails)),
            ports=appended(old.ports, ports),
            slots=self._slots.table,
            lanes=self._lanes.table,
            plan=self._plan.table,
        )
        self._keep_order(epoch, local)
        self.extend(ready=np.zeros(len(epoch.sinks), np.int64))
        size = self._size
        self.core = with_steps(self.core, size + 4, size + 4, 1, size * bool(epoch.file_rows))
        sources = first + np.array([local[source] for source in laid.roots])
        self.set_timers(epoch.start, ~(8 * sources + OWN), len(epoch.sinks))
        watch = self._routes.close_when_done(
            epoch, partial(self._total, epoch), partial(self._free, epoch)
        )
        self.world.clock.process(watch)

    def _plan_arrays(
        self, timing: RlncTiming, laid: Laid, local: dict[str, int], tails: Ints, heads: Ints
    ) -> list[Ints]:
        """In the order of `PLAN_ARRAYS`."""
        quotas, first = timing.quotas, len(self.state.coders)
        expected = np.zeros((len(local), quotas.patterns), np.int64)
        np.add.at(expected, heads, quotas.counts.T)
        return [
            *(quotas.paths.order, quotas.paths.first, quotas.paths.routes),
            *(quotas.first_packet, quotas.plain, quotas.first_need),
            *(quotas.need_routes, quotas.need_counts),
            np.array([first + local[node] for node in timing.streams.symbols]),
            expected.T.ravel(),
            laid.routes.start + np.argsort(tails, kind="stable"),
        ]

    def _describe(self, epoch: Epoch, timing: RlncTiming, laid: Laid, offsets: Ints) -> Records:
        shared = ("start", "period", "session", "first_symbol", "file_rows")
        return rows(
            EPOCH,
            1,
            **{name: getattr(epoch, name) for name in shared},
            **dict(zip([*PLAN_ARRAYS.split(), "first_born"], offsets, strict=True)),
            total=max(epoch.fitting, epoch.needed),
            lead=timing.lead,
            ring=timing.lead + 1,
            planned=len(timing.streams.symbols),
            patterns=timing.quotas.patterns,
            first_route=laid.routes.start,
            routes=len(laid.routes),
            first_coder=self._places[epoch].coders.start,
            coders=len(self._places[epoch].coders),
            systematic=self._options.systematic,
            repairs=self._options.feedback != "none",
        )

    def _coders(
        self, epoch: Epoch, timing: RlncTiming, laid: Laid, local: dict[str, int], tails: Ints
    ) -> Records:
        places, outs = self._places[epoch], np.bincount(tails, minlength=len(local))
        receivers = {node: number for number, node in enumerate(timing.streams.paths)}
        return rows(
            CODER,
            len(local),
            epoch=places.row,
            node=[self.world.links.network.node_index[node] for node in local],
            sink=[epoch.sinks.get(node, NONE) for node in local],
            receiver=[receivers.get(node, NONE) for node in local],
            root=[laid.roots.get(node, NONE) for node in local],
            first_out=starts(outs),
            outs=outs,
            first_slot=places.slots[:: timing.lead + 1],
            newest=NONE,
            successor=NONE,
            retry=self.world.ticks(timing.design.path(lambda route: route.crossing(0))) + 1,
        )

    def _keep_order(self, epoch: Epoch, local: dict[str, int]) -> None:
        """Hold each receiver's new generations back until it has had the old ones."""
        coders, totals = self.state.coders, self.state.epochs["total"]
        for node in epoch.sinks:
            number, last = (
                self._places[epoch].coders[local[node]],
                self._last_coders.get((epoch.session, node)),
            )
            if last is not None and coders["delivered"][last] < totals[coders["epoch"][last]]:
                coders["successor"][last], coders["held"][number] = number, 1
            self._last_coders[epoch.session, node] = number

    def _opened(self, epoch: Epoch) -> int:
        coders = self._places[epoch].coders
        return int(self.state.coders["opened"][coders.start : coders.stop].max())

    def _total(self, epoch: Epoch) -> int:
        """The generations of an epoch that has ended: fewer than fit, if a source had to wait."""
        total = self.state.epochs["total"][self._places[epoch].row] = max(
            self._opened(epoch), epoch.needed, 1
        )
        return total

    def _free(self, epoch: Epoch) -> None:
        state, places = self.state, self._places[epoch]
        coders = state.coders[places.coders.start : places.coders.stop]
        spans = state.slots["span"][places.slots.start : places.slots.stop].reshape(len(coders), -1)
        ranks = state.spans["rank"][spans] * (spans != NONE)
        self.core.buffers["held"][coders["node"]] -= ranks.sum(axis=1)
        spans, ranks = spans[spans != NONE], ranks[spans != NONE]
        release_all(self.core, state.packets[spans][np.arange(self._size) < ranks[:, None]])
        state.free_spans[1 + state.free_spans[0] :][: len(spans)] = spans
        state.free_spans[0] += len(spans)
        coders["newest"], coders["opened"] = NONE, state.epochs["total"][places.row]
        self._slots.take_back(places.slots)
        self._lanes.take_back(places.lanes)
        self._plan.take_back(places.plan)

    def sent(self, epoch: Epoch) -> int:
        return self._opened(epoch) * self._size

    def next_symbol(self, epoch: Epoch) -> int:
        return epoch.first_symbol + self._total(epoch) * self._size

    def unsent(self, epoch: Epoch) -> list[Unsent]:
        return self._routes.unsent(epoch, self._total(epoch) * self._size)
