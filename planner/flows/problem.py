"""A network and its sessions as arrays, which is what every linear program starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from planner.arrays import Floats, Ints, Mask
from planner.network.model import Network
from planner.network.session import Session
from planner.options import Fairness

# A link with less than this share of its capacity left is full.
_SCRAP = 1e-7


@dataclass(frozen=True, eq=False)
class Problem:
    """Sessions that compete for a network. Every receiver can be reached from every source.

    `tail`, `head`, `channel` and `survival` are indexed by arc, and `capacity` by channel.
    `capacity` is what can be *delivered*: the link's own, less its losses and what is reserved.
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

    def indices(self, nodes: Sequence[str]) -> Ints:
        """The nodes' positions in the network."""
        return np.array([self.network.node_index[node] for node in nodes], dtype=np.int64)


def pose(
    network: Network,
    sessions: Sequence[Session],
    fairness: Fairness = "weighted",
    reserved: Mapping[int, float] | None = None,
) -> Problem:
    """Pose the problem, with `reserved` bit/s of each arc already taken.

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
    whole = whole.ravel() * survival
    capacity = whole.copy()
    for arc, rate in (reserved or {}).items():
        capacity[channel[arc]] -= rate
    capacity[capacity <= _SCRAP * whole] = 0.0

    tail, head = ends.ravel(), ends[:, ::-1].ravel()
    problem = Problem(network, (), fairness, tail, head, channel, survival, capacity, None)
    served = (_reachable_part(problem, session) for session in sessions)
    problem = replace(problem, sessions=tuple(each for each in served if each.receivers))
    if network.hosts is None:
        return problem
    hosts = np.zeros(len(network.nodes), dtype=bool)
    members = [node for session in sessions for node in session.members]
    hosts[problem.indices([*network.hosts, *members])] = True
    return replace(problem, hosts=hosts)


def _reachable_part(problem: Problem, session: Session) -> Session:
    size, arcs = len(problem.network.nodes), problem.arcs
    graph = csr_array((np.ones(len(arcs)), (problem.tail[arcs], problem.head[arcs])), (size, size))
    hops = csgraph.dijkstra(graph, indices=problem.indices(session.sources), unweighted=True)
    reached = np.isfinite(hops).all(axis=0)
    index = problem.network.node_index
    return replace(session, receivers=[node for node in session.receivers if reached[index[node]]])
