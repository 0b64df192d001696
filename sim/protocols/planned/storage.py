"""Making and growing the tables of `State`, which the compiled loop cannot do."""

from typing import Any

import numpy as np

from planner.common.errors import InputError
from planner.common.limits import MAX_BYTES_IN_FLIGHT
from planner.fields.payloads import TABLE_BYTES
from sim.engine.content import Content
from sim.engine.links import Links
from sim.engine.records import DELIVERY, NONE
from sim.protocols.planned.state import (
    ACTOR,
    CELL,
    COUNTERS,
    EPOCH,
    FILE_SYMBOL,
    HOP,
    INPUT,
    TIMER,
    WIRE,
    State,
)

_DELIVERIES = 1 << 13
_LEAST_GROWTH = 256


def empty_state(links: Links, content: Content) -> State:
    """A state with no epochs, whose pool holds only the packet of zeros."""
    width, no_numbers = content.rows.shape[1], np.zeros(0, np.int64)
    counters = np.zeros(1, COUNTERS)
    counters["undrawn"] = counters["free_cell"] = NONE
    return State(
        counters=counters,
        epochs=np.zeros(0, EPOCH),
        actors=np.zeros(0, ACTOR),
        inputs=np.zeros(0, INPUT),
        consumers=no_numbers,
        hops=np.zeros(0, HOP),
        cells=np.zeros(0, CELL),
        wires=np.full(len(links.channels), np.array((NONE, NONE), WIRE)),
        timers=np.zeros(len(links.channels), TIMER),
        ready=no_numbers,
        pool=np.zeros((1, width), np.uint8),
        references=np.zeros(1, np.int64),
        free_buffers=np.zeros(1, np.int64),
        tables=np.zeros((0, TABLE_BYTES), np.uint8),
        coefficients=np.zeros((1, 0), np.int64),
        operands=no_numbers,
        content=content.rows,
        channels=links.channels,
        losses=links.losses,
        trace=links.trace,
        deliveries=np.zeros(_DELIVERIES, DELIVERY),
        file_symbols=np.zeros(0, FILE_SYMBOL),
        outbox=np.zeros((0, width), np.uint8),
    )


def extended(state: State, **rows: Any) -> State:
    """The state with these rows after those that each named table has."""
    return state._replace(
        **{name: np.concatenate([getattr(state, name), more]) for name, more in rows.items()}
    )


def with_scratch(state: State) -> State:
    """The state with working space for the widest of its actors. The outbox must be empty."""
    actors = state.actors
    margin = state.counters["margin"] = max(actors["inputs"].max(), actors["consumers"].max()) + 1
    file_symbols = margin + _LEAST_GROWTH if state.epochs["file_rows"].any() else 0
    return state._replace(
        ready=np.resize(state.ready, len(actors)),
        coefficients=np.zeros((1, margin), np.int64),
        operands=np.zeros(margin, np.int64),
        file_symbols=np.zeros(file_symbols, FILE_SYMBOL),
        outbox=np.zeros((file_symbols, state.pool.shape[1]), np.uint8),
    )


def with_room(state: State, cells: int = 0) -> State:
    """The state with a free buffer, and free cells for one step and `cells` more."""
    counters = state.counters[0]
    if (lacking := cells + counters["margin"] - counters["free_cells"]) > 0:
        count = len(state.cells)
        _require_memory(state, (lacking + count // 2) * CELL.itemsize)
        more = np.zeros(lacking + max(count // 2, _LEAST_GROWTH), CELL)
        more["next"] = np.append(count + np.arange(1, len(more)), counters["free_cell"])
        counters["free_cell"] = count
        counters["free_cells"] += len(more)
        state = extended(state, cells=more)
    if not counters["free_buffers"]:
        count, width = state.pool.shape
        added = counters["free_buffers"] = max(count // 2, _LEAST_GROWTH)
        _require_memory(state, added * width)
        zeros = np.zeros(added, np.int64)
        rows = np.zeros((added, width), np.uint8)
        state = extended(state, pool=rows, references=zeros, free_buffers=zeros)
        state.free_buffers[:added] = np.arange(count + added - 1, count - 1, -1)
    return state


def _require_memory(state: State, more: int) -> None:
    if state.pool.nbytes + state.cells.nbytes + more > MAX_BYTES_IN_FLIGHT:
        raise InputError(
            f"The packets in flight need more than the limit of {MAX_BYTES_IN_FLIGHT >> 30} GiB. "
            "Scale the capacities down with --set network.scale=0.01."
        )
