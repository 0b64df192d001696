"""RLNC's tables. A *coder* is a node that codes, in one epoch.

A packet is a row of the pool: its payload, and then its coefficients. Whatever belongs to one
generation is in a ring, at the generation's number modulo the ring's length.
"""

from typing import NamedTuple

from planner.common.arrays import Bytes, Ints, Mask, Records
from sim.engine.records import record
from sim.protocols.elimination import Arithmetic

# The fields from `order` on say where those arrays of `Quotas` start in `Rlnc.plan`. `origins` has
# the coder at which each planned symbol starts, and `expected` what comes to each in each pattern.
PLAN_ARRAYS = (
    "order first_path path_routes first_packet plain first_need need_routes need_counts origins "
    "expected outs"
)
EPOCH = record(
    "start period total lead ring session first_symbol file_rows planned patterns first_route "
    f"routes first_coder coders first_born systematic repairs {PLAN_ARRAYS}"
)
# `receiver` is its place among the receivers, and `root` its branch if it is a source. It is
# `held` until the epoch before has delivered, and then frees its `successor`.
CODER = record(
    "epoch node sink receiver root first_out outs first_slot opened delivered newest held "
    "successor listed asking retry"
)
# What a coder has of a generation. It keeps the `span` while anything is `pending`. So many packets
# are `missing` before it can tell that it lacks rank.
SLOT = record("generation span pending missing")
# `cause` is the worst fate of what it should have had. It asks for symbols from `cursor` on.
SPAN = record("rank cause given_up cursor ask_at")
# A route's coders, and the generations from `oldest` to `newest` that it may have to send.
# With no feedback a head waits for the spares, so a route on a cycle must send `early_spares`.
PORT = record("epoch tail head early_spares first_lane oldest newest")
# One generation on one route: the tail's counts, and then the head's.
LANE = record("generation ready firsts sent lost confirmed got_of got")


class Rlnc(NamedTuple):
    """Row n of `packets`, `pivots`, `served` and `bases` belongs to span n.

    `free_spans` is a stack whose first entry counts the others.
    """

    epochs: Records
    coders: Records
    ports: Records
    slots: Records
    lanes: Records
    plan: Ints
    spans: Records
    free_spans: Ints
    packets: Ints
    pivots: Ints
    served: Mask
    bases: Bytes
    field: Arithmetic
