"""Each node's part of the plan: how many packets of a generation a route sends, and after what.

Every symbol follows, for each receiver, one of that receiver's planned paths. One mixture takes a
symbol a step further for all receivers at once, so a route waits until it can serve all those that
need the most from it. Played through on paper, that gives each packet its *needs*: so many packets
of the generation from each route that leads in. A node then only has to count.

On a dependency cycle the routes would wait for one another, so one of them sends a packet early.
Generations cut across the plan's symbols in a repeating way, and each *pattern* has its own quotas.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints, Mask
from planner.common.compilation import kernel
from planner.streams.dependencies import component_labels
from planner.streams.streams import Streams
from sim.engine.packets.storage import starts
from sim.engine.records import NONE

_GOLDEN = (5**0.5 - 1) / 2


class Paths(NamedTuple):
    """Receiver k's path for planned symbol s is routes[first[k × h + s]:first[k × h + s + 1]].

    The session's n-th symbol takes the paths of `order[n % h]`. A *user* is one receiver on one
    route: `users` has one for each step of a path, and route r has those from `first_user[r]`.
    """

    order: Ints
    first: Ints
    routes: Ints
    users: Ints
    first_user: Ints


class Quotas(NamedTuple):
    """Route r sends, in pattern p, the packets from `first_packet[p × routes + r]` up to the next.

    A packet is a source's symbol alone where `plain` is not NONE. Its needs are those from
    `first_need`: so many packets from a route or, for NONE, that the node's own symbols be there.
    `chain` is the longest time from a generation's start to its last packet, waits included.
    """

    paths: Paths
    patterns: int
    first_packet: Ints
    plain: Ints
    first_need: Ints
    need_routes: Ints
    need_counts: Ints
    chain: float

    @property
    def counts(self) -> Ints:
        """Patterns × routes: the packets."""
        return np.diff(self.first_packet).reshape(self.patterns, -1)

    @property
    def on_cycle(self) -> Mask:
        """For each route, whether some of its packets wait for others of its own."""
        count = self.counts.shape[1]
        of_packet = np.repeat(np.tile(np.arange(count), self.patterns), self.counts.ravel())
        waiting, known = np.repeat(of_packet, np.diff(self.first_need)), self.need_routes != NONE
        label = component_labels(count, waiting[known], self.need_routes[known])
        return np.bincount(label)[label] > 1


def find_quotas(streams: Streams, size: int, latency: Floats) -> Quotas:
    """For generations of this size. Routes are numbered in the order of their first streams."""
    paths, symbols = _paths(streams), len(streams.symbols)
    patterns, played, chain = symbols // math.gcd(symbols, size), [], 0.0
    for pattern in range(patterns):
        planned = paths.order[(pattern * size + np.arange(size)) % symbols]
        packets, needs, time = _play(paths, planned, latency)
        played.append((packets + np.array([pattern * len(latency), 0, 0]), needs))
        chain = max(chain, time)
    lanes, plain, counts = np.concatenate([packets for packets, _ in played]).T
    needs, order = np.concatenate([needs for _, needs in played]), np.argsort(lanes, kind="stable")
    moved = np.repeat(starts(counts)[order] - starts(counts[order]), counts[order])
    routes, amounts = needs[moved + np.arange(len(needs))].T
    first_packet = np.searchsorted(lanes[order], np.arange(patterns * len(latency) + 1))
    first_need = np.append(starts(counts[order]), len(needs))
    return Quotas(paths, patterns, first_packet, plain[order], first_need, routes, amounts, chain)


def _paths(streams: Streams) -> Paths:
    numbers = {stream: number for number, stream in enumerate(dict.fromkeys(streams.streams))}
    route_of = np.array([numbers[stream] for stream in streams.streams])
    own = [path for paths in streams.paths.values() for path in paths]
    lengths, symbols = np.array([len(path) for path in own]), len(streams.symbols)
    routes = route_of[[stream for path in own for stream in path]]
    receivers = np.repeat(np.arange(len(own)) // symbols, lengths)
    pairs, users = np.unique(routes * len(streams.paths) + receivers, return_inverse=True)
    first_user = np.searchsorted(pairs // len(streams.paths), np.arange(len(numbers) + 1))
    order = np.argsort(np.arange(symbols) * _GOLDEN % 1)  # so that a generation takes all paths
    return Paths(order, np.append(starts(lengths), len(routes)), routes, users, first_user)


# What is known of a symbol on its way to one receiver, and of a user.
_STEP, _END, _NEXT, _CAME_BY, _CAME_AS = range(5)
_DUE, _HEAD, _TAIL, _RECEIVER = range(4)


@kernel
def _lacking(paths: Paths, users: Ints, route: int) -> tuple[int, bool]:
    """A user that needs the most from a route and has nothing waiting, and whether any waits."""
    most, lacking, waiting = 0, NONE, False
    for user in range(paths.first_user[route], paths.first_user[route + 1]):
        waiting |= users[user, _HEAD] != NONE
        if users[user, _DUE] > most:
            most, lacking = users[user, _DUE], NONE
        if users[user, _DUE] == most and users[user, _HEAD] == NONE:
            lacking = user
    return lacking, waiting


@kernel
def _line_up(paths: Paths, users: Ints, riders: Ints, rider: int) -> int:
    """Let a symbol wait for the next route of its path, and give that; NONE at the path's end."""
    step = riders[rider, _STEP]
    if step == riders[rider, _END]:
        return NONE
    user = paths.users[step]
    if users[user, _HEAD] == NONE:
        users[user, _HEAD] = rider
    else:
        riders[users[user, _TAIL], _NEXT] = rider
    users[user, _TAIL], riders[rider, _NEXT] = rider, NONE
    return paths.routes[step]


