"""What it costs to carry a GB of a session."""

from typing import NamedTuple

from planner.common.units import significant
from planner.network.loads import Load
from planner.network.network import Network


class UncodedCosts(NamedTuple):
    """A GB along the cheapest path to each receiver, shared where they meet, and along one tree.

    `proven` says that no tree is cheaper.
    """

    shortest_paths: float
    best_tree: float
    proven: bool


def has_costs(network: Network) -> bool:
    """Whether every link that can carry something has a cost."""
    return all(link.cost is not None for link in network.links if link.capacity)


def cost_per_gb(network: Network, load: Load | None, rate: float | None) -> float | None:
    """Σ load × cost over the rate, or None if there is no flow or one of its links has no cost."""
    if not load or not rate:
        return None
    total = 0.0
    for arc, carried in load.items():
        if (cost := network.links[arc // 2].cost) is None:
            return None
        total += carried * cost
    return significant(total / rate, 7)
