"""What loads, in bit/s by arc, take of a network's channels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from planner.network.network import Network

Load = Mapping[int, float]


def channel_load(network: Network, load: Load) -> dict[int, float]:
    """The bit/s on each channel in use."""
    total: dict[int, float] = defaultdict(float)
    for arc, rate in load.items():
        total[network.channel(arc)] += rate
    return dict(total)


def fullness(network: Network, loads: Iterable[Load]) -> dict[int, float]:
    """For each channel in use, the share of what it can deliver that the loads take together."""
    shares: dict[int, float] = defaultdict(float)
    for load in loads:
        for arc, rate in load.items():
            link = network.links[arc // 2]
            room = link.capacity * (1 - link.loss)
            shares[network.channel(arc)] += rate / room if room else math.inf
    return dict(shares)
