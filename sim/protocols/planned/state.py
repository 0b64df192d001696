"""The state of planned codes in flight, as the compiled loop in `dataflow` sees it.

An *actor* makes one packet a generation from the packets in its *inputs*, each a queue of *cells*.
A cell holds a *buffer*, which is a row of the payload pool that counts its references. A packet
that was lost travels on as an ERASURE, which takes no link time: so every queue stays in step with
the generations, and a node knows of a loss when the packet would have come.
"""

from typing import NamedTuple

from planner.common.arrays import Bytes, Ints, Mask, Records
from sim.engine.records import record

SOURCE, MIXER, SINK, BLIND_SINK = range(4)  # kinds of actor; the last is a receiver that lacks rank
ERASURE, ZERO = -1, 0  # buffers that are not counted

# Of the `total` generations, `data` carry symbols and the others flush the code's memory.
EPOCH = record(
    "start period total data symbols restart flush tables wide session first_symbol file_rows"
)
# `number` is the actor's symbol, stream or sink. An actor with no `hops` feeds its own node.
# `missing` counts its empty inputs. A sink waits for the sink that it is the `successor` of.
ACTOR = record(
    "kind epoch number first_input inputs first_consumer consumers first_hop hops "
    "missing fired passed listed delay successor"
)
INPUT = record("actor coefficient lag head tail")
HOP = record("channel arc")
CELL = record("next buffer time actor hop generation")
WIRE = record("head tail")  # the cells that are on their way over a channel
TIMER = record("time owner")  # a channel, or ~actor for a source
FILE_SYMBOL = record("sink symbol")  # says what a row of the outbox is
COUNTERS = record(
    "now timers ready free_cell free_cells free_buffers margin "
    "deliveries file_symbols traced undrawn"
)


class State(NamedTuple):
    """Every table. `timers` is a heap, and `ready` and `free_buffers` are stacks."""

    counters: Records
    epochs: Records
    actors: Records
    inputs: Records
    consumers: Ints
    hops: Records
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
    channels: Records
    losses: Mask
    trace: Records
    deliveries: Records
    file_symbols: Records
    outbox: Bytes
