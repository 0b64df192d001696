"""A *route* leads from one node that codes to the next: an arc, or a path through routers.

Its tail numbers what it sends, and keeps a *log* of it. Its head *reports* which of the latest
numbers came. A tail that has gone quiet *polls*, so that a loss at the end shows too.

A packet's header is its entry in the log: a head reads only the entries of packets that it got,
and of those that a repair names.
"""

from typing import NamedTuple

from planner.common.arrays import Ints, Records
from sim.engine.records import record

IDEAL, PACKETS, NO_FEEDBACK = range(3)
# A timer below 0 is ~(4 × number + one of these). The last is for a protocol's own.
SEND, ASK, HEARTBEAT, OWN = range(4)
NOTHING, CAME, HEARD, ASKED = range(4, 8)  # with SEND and OWN, what a protocol is told of

REPORTED = 128  # numbers in a report
REPORT_EVERY = 16  # packets, if none is missing
MOST_PROGRESS = 8  # sources whose progress one report carries

# Fixed by the plan: the stages there and back (of which `own_stages` are at the tail), the `wire`
# of ideal feedback, the log's place, the sizes of feedback, and these times in ticks:
#   least_interval between packets, idle before a poll, timeout for its answer, repoll after that.
# `crowd` is the packets that may be ahead in the tail's own queue, and `patience` the polls that
# may go unanswered before the route is `dead`. `spare` is the repairs sent unasked for each packet.
# With no feedback, it keeps the last `hold` packets for those.
_PLANNED = (
    "session tail head feedback first_stage stages own_stages first_back backs links wire "
    "back_delay first_entry mask reach report_size poll_size least_interval idle timeout repoll "
    "heartbeat crowd patience first_branch branches hold"
)
_TAIL = (
    "interval free_at sending waited polling next settled firsts last_sent last_repair unanswered "
    "paced_at"
)
_HEAD = "seen unreported urgent last_report turn"
ROUTE = record(
    f"{_PLANNED} {_TAIL} {_HEAD} dead closed seed", "spare expected_loss recent_loss report_loss"
)

# A packet that has an `owner` keeps its `buffer`, to be sent again. One without is a mixture, for
# which a new one is made. `number` is its generation, and `detail` is the protocol's. `received`
# and `have` are the head's.
ENTRY = record("kind owner number detail buffer received have")

# Each source has a tree over the routes. Reports carry up it the generations that all receivers
# below have delivered, and the source stays within a window of that.
BRANCH = record("sink heard first_child children")


class Routes(NamedTuple):
    """Route r has the queues 2r, of packets to send again, and 2r + 1, of new ones.

    `carried` lists each route's branches, and `progress` has each sink's delivered generations.
    """

    routes: Records
    queues: Records
    log: Records
    branches: Records
    carried: Ints
    progress: Ints
