"""Traffic under codes with fixed coefficients.

SimPy keeps the clock. Between two of its events, the compiled loop moves every packet that is due
as one train. The length of a train changes no packet's times or bytes.
"""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import simpy

from planner.codes.field import Field, is_wide, nibble_tables
from planner.codes.model import Code
from sim.engine.dataflow import REACHED, advance
from sim.engine.queues import fill_lags
from sim.engine.records import NEVER, NONE
from sim.engine.state import EPOCH, TIMER
from sim.engine.storage import empty_state, extended, with_room, with_scratch
from sim.engine.traffic import Epoch, World
from sim.engine.wiring import wire

TRAIN = 200_000  # steps; a few hundredths of a second, so that Ctrl-C is felt at once
_GOLDEN = (5**0.5 - 1) / 2


class _Wired(NamedTuple):
    first_gate: int
    generations: int  # those that start before the end, without the flush
    total: int


class PlannedTraffic:
    """Sources, coding nodes and decoders, as gates that each wait only for their own inputs."""

    def __init__(self, world: World, train: int = TRAIN) -> None:
        self._world, self._train = world, train
        self._state = empty_state(world.links, world.content)
        self._tables: dict[Field, int] = {}
        self._wired: dict[Epoch, _Wired] = {}
        self._last_sinks: dict[tuple[int, str], int] = {}
        self._carrier: simpy.Process | None = None

    def start(self, epoch: Epoch) -> None:
        self.flush()
        code, before = cast(Code, epoch.pace.code), self._state
        generations = _generations(epoch, code)
        total = generations + code.flush
        self._wired[epoch] = _Wired(len(before.gates), generations, total)
        wiring = wire(self._world.links.network, code, epoch.sinks, before)
        state = extended(
            before,
            epochs=self._describe(epoch, code, generations),
            gates=wiring.gates,
            inputs=wiring.inputs,
            consumers=wiring.consumers,
            hops=wiring.hops,
            timers=np.zeros(epoch.pace.symbols, TIMER),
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
        row["symbols"], row["restart"], row["flush"] = epoch.pace.symbols, code.restart, code.flush
        row["tables"] = self._tables.setdefault(code.field, len(self._state.tables))
        row["wide"] = is_wide(code.field)
        return row

    def _keep_order(self, epoch: Epoch, sinks: Mapping[str, int]) -> None:
        """Hold each receiver's new generations back until it has had the old ones."""
        gates, totals = self._state.gates, self._state.epochs["total"]
        for receiver, sink in sinks.items():
            last = self._last_sinks.get((epoch.session, receiver))
            if last is not None and gates["fired"][last] < totals[gates["epoch"][last]]:
                gates["successor"][last] = sink
                gates["missing"][sink] += 1
            self._last_sinks[epoch.session, receiver] = sink

    def _set_timers(self, epoch: Epoch) -> None:
        """Spread the symbols over the period, so that any run of them is spread as well."""
        timers, counters = self._state.timers, self._state.counters[0]
        symbols = np.arange(epoch.pace.symbols)
        new = timers[counters["timers"] :][: len(symbols)]
        new["time"] = epoch.start + (symbols * _GOLDEN % 1 * epoch.period).astype(np.int64)
        new["owner"] = ~(self._wired[epoch].first_gate + symbols)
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
        for row, (sink, symbol) in enumerate(state.parcels[: counters["parcels"]].tolist()):
            world.on_payloads(sink, symbol, state.outbox[row : row + 1])
        counters["deliveries"] = counters["traced"] = counters["parcels"] = 0

    def sent(self, epoch: Epoch) -> int:
        wired = self._wired[epoch]
        started = min(int(self._state.gates["fired"][wired.first_gate]), wired.generations)
        return _carrying(cast(Code, epoch.pace.code), started) * epoch.pace.symbols

    def next_symbol(self, epoch: Epoch) -> int:
        data = _carrying(cast(Code, epoch.pace.code), self._wired[epoch].generations)
        return epoch.first_symbol + data * epoch.pace.symbols

    def draining(self, epoch: Epoch) -> Mapping[int, int]:
        world, pace, wired = self._world, epoch.pace, self._wired[epoch]
        now, channels = int(world.clock.now), world.links.channels
        first = wired.first_gate + pace.symbols
        gates = self._state.gates[first : first + len(pace.streams.streams)]
        clear: dict[int, int] = {}
        for number in np.flatnonzero(gates["passed"] < wired.total).tolist():
            soonest = epoch.start + round(pace.departures[number] * world.ticks_per_second)
            left = wired.total - int(gates["fired"][number])
            time = max(now + left * epoch.period, soonest + wired.total * epoch.period)
            for arc in pace.streams.streams[number].arcs:
                channel = world.links.network.channel(arc)
                time += max(int(channels["busy_until"][channel]) - now, 0)
                clear[channel] = max(clear.get(channel, 0), time)
                time += int(channels["delay"][channel])
        return clear

    def counts(self, epoch: Epoch) -> Mapping[str, int]:
        return {}


def _generations(epoch: Epoch, code: Code) -> int:
    """How many generations start: enough to fill the epoch, and to finish the file."""
    needed = max(-(-(epoch.least_symbols - epoch.first_symbol) // epoch.pace.symbols), 0)
    if code.restart:
        needed += needed // (code.restart - code.flush) * code.flush
    return max(-(-(epoch.end - epoch.start) // epoch.period), needed)


def _carrying(code: Code, generations: int) -> int:
    """How many of the first generations carry symbols."""
    if not code.restart:
        return generations
    blocks, rest = divmod(generations, code.restart)
    return blocks * (code.restart - code.flush) + min(rest, code.restart - code.flush)
