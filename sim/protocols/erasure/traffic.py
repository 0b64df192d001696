"""Traffic under a planned code with `redundancy`."""

import math
from dataclasses import dataclass

import numpy as np

from sim.engine.packets.storage import appended, rows, with_steps
from sim.engine.protocol import Epoch, World
from sim.engine.timing import SessionTiming
from sim.protocols.elimination import arithmetic_for, width_of
from sim.protocols.erasure.loop import KEEPER, LAYOUT, Blocks, advance
from sim.protocols.planned.estimates import carrying, planned_code
from sim.protocols.planned.traffic import PlannedTraffic


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockTiming(SessionTiming):
    """Each block is `size` generations of data, and then so many `repairs`."""

    size: int
    repairs: int


class ErasureTraffic(PlannedTraffic):
    """The planned actors, between sources that add repairs and sinks that use them."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        tables = np.zeros(0, LAYOUT), np.zeros(0, KEEPER), np.zeros(0, np.int64)
        self.blocks = self._with_scratch(*tables, size=1)

    def _with_scratch(self, *tables: np.ndarray, size: int) -> Blocks:
        field, (layouts, keepers, kept) = self.world.content.field, tables
        basis, numbers = (
            np.zeros((size, width_of(field, 2 * size)), np.uint8),
            np.zeros((2, size), np.int64),
        )
        return Blocks(
            layouts, keepers, kept, basis, numbers[0], numbers[1], arithmetic_for(field, size)
        )

    def advance(self, until: int, steps: int) -> int:
        return advance(self.core, self.flow, self.blocks, until, steps)

    def start(self, epoch: Epoch) -> None:
        timing, old = epoch.timing, self.blocks
        assert isinstance(timing, BlockTiming)
        size, length = timing.size, timing.size + timing.repairs
        whole, rest = divmod(carrying(planned_code(timing), epoch.fitting), length)
        last, last_size = divmod(max(whole * size + min(rest, size), epoch.needed, 1) - 1, size)
        last_size += 1
        # Losses vary as the root of a block's length, so a short one needs more in proportion.
        tail = last_size + math.ceil(timing.repairs * math.sqrt(last_size / size))
        self.wire_up(epoch, self.generations_for(epoch, last * length + tail))
        seed = np.random.default_rng(
            [self.world.seed, 6, epoch.session, epoch.first_symbol]
        ).integers(2**62)
        each = (timing.symbols + 1) * length
        firsts = len(old.kept) + each * np.arange(len(epoch.sinks))
        self.blocks = self._with_scratch(
            appended(old.layouts, np.array([(size, length, last, last_size, seed)], dtype=LAYOUT)),
            appended(old.keepers, rows(KEEPER, len(firsts), first=firsts)),
            appended(old.kept, np.zeros(each * len(firsts), np.int64)),
            size=max(size, len(old.pivots)),
        )
        data = size * timing.symbols
        self.core = with_steps(self.core, size + 1, data + 1, size, data * bool(epoch.file_rows))
        self.set_timers(self.first_emissions(epoch), ~self.sources(epoch))

    def symbols_in(self, epoch: Epoch, generations: int) -> int:
        size, length, last, last_size, _ = self.blocks.layouts[self.wired[epoch].row].tolist()
        block, place = divmod(carrying(planned_code(epoch.timing), generations), length)
        return min(block * size + min(place, size), last * size + last_size) * epoch.timing.symbols
