"""Freeing one node after another from coding, by laying again the paths that meet there."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from planner.common.watch import Watch
from planner.flows.graph import ArcCosts, cheapest_flow, digraph
from planner.streams.least_coding.slots import Chains, Slots, feeds_of, traced

_ORDERS = 6  # in which the receivers at one node are tried
_COST_OF_SLOT, _COST_OF_MIXING = 4.0, 12.0  # against 1 for following a stream that is there


def free_nodes(slots: Slots, acceptable: Callable[[Chains], bool], watch: Watch) -> Chains:
    """Chains whose coding nodes are among those at the start, until none more can be freed."""
    chains, improved = slots.start, True
    while improved:
        improved = False
        for node in sorted(coding := slots.coding_nodes(chains)):
            freed = node in coding and _without(slots, chains, node, coding - {node}, watch)
            if freed and acceptable(freed):
                chains, coding, improved = freed, slots.coding_nodes(freed), True
    return chains


def _without(slots: Slots, chains: Chains, node: int, may_code: set[int], watch: Watch) -> Chains:
    """Chains on which this node only copies; empty if none are found."""
    mixed = {
        w for w, before in feeds_of(chains).items() if len(before) > 1 and slots.tail[w] == node
    }
    moved = [name for name, own in chains.items() if not all(map(mixed.isdisjoint, own))]
    for _ in range(_ORDERS):
        laid = {name: own for name, own in chains.items() if name not in moved}
        for name in moved:
            if watch.late:
                return {}
            if not (own := _lay(slots, laid, name, may_code)):
                break
            laid[name] = own
        else:
            return laid
        if name == moved[0]:
            break
        moved.insert(0, moved.pop(moved.index(name)))  # the one that was shut out goes first
    return {}


def _lay(slots: Slots, laid: Chains, receiver: str, may_code: set[int]) -> list[list[int]]:
    """A receiver's cheapest chains that mix only where they may; empty if there are none.

    Each wire is an arc from its start to its end, and the network's nodes come after those.
    """
    feeds, count, symbols = feeds_of(laid), len(slots), slots.symbols
    wires, fed = np.arange(count), np.isin(np.arange(count), list(feeds))
    free = np.flatnonzero(~fed[symbols:])
    place = np.arange(len(free)) - np.searchsorted(slots.route[free], slots.route[free])
    fresh = symbols + free[place < slots.fitting(slots.left_by(feeds))[slots.route[free]]]
    entered = np.concatenate([fresh, np.flatnonzero(fed & np.isin(slots.tail, list(may_code)))])
    known = [(before, after) for after, each in feeds.items() for before in each]
    before, after = np.array(known, dtype=np.int64).reshape(-1, 2).T
    nodes = 2 * count
    root = nodes + len(slots.routes.problem.network.nodes)
    entry_cost = np.where(fed[entered], _COST_OF_MIXING, _COST_OF_SLOT)
    arcs = [
        (nodes + slots.tail[entered], 2 * entered, entry_cost),
        (2 * before + 1, 2 * after, np.zeros(len(known))),
        (2 * wires + 1, nodes + slots.head, np.zeros(count)),
        (np.full(symbols, root), 2 * wires[:symbols], np.zeros(symbols)),
        (2 * wires, 2 * wires + 1, np.ones(count)),
    ]
    tails, heads, cost = map(np.concatenate, zip(*arcs, strict=True))
    costs = ArcCosts(np.ones(len(cost)), np.zeros(len(cost)), cost, cost)
    graph, sink = digraph(root + 1, tails, heads), nodes + slots.sink[receiver]
    taken = cheapest_flow(graph, costs, root, sink, float(symbols)) > 0.5
    entries, follows, exits, starts, _ = np.split(taken, np.cumsum([len(a[0]) for a in arcs[:-1]]))
    if not starts.all():
        return []
    following = dict(zip(before[follows].tolist(), after[follows].tolist(), strict=True))
    waiting = defaultdict(list)
    for wire in np.flatnonzero(exits).tolist():
        waiting[slots.head[wire]].append(wire)
    following |= {waiting[slots.tail[wire]].pop(): wire for wire in entered[entries].tolist()}
    chains = traced(symbols, following)
    # Routes that share a channel were each offered all of its room.
    fits = slots.left_by({*feeds, *(wire for chain in chains for wire in chain[1:])}).min() >= 0
    return chains if fits else []