@kernel
def _deadlocked(paths: Paths, users: Ints, riders: Ints, size: int, early: Ints) -> int:
    """Of some routes that wait for one another, the one that loses least by sending early."""
    route, trail = NONE, np.full(len(early), NONE)
    for rider in range(len(riders)):
        if riders[rider, _STEP] < riders[rider, _END]:
            route = paths.routes[riders[rider, _STEP]]
    while route != NONE and trail[route] == NONE:
        user = _lacking(paths, users, route)[0]
        for rider in range(size * users[user, _RECEIVER], size * (users[user, _RECEIVER] + 1)):
            for step in range(riders[rider, _STEP], riders[rider, _END]):
                if paths.users[step] == user and trail[route] == NONE:
                    trail[route] = paths.routes[riders[rider, _STEP]]
        route = trail[route]
    best, least, on = route, np.inf, route
    while on != NONE:
        quota = users[paths.first_user[on] : paths.first_user[on + 1], _DUE].max()
        if (early[on] + 1) / quota < least:
            best, least = on, (early[on] + 1) / quota
        on = NONE if trail[on] == route else trail[on]
    return best


@kernel
def _play(paths: Paths, planned: Ints, latency: Floats) -> tuple[Ints, Ints, float]:
    """One generation's packets as (route, plain, needs), those needs, and when the last comes."""
    size, symbols = len(planned), len(paths.order)
    receivers = (len(paths.first) - 1) // symbols
    riders, users = np.full((receivers * size, 5), NONE), np.full((paths.first_user[-1], 4), NONE)
    users[:, _DUE], steps = 0, 0
    for rider in range(len(riders)):
        path = rider // size * symbols + planned[rider % size]
        riders[rider, _STEP], riders[rider, _END] = paths.first[path], paths.first[path + 1]
        for step in range(paths.first[path], paths.first[path + 1]):
            users[paths.users[step], _DUE] += 1
            users[paths.users[step], _RECEIVER] = rider // size
            steps += 1
    packets, needs = np.zeros((steps, 3), np.int64), np.zeros((steps, 2), np.int64)
    sent, early = np.zeros(len(latency), np.int64), np.zeros(len(latency), np.int64)
    leaves, arrives = np.zeros(len(latency)), np.zeros(len(riders))
    pending, made, needed, started = [NONE], 0, 0, 0
    while True:
        if pending:
            route = pending.pop()
            if route == NONE or _lacking(paths, users, route) != (NONE, True):
                continue
        elif started < size:
            for rider in range(started, len(riders), size):
                pending.append(_line_up(paths, users, riders, rider))
            started += 1
            continue
        else:
            route = _deadlocked(paths, users, riders, size, early)
            if route == NONE:
                return packets[:made].copy(), needs[:needed].copy(), arrives.max()
            early[route] += 1
        taken, first, plain = [0][:0], needed, size
        for user in range(paths.first_user[route], paths.first_user[route + 1]):
            rider = users[user, _HEAD]
            if rider != NONE:
                users[user, _HEAD], users[user, _DUE] = riders[rider, _NEXT], users[user, _DUE] - 1
                taken.append(rider)
                leaves[route] = max(leaves[route], arrives[rider])
        sent[route] += 1
        pending.append(route)
        for rider in taken:
            came_by, at = riders[rider, _CAME_BY], first
            plain = rider % size if came_by == NONE and plain in (size, rider % size) else NONE
            while at < needed and needs[at, 0] != came_by:
                at += 1
            needs[at, 0], needs[at, 1] = came_by, max(needs[at, 1], riders[rider, _CAME_AS])
            needed = max(needed, at + 1)
            riders[rider, _CAME_BY], riders[rider, _CAME_AS] = route, sent[route]
            riders[rider, _STEP] += 1
            arrives[rider] = leaves[route] + latency[route]
            onward = _line_up(paths, users, riders, rider)
            if onward != pending[-1]:
                pending.append(onward)
        packets[made, 0], packets[made, 1], packets[made, 2] = route, plain, needed - first
        made += 1
