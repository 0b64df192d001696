"""Traffic under codes with fixed coefficients.

SimPy keeps the clock. Between two of its events, the compiled loop moves every packet that is due
as one train. The length of a train changes no packet's times or bytes.
"""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

import numpy as np
import simpy

from planner.codes.code import Code
from planner.fields.field import Field, is_wide, nibble_tables
from sim.engine.protocol import Epoch, World
from sim.engine.records import NEVER, NONE
from sim.engine.timing import Offer
from sim.protocols.planned.dataflow import REACHED, advance
from sim.protocols.planned.queues import fill_lags
from sim.protocols.planned.state import EPOCH, TIMER
from sim.protocols.planned.storage import empty_state, extended, with_room, with_scratch
from sim.protocols.planned.wiring import wire

TRAIN = 200_000  # steps; a few hundredths of a second, so that Ctrl-C is felt at once
_GOLDEN = (5**0.5 - 1) / 2


class _Wired(NamedTuple):
    first_actor: int
    generations: int  # those that start before the end, without the flush
    total: int


class PlannedTraffic:
    """Sources, coding nodes and decoders, as actors that each wait only for their own inputs."""

    def __init__(self, world: World, train: int = TRAIN) -> None:
        self._world, self._train = world, train
        self._state = empty_state(world.links, world.content)
        self._tables: dict[Field, int] = {}
        self._wired: dict[Epoch, _Wired] = {}
        self._last_sinks: dict[tuple[int, str], int] = {}
        self._carrier: simpy.Process | None = None

    def start(self, epoch: Epoch) -> None:
        self.flush()
        code, before = planned_code(epoch.timing), self._state
        generations = _generations(epoch, code)
        total = generations + code.flush
        self._wired[epoch] = _Wired(len(before.actors), generations, total)
        wiring = wire(self._world.links.network, code, epoch.sinks, before)
        state = extended(
            before,
            epochs=self._describe(epoch, code, generations),
            actors=wiring.actors,
            inputs=wiring.inputs,
            consumers=wiring.consumers,
            hops=wiring.hops,
            timers=np.zeros(epoch.timing.symbols, TIMER),
        )
        if self._tables[code.field] == len(state.tables):
            state = extended(state, tables=nibble_tables(code.field))
        lagged = int(np.minimum(wiring.inputs["lag"], total).sum())
        self._state = with_room(with_scratch(state), lagged)
        fill_lags(self._state, len(before.inputs), total)
        self._keep_order(epoch, wiring.sinks)
        self._set_timers(epoch)
        if not (self._carrier and self._carrier.is_alive):
            self._carrier = self._world.clock.process(self._carry())

    def _describe(self, epoch: Epoch, code: Code, generations: int) -> Any:
        row = np.zeros(1, EPOCH)
        for name in ("start", "period", "session", "first_symbol", "file_rows"):
            row[name] = getattr(epoch, name)
        row["total"], row["data"] = generations + code.flush, _carrying(code, generations)
        row["symbols"], row["restart"], row["flush"] = (
            epoch.timing.symbols,
            code.restart,
            code.flush,
        )
        row["tables"] = self._tables.setdefault(code.field, len(self._state.tables))
        row["wide"] = is_wide(code.field)
        return row

    def _keep_order(self, epoch: Epoch, sinks: Mapping[str, int]) -> None:
        """Hold each receiver's new generations back until it has had the old ones."""
        actors, totals = self._state.actors, self._state.epochs["total"]
        for receiver, sink in sinks.items():
            last = self._last_sinks.get((epoch.session, receiver))
            if last is not None and actors["fired"][last] < totals[actors["epoch"][last]]:
                actors["successor"][last] = sink
                actors["missing"][sink] += 1
            self._last_sinks[epoch.session, receiver] = sink

    def _set_timers(self, epoch: Epoch) -> None:
        """Spread the symbols over the period, so that any run of them is spread as well."""
        timers, counters = self._state.timers, self._state.counters[0]
        symbols = np.arange(epoch.timing.symbols)
        new = timers[counters["timers"] :][: len(symbols)]
        new["time"] = epoch.start + (symbols * _GOLDEN % 1 * epoch.period).astype(np.int64)
        new["owner"] = ~(self._wired[epoch].first_actor + symbols)
        counters["timers"] += len(symbols)
        timers[: counters["timers"]].sort(order=["time", "owner"])  # a sorted list is a heap

    def _carry(self) -> Generator[simpy.Event, None, None]:
        clock, counters = self._world.clock, self._state.counters[0]
        while counters["timers"] or counters["ready"]:
            until = int(min(clock.peek(), NEVER))
            reached = advance(self._state, until, self._train) == REACHED
            self.flush()
            if counters["undrawn"] != NONE:
                self._world.links.draw_losses(int(counters["undrawn"]))
                counters["undrawn"] = NONE
            self._state = with_room(self._state)
            now = until if reached and counters["timers"] else int(counters["now"])
            yield clock.timeout(max(now - clock.now, 0))

    def flush(self) -> None:
        state, world = self._state, self._world
        counters = state.counters[0]
        world.on_deliveries(state.deliveries[: counters["deliveries"]])
        world.links.flush_trace(counters["traced"], counters["now"])
        for row, (sink, symbol) in enumerate(
            state.file_symbols[: counters["file_symbols"]].tolist()
        ):
            world.on_payloads(sink, symbol, state.outbox[row : row + 1])
        counters["deliveries"] = counters["traced"] = counters["file_symbols"] = 0

    def sent(self, epoch: Epoch) -> int:
        wired = self._wired[epoch]
        started = min(int(self._state.actors["fired"][wired.first_actor]), wired.generations)
        return _carrying(planned_code(epoch.timing), started) * epoch.timing.symbols

    def next_symbol(self, epoch: Epoch) -> int:
        data = _carrying(planned_code(epoch.timing), self._wired[epoch].generations)
        return epoch.first_symbol + data * epoch.timing.symbols

    def draining(self, epoch: Epoch) -> Mapping[int, int]:
        world, timing, wired = self._world, epoch.timing, self._wired[epoch]
        now, channels = int(world.clock.now), world.links.channels
        first = wired.first_actor + timing.symbols
        actors = self._state.actors[first : first + len(timing.streams.streams)]
        clear: dict[int, int] = {}
        for number in np.flatnonzero(actors["passed"] < wired.total).tolist():
            soonest = epoch.start + round(timing.departures[number] * world.ticks_per_second)
            left = wired.total - int(actors["fired"][number])
            time = max(now + left * epoch.period, soonest + wired.total * epoch.period)
            for arc in timing.streams.streams[number].arcs:
                channel = world.links.network.channel(arc)
                time += max(int(channels["busy_until"][channel]) - now, 0)
                clear[channel] = max(clear.get(channel, 0), time)
                time += int(channels["delay"][channel])
        return clear

    def counts(self, epoch: Epoch) -> Mapping[str, int]:
        return {}


def planned_code(offer: Offer) -> Code:
    """The coefficients of a session that this protocol carries."""
    assert isinstance(offer.code, Code)
    return offer.code


def _generations(epoch: Epoch, code: Code) -> int:
    """How many generations start: enough to fill the epoch, and to finish the file."""
    needed = max(-(-(epoch.least_symbols - epoch.first_symbol) // epoch.timing.symbols), 0)
    if code.restart:
        needed += needed // (code.restart - code.flush) * code.flush
    return max(-(-(epoch.end - epoch.start) // epoch.period), needed)


def _carrying(code: Code, generations: int) -> int:
    """How many of the first generations carry symbols."""
    if not code.restart:
        return generations
    blocks, rest = divmod(generations, code.restart)
    return blocks * (code.restart - code.flush) + min(rest, code.restart - code.flush)
