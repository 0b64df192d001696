"""Lags that break dependency cycles, and restarts that let a code with memory survive loss."""

import math
from collections.abc import Mapping

from planner.codes.code import Code
from planner.network.network import Network
from planner.streams.dependencies import Inputs, stream_order, strong_components, waits_for
from planner.streams.streams import Streams, Term

_LONGEST_BLOCK = 256  # steps of data between two restarts


def lagged_feeds(
    streams: Streams, latency: Mapping[int, float], period: float
) -> list[tuple[Term, ...]]:
    """The feeds, with a lag on enough dependencies to leave no cycle.

    A lag of one generation would hold the rate to one generation for each trip round the loop. So
    it spans the slowest loop, given each arc's `latency` and the `period` of a generation.
    """
    feedback = _feedback_set(streams.feeds)

    def with_lag(lag: int) -> list[tuple[Term, ...]]:
        return [
            tuple(
                term._replace(lag=lag)
                if term.kind == "stream" and (term.number, stream) in feedback
                else term
                for term in terms
            )
            for stream, terms in enumerate(streams.feeds)
        ]

    if not feedback:
        return list(streams.feeds)
    opened, label = with_lag(1), strong_components(streams.feeds)
    before, spans = waits_for(opened), [0.0] * len(opened)
    for stream in stream_order(opened):
        # One more generation a hop is the margin for jitter, and for sessions that come later.
        own = sum(latency[arc] / period + 1 for arc in streams.streams[stream].arcs)
        inside = (spans[each] for each in before[stream] if label[each] == label[stream])
        spans[stream] = own + max(inside, default=0.0)
    return with_lag(math.ceil(max(spans[earlier] for earlier, _ in feedback)))


def _feedback_set(feeds: Inputs) -> set[tuple[int, int]]:
    """The back edges of a depth-first search that follows the data from the sources."""
    followers: list[list[int]] = [[] for _ in feeds]
    for stream, before in waits_for(feeds).items():
        for earlier in before:
            followers[earlier].append(stream)
    roots = [n for n, terms in enumerate(feeds) if any(term.kind == "symbol" for term in terms)]
    feedback, seen, on_trail = set(), set(), set()
    trail = [(-1, iter(roots))]
    while trail:
        stream, untried = trail[-1]
        follower = next(untried, None)
        if follower is None:
            on_trail.discard(trail.pop()[0])
        elif follower in on_trail:
            feedback.add((stream, follower))
        elif follower not in seen:
            seen.add(follower)
            on_trail.add(follower)
            trail.append((follower, iter(followers[follower])))
    return feedback


def restart_period(code: Code, network: Network) -> int:
    """The generations after which a code should clear its memory; 0 if it never needs to.

    A lost packet circles in the memory for ever. Each restart costs a flush, so the period is the
    one at which the most data is expected to come through.
    """
    step = math.gcd(*(term.lag for terms in code.inputs for term in terms))
    arcs = (arc for stream in code.streams.streams for arc in stream.arcs)
    survival = math.prod(1 - network.links[arc // 2].loss for arc in arcs)
    if not step or survival == 1:
        return 0
    flush = code.flush // step

    def goodput(steps: int) -> float:
        return sum(survival**done for done in range(steps)) / (steps + flush)

    return (max(range(1, _LONGEST_BLOCK + 1), key=goodput) + flush) * step
