"""`minimise: coding`: the same symbols at the same rate, through the fewest coding nodes found.

A session's *slots* are all the streams that it has room for. One node after another is freed from
coding, by laying again the paths that meet there. A small network then gets an integer program, in
which a *turn* d → e leads from a wire into a slot that leaves its head. For receivers t:

    minimise Σ codes(v)
    each t takes turns that form a path from every symbol to t, and enters e at most used(e) times
    takes(t, d → e) ≤ copies(d → e) + codes(v), where v is the turn's node
    Σ_d copies(d → e) ≤ used(e), and the slots that are used fit the channels

In any linear code, each receiver has such paths along coefficients other than 0. So the optimum
also bounds every code with this many symbols.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from planner.common.arrays import Floats, Ints
from planner.common.watch import UNWATCHED, Watch
from planner.flows.graph import ArcCosts, cheapest_flow, digraph
from planner.flows.routes import Routes
from planner.flows.solver import solve
from planner.streams.dependencies import find_cycle
from planner.streams.streams import Stream, Streams

# For each receiver, its paths as *wires*: the h symbols come first, and then the slots.
Chains = Mapping[str, list[list[int]]]
_ROUNDING = 1e-7
_MOST_SLOTS = 30_000  # beyond this, a session keeps to the slots that it has
_MOST_SLOTS_TO_COUNT = 100 * _MOST_SLOTS  # beyond this, even sizing the program takes seconds
_LARGEST_PROGRAM = 6_000  # variables, which the solver settles within seconds
_ORDERS = 6  # in which the receivers at one node are tried
_COST_OF_SLOT, _COST_OF_MIXING = 4.0, 12.0  # against 1 for following a stream that is there
_MOST_BRANCHES = 2000  # not a time, so that one input gives one plan


class Slots:
    """Up to `most` slots on each route, within the `room` in bit/s on each channel.

    start: the chains of the streams as they were given.
    complete: whether no other slot could be of any use.
    """

    def __init__(self, routes: Routes, streams: Streams, room: Floats, most: int) -> None:
        self.routes, self._streams, self.symbols = routes, streams, len(streams.symbols)
        self.room = room / streams.stream_rate + _ROUNDING
        index = {arcs: route for route, arcs in enumerate(routes.arcs)}
        taken = [index[stream.arcs] for stream in streams.streams]
        useful = np.minimum(self.fitting(self.room), self.symbols * len(streams.paths))
        counts = np.maximum(np.minimum(useful, most), np.bincount(taken, minlength=len(routes)))
        problem = routes.problem
        every_arc = problem.hosts is None and len(routes) == len(problem.arcs)
        self.complete = every_arc and bool((counts >= useful).all())
        self.route = np.repeat(np.arange(len(routes)), counts)
        origins = problem.indices(streams.symbols)
        self.tail = np.concatenate([origins, routes.tail[self.route]])
        self.head = np.concatenate([origins, routes.head[self.route]])
        self.sink = dict(
            zip(streams.paths, problem.indices(list(streams.paths)).tolist(), strict=True)
        )
        first, seen, wire = (self.symbols + np.cumsum(counts) - counts).tolist(), Counter[int](), []
        for route in taken:
            wire.append(first[route] + seen[route])
            seen[route] += 1
        self.start: Chains = {
            node: [[symbol, *(wire[n] for n in path)] for symbol, path in enumerate(paths)]
            for node, paths in streams.paths.items()
        }

    def __len__(self) -> int:
        return len(self.tail)

    def fitting(self, room: Floats) -> Ints:
        """How many more streams each route could take, if it alone had this room."""
        usage = self.routes.usage
        each = np.minimum.reduceat(room[usage.indices] / usage.data, usage.indptr[:-1])
        return np.floor(np.clip(each, 0, 1 << 30)).astype(np.int64)

    def left_by(self, wires: Iterable[int]) -> Floats:
        """The room, in streams, that remains on each channel beside these slots."""
        routes = self.route[np.fromiter(wires, np.int64) - self.symbols]
        return self.room - self.routes.usage @ np.bincount(routes, minlength=len(self.routes))

    def coding_nodes(self, chains: Chains) -> set[int]:
        """The nodes at which some slot has several feeds."""
        return {
            int(self.tail[wire]) for wire, before in feeds_of(chains).items() if len(before) > 1
        }

    def as_streams(self, chains: Chains) -> Streams:
        """The slots that these chains use."""
        number = {wire: at for at, wire in enumerate(sorted(feeds_of(chains)))}
        network, arcs = self.routes.problem.network, self.routes.arcs
        used = tuple(Stream.along(network, arcs[self.route[w - self.symbols]]) for w in number)
        paths = {
            node: tuple(tuple(number[wire] for wire in chain[1:]) for chain in chains[node])
            for node in self._streams.paths
        }
        return Streams(self._streams.stream_rate, self._streams.symbols, used, paths)


def feeds_of(chains: Chains) -> dict[int, set[int]]:
    """For each slot in use, the wires that come just before it."""
    feeds = defaultdict(set)
    for own in chains.values():
        for before, after in (pair for chain in own for pair in pairwise(chain)):
            feeds[after].add(before)
    return dict(feeds)


def traced(symbols: int, following: Mapping[int, int]) -> list[list[int]]:
    """One receiver's chains, from the wire that follows each."""
    chains = [[symbol] for symbol in range(symbols)]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains


