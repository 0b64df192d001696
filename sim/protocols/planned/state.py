"""A planned code as dataflow.

An *actor* makes one packet a generation from the packets in its *inputs*, each a queue. A packet
that was lost travels on as an erasure, which takes no link time: so every queue stays in step with
the generations, and a node knows of a loss when the packet would have come.
"""

from typing import NamedTuple

from planner.common.arrays import Ints, Records
from sim.engine.records import record

SOURCE, MIXER, SINK, BLIND_SINK = range(4)  # kinds of actor; the last is a receiver that lacks rank

# Of the `total` generations, `data` carry symbols and the others flush the code's memory.
# A code with memory that has no regular `restart` clears it `notice` generations after the sources
# hear of a loss: at `clear_at`, which `clearing` of its `listeners` have yet to reach. `spoiled` is
# the latest generation with a lost packet, and `spoiled_by` its fate.
EPOCH = record(
    "start period total data symbols restart flush tables wide session first_symbol file_rows "
    "notice spoiled spoiled_by clear_at clearing listeners"
)
# `number` is the actor's symbol, stream or sink. Its packets cross `stages` to get to `node`.
# `missing` counts its empty inputs. A sink waits for the sink that it is the `successor` of.
ACTOR = record(
    "kind epoch number node first_input inputs first_consumer consumers first_stage stages "
    "missing fired passed listed delay successor cleared"
)
# `position` is the generation of the producer's packet that is taken next.
INPUT = record("actor producer coefficient lag position head tail")


class Dataflow(NamedTuple):
    """`consumers` lists, for each actor, the inputs that it feeds."""

    epochs: Records
    actors: Records
    inputs: Records
    consumers: Ints
