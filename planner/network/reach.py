"""Which receivers a session's sources can reach."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from planner.common.arrays import Ints
from planner.common.errors import InputError, some_of
from planner.network.network import Network
from planner.network.session import Session


def adjacency(network: Network, tail: Ints, head: Ints) -> csr_array:
    """The graph of these arcs."""
    size = len(network.nodes)
    return csr_array((np.ones(len(tail)), (tail, head)), (size, size))


def reached(network: Network, graph: csr_array, session: Session) -> tuple[str, ...]:
    """The receivers to which the graph leads from every source."""
    index = network.node_index
    hops = csgraph.dijkstra(graph, indices=[index[n] for n in session.sources], unweighted=True)
    finite = np.isfinite(hops).all(axis=0)
    return tuple(node for node in session.receivers if finite[index[node]])


class Reach:
    """The arcs of a network that can carry something."""

    def __init__(self, network: Network) -> None:
        index, self._network = network.node_index, network
        up = [link for link in network.links if link.capacity and link.loss < 1]
        arcs = [(index[link.tail], index[link.head]) for link in up]
        arcs += [(index[link.head], index[link.tail]) for link in up if link.duplex != "one-way"]
        self._graph = adjacency(network, *np.array(arcs, dtype=np.int64).reshape(-1, 2).T)

    def require(self, session: Session) -> None:
        """Raise an `InputError` unless the session has receivers, and all can be reached."""
        session.check_against(self._network)
        served = set(reached(self._network, self._graph, session))
        if cut_off := [repr(node) for node in session.receivers if node not in served]:
            verb = "is" if len(cut_off) == 1 else "are"
            raise InputError(
                f"In session {session.name!r}, {some_of(cut_off)} {verb} "
                f"unreachable from {some_of([repr(node) for node in session.sources])}: no path of "
                "links with capacity leads there. Add a link, or choose other receivers."
            )
        if not served:
            raise InputError(f"Session {session.name!r} has no receivers. Name at least one.")
