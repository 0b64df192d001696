"""A network and its sessions as arrays, which is what every linear program starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planner.common.arrays import Floats, Ints, Mask
from planner.common.errors import InputError
from planner.common.limits import MAX_FLOW_VALUES
from planner.network.network import Network
from planner.network.reach import adjacency, reached
from planner.network.session import Session
from planner.options import Fairness

# A link with less than this share of its capacity left is full.
_SCRAP = 1e-7


@dataclass(frozen=True, eq=False)
class Problem:
    """Sessions that compete for a network. Every receiver can be reached from every source.

    `tail`, `head`, `channel` and `survival` are indexed by arc, and `capacity` by channel.
    `capacity` is what can be *delivered*: the link's own, less its losses, its cross traffic, the
    headroom and what is reserved.
    `hosts` marks the nodes that copy and code, and is None where all of them do.
    """

    network: Network
    sessions: tuple[Session, ...]
    fairness: Fairness
    tail: Ints
    head: Ints
    channel: Ints
    survival: Floats
    capacity: Floats
    hosts: Mask | None

    @cached_property
    def arcs(self) -> Ints:
        """The arcs that can carry something."""
        return np.flatnonzero((self.capacity[self.channel] > 0) & (self.tail != self.head))

    @property
    def names(self) -> list[str]:
        """The sessions' names."""
        return [session.name for session in self.sessions]

    def indices(self, nodes: Sequence[str]) -> Ints:
        """The nodes' positions in the network."""
        return np.array([self.network.node_index[node] for node in nodes], dtype=np.int64)

    def only(self, kept: Iterable[int]) -> "Problem":
        """The same network with just these sessions."""
        return replace(self, sessions=tuple(self.sessions[index] for index in kept))


def pose(
    network: Network,
    sessions: Sequence[Session],
    fairness: Fairness = "weighted",
    reserved: Iterable[Mapping[int, float]] = (),
    headroom: float = 0.0,
) -> Problem:
    """Pose the problem, with the `reserved` loads (bit/s by arc) already taken.

    Receivers that are cut off are left out, and so are sessions that then have none.
    """
    for session in sessions:
        session.check_against(network)
    links, index = network.links, network.node_index
    ends = np.array([(index[link.tail], index[link.head]) for link in links], dtype=np.int64)
    ends = ends.reshape(-1, 2)
    channel = np.array([network.channel(arc) for arc in range(2 * len(links))], dtype=np.int64)
    survival = np.repeat([1.0 - link.loss for link in links], 2)
    whole = np.array([(link.capacity, link.capacity * (link.duplex == "full")) for link in links])
    whole = whole.ravel() * survival * np.repeat([1 - link.background for link in links], 2)
    capacity = whole * (1 - headroom)
    for load in reserved:
        np.subtract.at(capacity, channel[list(load)], list(load.values()))
    capacity[capacity <= _SCRAP * whole] = 0.0

    tail, head = ends.ravel(), ends[:, ::-1].ravel()
    problem = Problem(network, (), fairness, tail, head, channel, survival, capacity, None)
    graph = adjacency(network, tail[problem.arcs], head[problem.arcs])
    served = (replace(each, receivers=reached(network, graph, each)) for each in sessions)
    problem = replace(problem, sessions=tuple(each for each in served if each.receivers))
    flow_values = len(problem.arcs) * sum(len(each.receivers) for each in problem.sessions)
    if flow_values > MAX_FLOW_VALUES:
        raise InputError(
            f"Receivers × arcs comes to {flow_values:,}, past the limit of {MAX_FLOW_VALUES:,}. "
            "Use fewer receivers or a smaller network."
        )
    if network.hosts is None:
        return problem
    hosts = np.zeros(len(network.nodes), dtype=bool)
    members = [node for session in sessions for node in session.members]
    hosts[problem.indices([*network.hosts, *members])] = True
    return replace(problem, hosts=hosts)
