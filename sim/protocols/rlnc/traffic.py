"""Traffic under random linear network coding, with a SimPy event for each packet."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from planner.common.arrays import Bytes
from sim.engine.links import DRAWS, offer
from sim.engine.protocol import Epoch, World
from sim.engine.records import DELIVERY, NONE
from sim.protocols.rlnc.generations import Generation, RlncEpoch

_BATCH = 1024  # deliveries that are reported together


class RlncTraffic:
    """Puts the epochs' packets on the links, and their generations in order at each receiver."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._epochs: dict[Epoch, RlncEpoch] = {}
        self._in_order: dict[tuple[int, str], deque[tuple[Epoch, Generation]]] = {}
        self._finished: dict[tuple[Generation, str], Bytes | None] = {}
        self._deliveries: list[tuple[int, ...]] = []
        self._traced = 0
        self._drawn, self._delays = world.links.channels["drawn"], world.links.channels["delay"]

    def start(self, epoch: Epoch) -> None:
        self._epochs[epoch] = RlncEpoch(self._world, self, epoch)

    def transmit(self, epoch: Epoch, arc: int, channel: int, generation: int) -> tuple[int, int]:
        links, now = self._world.links, int(self._world.clock.now)
        fate, start, end = offer(links.channels, channel, links.losses, now)
        if self._drawn[channel] == DRAWS:
            links.draw_losses(channel)
        if end > start and len(links.trace):
            links.trace[self._traced] = start, end, arc, epoch.session, NONE, generation, fate
            self._traced += 1
            if self._traced == len(links.trace):
                self.flush()
        return fate, end + int(self._delays[channel]) - now

    def expect(self, epoch: Epoch, generation: Generation) -> None:
        for receiver in epoch.sinks:
            self._in_order.setdefault((epoch.session, receiver), deque()).append(
                (epoch, generation)
            )

    def finish(
        self, epoch: Epoch, generation: Generation, node: str, decoded: Bytes | None
    ) -> None:
        self._finished[generation, node] = decoded
        line = self._in_order[epoch.session, node]
        while line and (line[0][1], node) in self._finished:
            epoch, generation = line.popleft()
            self._deliver(
                epoch, generation, epoch.sinks[node], self._finished.pop((generation, node))
            )

    def _deliver(
        self, epoch: Epoch, generation: Generation, sink: int, decoded: Bytes | None
    ) -> None:
        good, wrong, lost = 0, 0, len(generation.sent)
        if decoded is not None:
            good = int((decoded == generation.sent).all(axis=1).sum())
            wrong, lost = len(decoded) - good, 0
            if (of_file := epoch.file_rows - generation.first_symbol) > 0:
                self._world.on_payloads(sink, generation.first_symbol, decoded[:of_file])
        self._deliveries.append(
            (int(self._world.clock.now), sink, generation.born, good, wrong, lost)
        )
        if len(self._deliveries) == _BATCH:
            self.flush()

    def flush(self) -> None:
        self._world.on_deliveries(np.array(self._deliveries, dtype=DELIVERY))
        self._world.links.flush_trace(self._traced, int(self._world.clock.now))
        self._deliveries, self._traced = [], 0

    def sent(self, epoch: Epoch) -> int:
        return self._epochs[epoch].opened * epoch.timing.symbols

    def next_symbol(self, epoch: Epoch) -> int:
        return epoch.first_symbol + self.sent(epoch)

    def draining(self, epoch: Epoch) -> Mapping[int, int]:
        left = len(self._epochs[epoch].open) * epoch.period
        return dict.fromkeys(epoch.timing.load, int(self._world.clock.now) + left) if left else {}

    def counts(self, epoch: Epoch) -> Mapping[str, int]:
        return self._epochs[epoch].counts
