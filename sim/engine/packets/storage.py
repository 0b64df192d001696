"""Making and growing tables, which a compiled loop cannot do."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planner.common.arrays import Ints, Records
from planner.common.errors import InputError
from planner.common.limits import MAX_BYTES_IN_FLIGHT
from planner.fields.field import nibble_tables
from sim.engine.packets.core import CELL, COUNTERS, FILE_SYMBOL, QUEUE, STAGE, TIMER, ZERO, Core
from sim.engine.protocol import World
from sim.engine.records import DELIVERY, NONE

_DELIVERIES = 1 << 13
LEAST_GROWTH = 256


def rows(kind: np.dtype[Any], count: int, /, **columns: Any) -> Records:
    """So many records with these values, and 0 in their other fields."""
    table = np.zeros(count, kind)
    for name, values in columns.items():
        table[name] = values
    return table


def starts(counts: Sequence[int] | Ints, first: int = 0) -> Ints:
    """Where each run begins, when runs of these lengths follow one another from `first`."""
    lengths = np.asarray(counts, dtype=np.int64)
    return first + np.cumsum(lengths) - lengths


def appended(table: Records, more: Any) -> Records:
    """A table with more rows. It keeps spare room, so that many small additions stay cheap."""
    size, whole = len(table) + len(more), table.base
    if not (isinstance(whole, np.ndarray) and whole.dtype == table.dtype and len(whole) >= size):
        whole = np.zeros((size + len(table) // 2, *table.shape[1:]), table.dtype)
        whole[: len(table)] = table
    whole[len(table) : size] = more
    return whole[:size]


class Arena:
    """A table whose ranges are lent to epochs, and used again once those are over."""

    def __init__(self, kind: Any) -> None:
        self.table: Records = np.zeros(0, kind)
        self._free: list[range] = []

    def lend(self, content: Records) -> range:
        """Find a place for these rows."""
        for number, gap in enumerate(self._free):
            if len(gap) >= len(content):
                self._free[number], place = gap[len(content) :], gap[: len(content)]
                self.table[place.start : place.stop] = content
                return place
        self.table = appended(self.table, content)
        return range(len(self.table) - len(content), len(self.table))

    def take_back(self, place: range) -> None:
        """Free a range that was lent."""
        gaps, self._free = sorted([*self._free, place], key=lambda gap: gap.start), []
        for gap in filter(None, gaps):
            if self._free and self._free[-1].stop == gap.start:
                gap = range(self._free.pop().start, gap.stop)
            self._free.append(gap)


def empty_core(world: World, width: int) -> Core:
    """Tables with no packet in them, for buffers of this many bytes."""
    links, content, no_numbers = world.links, world.content, np.zeros(0, np.int64)
    return Core(
        counters=rows(COUNTERS, 1, free_cell=NONE, packet_bytes=links.packet_bytes),
        cells=np.zeros(0, CELL),
        wires=rows(QUEUE, len(links.channels), head=NONE),
        timers=np.zeros(len(links.channels), TIMER),
        ready=no_numbers,
        pool=np.zeros((1, width), np.uint8),
        references=np.zeros(1, np.int64),
        free_buffers=np.zeros(1, np.int64),
        tables=nibble_tables(content.field).copy(),
        coefficients=np.zeros((1, 0), np.int64),
        operands=no_numbers,
        content=content.rows,
        stages=np.zeros(0, STAGE),
        channels=links.channels,
        losses=links.losses,
        trace=links.trace,
        deliveries=np.zeros(_DELIVERIES, DELIVERY),
        file_symbols=np.zeros(0, FILE_SYMBOL),
        outbox=np.zeros((0, content.rows.shape[1]), np.uint8),
        ledgers=world.ledgers,
        buffers=world.buffers,
    )


def with_steps(core: Core, cells: int, buffers: int, deliveries: int, symbols: int) -> Core:
    """The core with room for a step that takes so much of each. The outbox must be empty.

    A step's cells also bound the operands of a combination, and its `symbols` are the file's.
    """
    counters = core.counters[0]
    asked = {"cells": cells, "buffers": buffers, "deliveries": deliveries, "symbols": symbols}
    for name, count in asked.items():
        counters[f"step_{name}"] = max(counters[f"step_{name}"], count)
    operands = 2 * counters["step_cells"] + 2
    outbox = counters["step_symbols"] and counters["step_symbols"] + LEAST_GROWTH
    return core._replace(
        coefficients=np.zeros((1, operands), np.int64),
        operands=np.zeros(operands, np.int64),
        file_symbols=np.zeros(outbox, FILE_SYMBOL),
        outbox=np.zeros((outbox, core.outbox.shape[1]), np.uint8),
    )


def with_room(core: Core, cells: int = 0) -> Core:
    """The core with free buffers and cells for one step, and `cells` more."""
    counters = core.counters[0]
    if (lacking := cells + counters["step_cells"] - counters["free_cells"]) > 0:
        count = len(core.cells)
        require_memory(core, (lacking + count // 2) * CELL.itemsize)
        more = np.zeros(lacking + max(count // 2, LEAST_GROWTH), CELL)
        more["next"] = np.append(count + np.arange(1, len(more)), counters["free_cell"])
        counters["free_cell"] = count
        counters["free_cells"] += len(more)
        core = core._replace(cells=np.concatenate([core.cells, more]))
    if counters["free_buffers"] < counters["step_buffers"]:
        count, width = core.pool.shape
        added = counters["step_buffers"] + max(count // 2, LEAST_GROWTH)
        require_memory(core, added * width)
        core = core._replace(
            pool=_aligned(core.pool, count + added),
            references=np.pad(core.references, (0, added)),
            free_buffers=np.pad(core.free_buffers, (0, added)),
        )
        _free(core, np.arange(count + added - 1, count - 1, -1))
    return core


def release_all(core: Core, buffers: Ints) -> None:
    """Give up a reference to each of these buffers."""
    counted = buffers[buffers > ZERO]
    np.subtract.at(core.references, counted, 1)
    _free(core, np.unique(counted[core.references[counted] == 0]))


def require_memory(core: Core, more: int) -> None:
    """Raise an `InputError` if so many more bytes would pass the limit."""
    if core.pool.nbytes + core.cells.nbytes + more > MAX_BYTES_IN_FLIGHT:
        raise InputError(
            f"The packets in flight need more than the limit of {MAX_BYTES_IN_FLIGHT >> 30} GiB. "
            "Scale the capacities down with --set network.scale=0.01."
        )


def _free(core: Core, buffers: Ints) -> None:
    counters = core.counters[0]
    core.free_buffers[counters["free_buffers"] :][: len(buffers)] = buffers
    counters["free_buffers"] += len(buffers)


def _aligned(pool: Records, count: int) -> Records:
    """A longer pool whose rows start on cache lines, so that no vector straddles two."""
    size = count * pool.shape[1]
    space = np.zeros(size + 64, np.uint8)
    longer = space[-space.ctypes.data % 64 :][:size].reshape(count, -1)
    longer[: len(pool)] = pool
    return longer
