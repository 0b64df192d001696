"""From each receiver's whole flow to its paths through particular streams.

Which stream a path takes, and which it takes next, is a free choice. It is used to keep streams
plain copies of one input, and to keep cycles out of their dependencies.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.common.watch import Watch
from planner.flows.graph import ArcCosts, cheapest_flow, digraph
from planner.flows.routes import Routes
from planner.streams.streams import Path, Stream, Streams

_COST_OF_CODING = 20  # in hops
_COST_OF_NEW_STREAM = 2.0  # a hop on one that is in use costs 1, so that receivers share them
_COST_OF_LEAVING = 0.25  # a chain that exists; a little, so that it is followed among equals


def pair_paths(
    routes: Routes,
    receivers: Sequence[str],
    symbols: tuple[str, ...],
    flows: Floats,
    stream_rate: float,
    watch: Watch,
) -> Streams:
    """Build the streams for whole, acyclic flows (receivers × routes)."""
    nodes = routes.problem.indices(receivers).tolist()
    shortest_first = watch.each(np.argsort(flows @ routes.hops, kind="stable").tolist())
    pairing = _Pairing(routes, routes.problem.indices(symbols), flows.max(axis=0))
    chains = {index: pairing.add(nodes[index], flows[index] > 0) for index in shortest_first}
    used = sorted({carrier for each in chains.values() for chain in each for carrier in chain[1:]})
    number = {carrier: index for index, carrier in enumerate(used)}
    network = routes.problem.network
    by_route = {
        route: Stream.along(network, routes.arcs[route]) for route in set(pairing.route[used])
    }
    paths = {
        receiver: tuple(tuple(number[carrier] for carrier in chain[1:]) for chain in chains[index])
        for index, receiver in enumerate(receivers)
    }
    return Streams(stream_rate, symbols, tuple(by_route[r] for r in pairing.route[used]), paths)


class _Pairing:
    """The dependencies so far between *carriers*: the h symbols, then the streams."""

    def __init__(self, routes: Routes, symbols: Ints, load: Floats) -> None:
        streams = np.repeat(np.arange(len(routes)), np.rint(load).astype(np.int64))
        self.symbols = len(symbols)
        self.nodes = len(routes.problem.network.nodes)
        self.route = np.concatenate([np.full(len(symbols), -1), streams])
        self.tail = np.concatenate([symbols, routes.tail[streams]])
        self.head = np.concatenate([symbols, routes.head[streams]])
        self.fed = np.zeros(len(self.route), dtype=bool)
        self.followers: list[list[int]] = [[] for _ in self.route]

    def add(self, receiver: int, allowed: np.ndarray) -> list[Path]:
        """Lay a receiver's paths on the allowed routes, each as a symbol and then streams."""
        carriers = np.flatnonzero((self.route < 0) | allowed[self.route])
        following, leaving, entering = self._cheapest_use(receiver, carriers)
        added = self._join(leaving, entering)
        self.fed[[after for _, after in added]] = True
        following.update(added)
        chains = [[symbol] for symbol in range(self.symbols)]
        for chain in chains:
            while chain[-1] in following:
                chain.append(following[chain[-1]])
        return [tuple(chain) for chain in chains]

    def _cheapest_use(
        self, receiver: int, carriers: Ints
    ) -> tuple[dict[int, int], list[int], list[int]]:
        """Choose the carriers by a cheapest flow, in which a dependency that exists is free.

        Returns the dependencies followed, and the carriers left and entered anew at a node.
        """
        inside = np.full(len(self.route), -1)
        inside[carriers] = np.arange(len(carriers))
        known = [(a, b) for a in carriers.tolist() for b in self.followers[a] if inside[b] >= 0]
        before, after = np.array(known, dtype=np.int64).reshape(-1, 2).T
        # Each carrier is an arc of its own between a start and an end; the nodes come after those.
        start, end = 2 * np.arange(len(carriers)), 2 * np.arange(len(carriers)) + 1
        places, place = np.unique([self.tail[carriers], self.head[carriers]], return_inverse=True)
        at_tail, at_head = 2 * len(carriers) + place.reshape(2, -1)
        root = 2 * len(carriers) + len(places)
        is_symbol = carriers < self.symbols
        graph = digraph(
            root + 1,
            np.concatenate([np.where(is_symbol, root, at_tail), end, start, end[inside[before]]]),
            np.concatenate([start, at_head, end, start[inside[after]]]),
        )
        hop = np.where(self.fed[carriers], 1.0, _COST_OF_NEW_STREAM)
        mixing = _COST_OF_CODING * self.fed[carriers]
        cost = np.concatenate(
            [mixing, np.full(len(carriers), _COST_OF_LEAVING), hop, np.zeros(len(known))]
        )
        costs = ArcCosts(np.ones(len(cost)), np.zeros(len(cost)), cost, cost)
        sink = 2 * len(carriers) + int(np.searchsorted(places, receiver))
        taken = cheapest_flow(graph, costs, root, sink, float(self.symbols)) > 0.5
        entered, left, _, followed = np.split(taken, np.arange(1, 4) * len(carriers))
        if np.count_nonzero(entered & is_symbol) < self.symbols:
            raise ArithmeticError("A receiver has fewer disjoint paths than there are symbols.")
        following = dict(zip(before[followed].tolist(), after[followed].tolist(), strict=True))
        return following, carriers[left].tolist(), carriers[entered & ~is_symbol].tolist()

    def _join(self, leaving: list[int], entering: list[int]) -> list[tuple[int, int]]:
        """Pair the carriers at each node, with no cycle if possible. Gives the new dependencies."""
        waiting, added = defaultdict(list), []
        for carrier in leaving:
            waiting[self.head[carrier]].append(carrier)
        # Streams that others already depend on have the least choice, so they choose first.
        for after in sorted(entering, key=lambda carrier: not self.fed[carrier]):
            choices, downstream = waiting[self.tail[after]], self._downstream(after)
            before = next((carrier for carrier in choices if carrier not in downstream), choices[0])
            choices.remove(before)
            self.followers[before].append(after)
            added.append((before, after))
        return added

    def _downstream(self, carrier: int) -> set[int]:
        seen, stack = {carrier}, [carrier]
        while stack:
            for follower in self.followers[stack.pop()]:
                if follower not in seen:
                    seen.add(follower)
                    stack.append(follower)
        return seen
