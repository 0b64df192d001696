"""Where a simulation reports: as it goes, and for each phase."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from planner.common.arrays import Bytes, Floats, Ints, Records
from sim.engine.protocol import Epoch
from sim.engine.records import NEVER


@dataclass(frozen=True)
class Taps:
    """Where a simulation reports as it goes.

    trace: takes TRANSMISSION records, in the order of their starts.
    payloads: takes a receiver, the number of a packet of the file, and decoded packets from there.
    progress: takes the share of the run that is done.
    """

    trace: Callable[[Records], None] | None = None
    payloads: Callable[[str, int, Bytes], None] | None = None
    progress: Callable[[float], None] | None = None


@dataclass
class PhaseLog:
    """What was seen in one phase, apart from the deliveries.

    steady_from: the tick from which the rates should be steady.
    epochs: each session's, once the phase's plan has taken over.
    channels: the counts of the schedule's channels; `use` is their busy share of the steady state.
    ledgers: what each session put on the links.
    buffers: the most packets that waited at each node.
    """

    steady_from: int = NEVER
    epochs: dict[str, Epoch] = field(default_factory=dict)
    channels: Records = field(default_factory=lambda: np.zeros(0))
    use: Floats = field(default_factory=lambda: np.zeros(0))
    ledgers: Records = field(default_factory=lambda: np.zeros(0))
    buffers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
