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
from sim.engine.randomness import GOLDEN
from sim.engine.records import NONE, Count, Record, Row, Table, starts


class Paths(NamedTuple):
    """Receiver k's path for planned symbol s is routes[first[k × h + s]:first[k × h + s + 1]].

    The session's n-th symbol takes the paths of `order[n % h]`. A *claim* is one receiver's on one
    route: `claims` has one for each step of a path, and route r has those from `first_claim[r]`.
    """

    order: Ints
    first: Ints
    routes: Ints
    claims: Ints
    first_claim: Ints


class Quotas(NamedTuple):
    """Route r sends, in pattern p, the packets from `first_packet[p × routes + r]` up to the next.

    A packet is one symbol alone where `plain` is not NONE. Its needs are those from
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
        blank = Claim.table(paths.first_claim[-1]), Journey.table(len(streams.paths) * size)
        packets, needs, time = _play(paths, planned, latency, *blank)
        played.append((packets + np.array([pattern * len(latency), 0, 0]), needs))
        chain = max(chain, time)
    quotas, plain, counts = np.concatenate([packets for packets, _ in played]).T
    needs, order = np.concatenate([needs for _, needs in played]), np.argsort(quotas, kind="stable")
    moved = np.repeat(starts(counts)[order] - starts(counts[order]), counts[order])
    routes, amounts = needs[moved + np.arange(len(needs))].T
    first_packet = np.searchsorted(quotas[order], np.arange(patterns * len(latency) + 1))
    first_need = np.append(starts(counts[order]), len(needs))
    return Quotas(paths, patterns, first_packet, plain[order], first_need, routes, amounts, chain)


def _paths(streams: Streams) -> Paths:
    numbers = {stream: number for number, stream in enumerate(dict.fromkeys(streams.streams))}
    route_of = np.array([numbers[stream] for stream in streams.streams])
    own = [path for paths in streams.paths.values() for path in paths]
    lengths, symbols = np.array([len(path) for path in own]), len(streams.symbols)
    routes = route_of[[stream for path in own for stream in path]]
    receivers = np.repeat(np.arange(len(own)) // symbols, lengths)
    pairs, claims = np.unique(routes * len(streams.paths) + receivers, return_inverse=True)
    first_claim = np.searchsorted(pairs // len(streams.paths), np.arange(len(numbers) + 1))
    order = np.argsort(np.arange(symbols) * GOLDEN % 1)  # so that a generation takes all paths
    return Paths(order, np.append(starts(lengths), len(routes)), routes, claims, first_claim)


class Journey(Record):
    """One symbol on its way to one receiver."""

    step: Row  # of the paths, that it takes next
    end: Row
    next: Row = NONE  # in its claim's line
    is_mixed: bool  # whether it has shared a packet with another symbol
    came_by: Row = NONE  # the route
    came_as: Count = NONE  # that route's packets up to the one that brought it


class Claim(Record):
    """What one receiver wants of one route."""

    receiver: Row
    due: Count  # packets
    head: Row = NONE  # of the line of journeys that wait for the route
    tail: Row = NONE


@kernel
def _lacking(paths: Paths, claims: Table[Claim], route: int) -> tuple[int, bool]:
    """A claim that needs the most from a route and has nothing waiting, and whether any waits."""
    most, lacking, waiting = 0, NONE, False
    for claim in range(paths.first_claim[route], paths.first_claim[route + 1]):
        waiting |= claims[claim].head != NONE
        if claims[claim].due > most:
            most, lacking = claims[claim].due, NONE
        if claims[claim].due == most and claims[claim].head == NONE:
            lacking = claim
    return lacking, waiting


@kernel
def _line_up(paths: Paths, claims: Table[Claim], journeys: Table[Journey], journey: int) -> int:
    """Let a symbol wait for the next route of its path, and give that; NONE at the path's end."""
    step = journeys[journey].step
    if step == journeys[journey].end:
        return NONE
    claim = paths.claims[step]
    if claims[claim].head == NONE:
        claims[claim].head = journey
    else:
        journeys[claims[claim].tail].next = journey
    claims[claim].tail, journeys[journey].next = journey, NONE
    return paths.routes[step]


