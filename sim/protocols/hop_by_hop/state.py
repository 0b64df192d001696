"""The tables of a planned code whose streams travel over routes."""

from typing import NamedTuple

from planner.common.arrays import Ints, Records
from sim.engine.records import record
from sim.protocols.elimination import Arithmetic

EMPTY = -100  # a place in a ring that no packet has come to

# Beside each epoch of the dataflow. Its rings, of `ring` generations, and each symbol's root branch
# are in `Hops.slots`.
EPOCH = record("first_stream lead ring first_born first_root")
# A stream's packets may come out of order. They wait in its ring for the actors that need order,
# but go straight on to the `copies` of it, which are consumers from `first_copy`.
STREAM = record("route first_slot first_copy copies listed")
# Beside each route. The tail earns `credit` for repairs, which go before new packets if `forced`.
# The head has `forgotten` the packets before that number.
WINDOW = record("size forced first_equation equations forgotten seed", "credit")
PIVOT, BUFFER, COEFFICIENTS = range(3)  # the columns of an equation


class Hops(NamedTuple):
    """`unblocked` is a stack of streams' actors, whose first entry counts the others."""

    epochs: Records
    streams: Records
    slots: Ints
    unblocked: Ints
    windows: Records
    equations: Ints
    field: Arithmetic