def fewest_coding_nodes(
    routes: Routes, sessions: Sequence[Streams], watch: Watch = UNWATCHED
) -> list[tuple[Streams, bool]]:
    """Each session's new streams, and whether no plan with as many symbols has fewer coding nodes.

    A session moves within the room that the others leave.
    """
    routes = routes.plus(stream.arcs for streams in sessions for stream in streams.streams)
    index = {arcs: route for route, arcs in enumerate(routes.arcs)}

    def load(streams: Streams) -> Floats:
        counts = np.bincount([index[each.arcs] for each in streams.streams], minlength=len(routes))
        return routes.usage @ (streams.stream_rate * counts)

    idle, found = routes.problem.capacity - sum(map(load, sessions)), []
    for streams in sessions:
        proven = not streams.coded
        if not (proven or watch.late):
            room = np.maximum(idle, 0) + load(streams)
            streams, proven = _fewest(routes, streams, room, watch)
            idle = room - load(streams)
        # The other sessions might have made way.
        found.append((streams, not streams.coded or (proven and len(sessions) == 1)))
    return found


def _fewest(routes: Routes, streams: Streams, room: Floats, watch: Watch) -> tuple[Streams, bool]:
    symbols = len(streams.symbols)
    slots = Slots(routes, streams, room, symbols if symbols * len(routes) <= _MOST_SLOTS else 0)
    was_cyclic = bool(find_cycle(feeds_of(slots.start)))

    def acceptable(chains: Chains) -> bool:
        """A new dependency cycle would cost memory and delay, and rule out `lif`."""
        return was_cyclic or not find_cycle(feeds_of(chains))

    chains = free_nodes(slots, acceptable, watch)
    streams, count = slots.as_streams(chains), len(slots.coding_nodes(chains))
    for most in (symbols * len(streams.paths), symbols, 0):
        if not count or watch.late or most * len(routes) > _MOST_SLOTS_TO_COUNT:
            continue
        if size_of(slots := Slots(routes, streams, room, most)) <= _LARGEST_PROGRAM:
            better, optimal = fewer_than(slots, count, watch)
            if not acceptable(better):
                break
            return slots.as_streams(better) if better else streams, optimal and slots.complete
    return streams, False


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


def size_of(slots: Slots) -> int:
    """The number of turns, over all the receivers."""
    nodes = len(slots.routes.problem.network.nodes)
    entering = np.bincount(slots.head, minlength=nodes)
    return len(slots.sink) * int(entering[slots.tail[slots.symbols :]].sum())


def fewer_than(slots: Slots, count: int, watch: Watch) -> tuple[Chains, bool]:
    """Chains with under `count` coding nodes, if any are found; and whether none are better."""
    symbols, wires, nodes = slots.symbols, len(slots), len(slots.routes.problem.network.nodes)
    into_slot = _incidence(slots.tail[symbols:], nodes)
    before, slot = (_incidence(slots.head, nodes).T @ into_slot).nonzero()
    entering, leaving = _incidence(slot, wires - symbols), _incidence(before, wires)
    codes, copies = cp.Variable(nodes, boolean=True), cp.Variable(len(slot), boolean=True)
    used = cp.Variable(wires - symbols, boolean=True)
    takes = {receiver: cp.Variable(len(slot), boolean=True) for receiver in slots.sink}
    rules = [
        cp.sum(codes) <= count - 1,
        entering @ copies <= used,
        slots.routes.usage @ _incidence(slots.route, len(slots.routes)) @ used <= slots.room,
    ]
    if len(twins := np.flatnonzero(np.diff(slots.route) == 0)):
        rules.append(used[twins] >= used[twins + 1])  # a route's slots are all alike
    for receiver, own in takes.items():
        ending = cp.hstack([np.ones(symbols), entering @ own]) - leaving @ own
        rules += [
            ending >= 0,
            ending <= (slots.head == slots.sink[receiver]),
            entering @ own <= used,
            own <= copies + codes[slots.head[before]],
        ]
    program = cp.Problem(cp.Minimize(cp.sum(codes)), rules)
    optimal = solve(program, watch, mip_max_nodes=_MOST_BRANCHES, mip_rel_gap=0.0)
    if program.status == cp.INFEASIBLE:
        return {}, True
    # At a limit the solver may fill in values that are no solution.
    if codes.value is None or any(np.max(rule.violation()) > 1e-5 for rule in rules):
        return {}, False
    chosen = {receiver: np.asarray(own.value) > 0.5 for receiver, own in takes.items()}
    return {
        receiver: traced(symbols, dict(np.column_stack([before, symbols + slot])[own].tolist()))
        for receiver, own in chosen.items()
    }, optimal


def _incidence(rows: Ints, height: int) -> csr_array:
    """A matrix with a single 1 in each column, in these rows."""
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(height, len(rows)))