@kernel
def _deadlocked(
    paths: Paths, claims: Table[Claim], journeys: Table[Journey], size: int, early: Ints
) -> int:
    """Of some routes that wait for one another, the one that loses least by sending early."""
    route, trail = NONE, np.full(len(early), NONE)
    for journey in range(len(journeys)):
        if journeys[journey].step < journeys[journey].end:
            route = paths.routes[journeys[journey].step]
    while route != NONE and trail[route] == NONE:
        claim = _lacking(paths, claims, route)[0]
        for journey in range(size * claims[claim].receiver, size * (claims[claim].receiver + 1)):
            for step in range(journeys[journey].step, journeys[journey].end):
                if paths.claims[step] == claim and trail[route] == NONE:
                    trail[route] = paths.routes[journeys[journey].step]
        route = trail[route]
    best, least, on = route, np.inf, route
    while on != NONE:
        quota = 0
        for claim in range(paths.first_claim[on], paths.first_claim[on + 1]):
            quota = max(quota, claims[claim].due)
        if (early[on] + 1) / quota < least:
            best, least = on, (early[on] + 1) / quota
        on = NONE if trail[on] == route else trail[on]
    return best


@kernel
def _play(
    paths: Paths, planned: Ints, latency: Floats, claims: Table[Claim], journeys: Table[Journey]
) -> tuple[Ints, Ints, float]:
    """One generation's packets as (route, plain, needs), those needs, and when the last comes."""
    size, symbols = len(planned), len(paths.order)
    steps = 0
    for journey in range(len(journeys)):
        path = journey // size * symbols + planned[journey % size]
        journeys[journey].step, journeys[journey].end = paths.first[path], paths.first[path + 1]
        for step in range(paths.first[path], paths.first[path + 1]):
            claims[paths.claims[step]].due += 1
            claims[paths.claims[step]].receiver = journey // size
            steps += 1
    packets, needs = np.zeros((steps, 3), np.int64), np.zeros((steps, 2), np.int64)
    sent, early = np.zeros(len(latency), np.int64), np.zeros(len(latency), np.int64)
    leaves, arrives = np.zeros(len(latency)), np.zeros(len(journeys))
    pending, made, needed, started = [NONE], 0, 0, 0
    while True:
        if pending:
            route = pending.pop()
            if route == NONE or _lacking(paths, claims, route) != (NONE, True):
                continue
        elif started < size:
            for journey in range(started, len(journeys), size):
                pending.append(_line_up(paths, claims, journeys, journey))
            started += 1
            continue
        else:
            route = _deadlocked(paths, claims, journeys, size, early)
            if route == NONE:
                return packets[:made].copy(), needs[:needed].copy(), arrives.max()
            early[route] += 1
        taken, first, plain = [0][:0], needed, size
        for claim in range(paths.first_claim[route], paths.first_claim[route + 1]):
            journey = claims[claim].head
            if journey != NONE:
                claims[claim].head, claims[claim].due = (
                    journeys[journey].next,
                    claims[claim].due - 1,
                )
                taken.append(journey)
                leaves[route] = max(leaves[route], arrives[journey])
        for journey in taken:
            is_alone = not journeys[journey].is_mixed and plain in (size, journey % size)
            plain = journey % size if is_alone else NONE
        sent[route] += 1
        pending.append(route)
        for journey in taken:
            came_by, at = journeys[journey].came_by, first
            journeys[journey].is_mixed = plain == NONE
            while at < needed and needs[at, 0] != came_by:
                at += 1
            needs[at, 0], needs[at, 1] = came_by, max(needs[at, 1], journeys[journey].came_as)
            needed = max(needed, at + 1)
            journeys[journey].came_by, journeys[journey].came_as = route, sent[route]
            journeys[journey].step += 1
            arrives[journey] = leaves[route] + latency[route]
            onward = _line_up(paths, claims, journeys, journey)
            if onward != pending[-1]:
                pending.append(onward)
        packets[made, 0], packets[made, 1], packets[made, 2] = route, plain, needed - first
        made += 1
