"""Proven bounds that need no linear program: for its scale, and for what is too large to solve.

Each comes from a cut. All that a receiver gets crosses every cut between it and the source. And
each bit that any receiver takes in was sent by some host, over some link into that receiver.
"""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from planner.common.arrays import Floats, Ints
from planner.flows.graph import Digraph, digraph, max_flows
from planner.flows.problem import Problem
from planner.network.network import Network
from planner.network.session import Session

_TIED = 1e-9  # the share by which equal flows may differ
_FLOW_WORK = 20_000_000  # arcs × maximum flows: about a second. Later bounds use simpler cuts.


class RateBound(NamedTuple):
    """A rate that no method can pass, for the receivers that are not `unreachable`."""

    rate: float
    unreachable: tuple[str, ...]


class Cuts:
    """The cuts of a network whose capacities may change.

    With `lucky`, no packet is lost and no cross traffic comes, so that a bound holds for every
    single run, and not only on average. Radio links count as wires, which can only flatter them.
    """

    def __init__(self, network: Network, lucky: bool = False) -> None:
        self._network, links, self._size = network, network.links, len(network.nodes)
        index = network.node_index
        ends = np.array([(index[e.tail], index[e.head]) for e in links], np.int64).reshape(-1, 2)
        self._tail, self._head = ends.ravel(), ends[:, ::-1].ravel()
        self._delay = np.repeat([link.delay for link in links], 2)
        self._is_shared = np.array([e.duplex == "half" and not e.is_radio for e in links], bool)
        survival = 1.0 - np.array([link.losses for link in links]).ravel()
        free = np.repeat([1 - link.background for link in links], 2)
        self._usable = np.ones(len(free)) if lucky else survival * free
        self._usable[1::2] *= [link.duplex != "one-way" for link in links]
        self._usable[self._tail == self._head] = 0
        self._limits = np.full((2, self._size), np.inf)
        for node, limit in network.node_limits.items():
            both = limit.upload, limit.download
            self._limits[:, index[node]] = [np.inf if rate is None else rate for rate in both]
        self._split = _split(self._size, self._tail, self._head)
        self._work = _FLOW_WORK
        self.set_capacities(capacities_of(network))

    def set_capacities(self, capacities: Floats) -> None:
        """Give each link another capacity."""
        upload, download = self._limits
        own = np.repeat(capacities, 2) * self._usable
        self._width = np.minimum(own, np.minimum(upload[self._tail], download[self._head]))
        self._both_ways = np.where(self._is_shared, np.maximum(own[::2], own[1::2]), np.inf)
        self._out = np.minimum(np.bincount(self._tail, self._width, self._size), upload)
        self._in = np.minimum(np.bincount(self._head, self._width, self._size), download)
        self._latencies: dict[int, Floats] = {}
        self._ceilings: dict[int, Floats] = {}
        self._solved: set[tuple[int, int]] = set()

    def rate(self, session: Session, hosts: Collection[str] | None = None) -> RateBound:
        """For a session that has the network to itself. Only `hosts` copy, if they are given."""
        sources, wanted = self._numbers(session.sources), self._numbers(session.receivers)
        is_reached = np.isfinite([self.latencies(each)[wanted] for each in sources]).all(axis=0)
        cut_off = tuple(session.receivers[at] for at in np.flatnonzero(~is_reached))
        if not len(receivers := wanted[is_reached]):
            return RateBound(0.0, cut_off)
        least = min(self._in_all(session, receivers, hosts), session.rate or np.inf)
        for source, share in zip(sources.tolist(), session.fractions, strict=True):
            flows = self._flows(source, receivers[np.argsort(self._in[receivers], kind="stable")])
            least = min(least, flows[receivers].min() / share)
        return RateBound(float(least), cut_off)

    def seconds(self, session: Session, size: int) -> float:
        """Before which no method brings so many bytes to every receiver that can be reached.

        No bit comes sooner than the least latency, and then none faster than the maximum flow.
        """
        sources, wanted = self._numbers(session.sources), self._numbers(session.receivers)
        is_reached = np.isfinite([self.latencies(each)[wanted] for each in sources]).all(axis=0)
        if not len(receivers := wanted[is_reached]):
            return 0.0
        # Shares are rounded to whole packets, so any source may hold any part. Of the sources that
        # also receive, one holds at most an equal part.
        both, others = np.intersect1d(receivers, sources), np.setdiff1d(receivers, sources)
        least = 8 * size * (1 - 1 / len(both)) / self._in[both].max() if len(both) else 0.0
        if len(others):
            latency = np.min([self.latencies(each)[others] for each in sources], axis=0)
            farthest = others[np.argsort(-latency, kind="stable")]
            flows = sum(self._flows(each, farthest)[others] for each in sources.tolist())
            alone = latency + 8 * size / np.minimum(flows, self._in[others])
            least = max(least, alone.max(), 8 * size / self._in_all(session, others, None))
        return float(least)

    def latencies(self, source: int) -> Floats:
        """The least delay to each node; infinite where no path leads."""
        if source not in self._latencies:
            arcs = np.flatnonzero(self._width)
            arcs = arcs[np.argsort(self._tail[arcs], kind="stable")]
            first = np.searchsorted(self._tail[arcs], np.arange(self._size + 1))
            # Built by rows, since scipy would otherwise add up the delays of parallel links.
            rows = self._delay[arcs], self._head[arcs].astype(np.int32), first.astype(np.int32)
            graph = csr_array(rows, (self._size, self._size))
            self._latencies[source] = csgraph.dijkstra(graph, indices=source)
        return self._latencies[source]

    def _numbers(self, nodes: Collection[str]) -> Ints:
        return np.fromiter(map(self._network.node_index.__getitem__, nodes), np.int64, len(nodes))

    def _in_all(self, session: Session, receivers: Ints, hosts: Collection[str] | None) -> float:
        """The rate at which the receivers' own links, or all the hosts together, are full."""
        lacks = np.zeros(self._size)
        lacks[receivers] = 1.0
        sources = self._numbers(session.sources)
        lacks[sources] *= 1 - np.array(session.fractions)
        least = (self._in[receivers] / lacks[receivers]).min()
        if self._network.has_radios:  # one transmission may serve many
            return least
        inward = self._width * (lacks > 0)[self._head]
        links = np.minimum(inward[::2] + inward[1::2], self._both_ways).sum()
        sent = self._out.sum() if hosts is None else self._out[self._numbers(hosts)].sum()
        return min(least, min(links, sent) / lacks.sum())

    def _flows(self, source: int, receivers: Ints) -> Floats:
        """No less than the maximum flow to each node, and just that for the first `receivers`."""
        if source not in self._ceilings:
            self._ceilings[source] = np.minimum(self._in, self._out[source])
            self._ceilings[source][source] = np.inf
        ceilings, widths = self._ceilings[source], None
        for receiver in receivers[: self._work // len(self._split.edges)].tolist():
            if receiver == source or (source, receiver) in self._solved:
                continue
            if widths is None:
                widths = np.concatenate([self._width, self._out, self._in])
            self._solved.add((source, receiver))
            self._work = max(self._work - len(self._split.edges), 0)
            sink = np.array([receiver])
            (flow,), _, beyond = max_flows(self._split, widths, source, sink, ceilings[receiver])
            beyond = beyond[beyond < self._size]  # which its cut holds back too
            ceilings[beyond] = np.minimum(ceilings[beyond], flow)
        return ceilings


def _split(size: int, tail: Ints, head: Ints) -> Digraph:
    """The arcs run from exits to entrances. After them come each node's upload, then download."""
    nodes, exits, entrances = np.arange(3 * size).reshape(3, size)
    tails, heads = [exits[tail], nodes, entrances], [entrances[head], exits, nodes]
    return digraph(3 * size, np.concatenate(tails), np.concatenate(heads))


def rate_ceilings(problem: Problem) -> tuple[Floats, tuple[tuple[str, ...], ...]]:
    """For each session, the rate that its weakest receivers could get alone, and all of those."""
    arcs, size = problem.arcs, len(problem.network.nodes)
    tail, head, width = problem.tail[arcs], problem.head[arcs], problem.width[arcs]
    inflow, limits = np.bincount(head, width, size), problem.capacity[len(problem.tail) :]
    graph = (_split if len(limits) else digraph)(size, tail, head)
    limits = np.where(limits > 0, limits, width.sum())  # one of 0 has closed its arcs already
    width = np.concatenate([width, limits[::2], limits[1::2]])

    def ceiling(session: Session) -> tuple[float, tuple[str, ...]]:
        receivers, least = problem.indices(session.receivers), np.inf
        alone = np.full(len(receivers), np.inf)
        for source, share in zip(problem.indices(session.sources), session.fractions, strict=True):
            for at in np.flatnonzero(receivers != source):
                enough = min(least * share * (1 + 2 * _TIED), inflow[receivers[at]])
                (flow,), *_ = max_flows(graph, width, source, receivers[at : at + 1], enough)
                alone[at], least = min(alone[at], flow / share), min(least, flow / share)
        return float(least), tuple(compress(session.receivers, alone <= least * (1 + _TIED)))

    rates, weakest = zip(*map(ceiling, problem.sessions), strict=True)
    return np.array(rates), weakest


def capacities_of(network: Network) -> Floats:
    """Each link's."""
    return np.array([link.capacity for link in network.links], float)


def widest(networks: Sequence[Network]) -> Floats:
    """The most capacity that each link has in any of some phases."""
    distinct = {id(each.links): each for each in networks}
    found = np.zeros(len(networks[0].links))
    for each in distinct.values():
        np.maximum(found, capacities_of(each), out=found)
    return found
