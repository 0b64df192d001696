"""The tables that all compiled loops share.

A queue is a list of *cells*. A cell holds a *buffer*: a row of the payload pool, which counts its
references. A buffer below 0 is an erasure, and is minus the fate of the packet that it stands for.
"""

from typing import NamedTuple

from planner.common.arrays import Bytes, Ints, Mask, Records
from sim.engine.records import record

ZERO = 0  # the buffer of zeros, which is not counted
REACHED, STEP_LIMIT, NEEDS_ROOM = range(3)  # why a loop stops

# The other fields of a cell are its protocol's to use.
CELL = record("next buffer time owner hop number kind")
QUEUE = record("head tail")
STAGE = record("channel arc")
TIMER = record("time owner")  # a wire, or below 0 for whatever the protocol means by it
FILE_SYMBOL = record("time sink symbol")  # says what a row of the outbox is
# One step takes at most `step_cells` cells, and so on. `touched` is the last node to get one.
COUNTERS = record(
    "now timers ready free_cell free_cells free_buffers deliveries file_symbols traced undrawn "
    "step_cells step_buffers step_deliveries step_symbols packet_bytes touched"
)


class Core(NamedTuple):
    """`timers` is a heap, and `ready` and `free_buffers` are stacks.

    A *wire* is the queue of the cells that are on their way over the channel with its number.
    `coefficients` and `operands` are scratch space for one combination.
    """

    counters: Records
    cells: Records
    wires: Records
    timers: Records
    ready: Ints
    pool: Bytes
    references: Ints
    free_buffers: Ints
    tables: Bytes
    coefficients: Ints
    operands: Ints
    content: Bytes
    stages: Records
    channels: Records
    losses: Mask
    trace: Records
    deliveries: Records
    file_symbols: Records
    outbox: Bytes
    ledgers: Records
    buffers: Records
