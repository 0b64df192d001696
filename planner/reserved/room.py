"""What running streams leave of the links and of the nodes' limits."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.flows.problem import pose
from planner.network.network import Network
from planner.streams.streams import Stream

_SLACK = 1e-7  # the share by which rounding errors may overfill something


class Vacancies(NamedTuple):
    """How many more streams fit on each arc, out of each node, and into each node."""

    arcs: Floats
    uploads: Floats
    downloads: Floats


class Room:
    """Books streams against the links' channels, the uploads and the downloads, in bit/s."""

    def __init__(self, network: Network, headroom: float) -> None:
        self.network = network
        self._problem = problem = pose(network, ())
        self.tail, self.head = problem.tail, problem.head
        limits = [network.node_limits.get(node) for node in network.nodes]
        uploads = [np.inf if not each or each.upload is None else each.upload for each in limits]
        downloads = [np.inf if not e or e.download is None else e.download for e in limits]
        channels = problem.capacity[: len(problem.channel)]
        self._whole = np.concatenate([channels, uploads, downloads]) * (1 - headroom)
        self._used = np.zeros(len(self._whole))
        self._upload: Ints = len(channels) + problem.tail
        self._download: Ints = len(channels) + len(limits) + problem.head

    def try_to_take(self, streams: Sequence[Stream], rate: float) -> bool:
        """Book streams of this rate, if they fit."""
        before = self._used.copy()
        self.take(streams, rate)
        if not (fits := bool((self._used <= self._whole * (1 + _SLACK)).all())):
            self._used = before
        return fits

    def take(self, streams: Iterable[Stream], rate: float) -> None:
        """Book streams of this rate, or with a negative rate give them back."""
        survival, arcs, delivered = self._problem.survival, [], []
        for stream in streams:
            needed = rate
            for arc in reversed(stream.arcs):  # a router cannot make up for what is lost after it
                arcs.append(arc)
                delivered.append(needed)
                needed /= survival[arc] or 1.0
        np.add.at(self._used, self._problem.channel[arcs], delivered)
        np.add.at(self._used, self._download[arcs], delivered)
        np.add.at(self._used, self._upload[arcs], delivered / np.maximum(survival[arcs], _SLACK))

    def vacancies(self, rate: float, cautious: bool) -> Vacancies:
        """For streams of this rate.

        What a stream takes of an upload depends on the loss of its link. A `cautious` count assumes
        the node's worst link, and the other its best.
        """
        problem, size = self._problem, len(self.network.nodes)
        spare = np.maximum(self._whole * (1 + _SLACK / 2) - self._used, 0) / rate
        arcs = np.floor(spare[problem.channel]) * (self.tail != self.head)
        survival = np.full(size, float(cautious))
        extreme = np.minimum if cautious else np.maximum
        extreme.at(survival, self.tail[arcs > 0], problem.survival[arcs > 0])
        uploads = spare[-2 * size : -size] * np.maximum(survival, _SLACK)
        return Vacancies(arcs, np.floor(uploads), np.floor(spare[-size:]))
