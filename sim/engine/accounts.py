"""What can become of a packet, and the records in which a run accounts for that."""

from typing import NamedTuple

from sim.engine.records import Count, Record, Row, Ticks

# A packet's fate, and so the cause of whatever is lost with it. Of two causes, the later counts.
ARRIVES = 0
DOWN = 1  # its link had failed
SWAMPED = 2  # it found a queue full, since an event had slowed the link
LOST = 3  # on a lossy link
UNSOLVED = 4  # what came did not determine it
DROPPED = 5  # it found a queue full
UNHEARD = 6  # its sender gave up, since no report came back
FATES = 7

# What a packet is for. The last three are feedback.
DATA, REPAIR, REPORT, POLL, REQUEST = range(5)
KINDS = ("data", "repair", "report", "poll", "request")


class Frame(NamedTuple):
    """A packet as the engine carries it. A number that it lacks is NONE.

    The accounts and the trace note the first five fields. The last two are its protocol's to use.
    """

    kind: int
    session: int
    stream: int
    generation: Count
    size: Count  # bytes. An erasure has none.
    buffer: int
    owner: Row
    number: int


class Delivery(Record):
    """A run of a session's symbols, usually a generation, as one receiver came by them."""

    time: Ticks
    sink: Row
    born: Ticks  # when the source had them
    first: Count  # the number of the first
    symbols: Count  # those that are neither good, wrong nor lost were not meant for it
    good: Count
    wrong: Count
    lost: Count
    cause: int  # the worst fate among the lost


class Transmission(Record):
    """A row of the trace."""

    start: Ticks
    end: Ticks
    arc: int
    session: int
    stream: int
    generation: int
    fate: int
    size: Count  # bytes
    kind: int


class Ledger(Record):
    """What one session has put on the links in a phase."""

    data: Count  # packet-hops
    repairs: Count  # packet-hops
    stale_data: Count  # of those, the ones that brought nothing new
    stale_repairs: Count
    feedback_bytes: Count
    arrived: Count  # packets at the nodes that code
    redundant: Count  # of those, the ones that brought nothing new
    late: Count  # of those, the ones that came after their node had decoded
    control_bytes: Count  # that nodes sent, even if feedback is free
    reports: Count  # that were sent
    heard: Count  # of those, the ones that came


class Memory(Record):
    """The packets that wait at a node, outside its links' queues."""

    held: Count
    peak: Count
