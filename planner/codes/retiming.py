"""Lags that are spread along each loop, as retiming spreads the registers of a circuit.

Every stream gets a time, after the start of a generation, at which it can first send. An input
that would come later than that is taken from an earlier generation. So no symbol waits for a loop
to come round, and the lags on a loop add up to its latency, which keeps the full rate.
"""

import heapq
import math
from collections.abc import Sequence

from planner.streams.dependencies import Inputs, strong_components
from planner.streams.streams import Term

_STEPS_A_FEED = 16  # on average; finer lags would gain little, and raise the kernels' degrees


def spread_lags(feeds: Inputs, spans: Sequence[float]) -> list[tuple[Term, ...]]:
    """The feeds with their lags, given each stream's latency in generations."""
    followers: list[list[int]] = [[] for _ in feeds]
    for stream, terms in enumerate(feeds):
        for term in terms:
            if term.kind == "stream":
                followers[term.number].append(stream)
    label = strong_components(feeds).tolist()
    looping = [n for n, after in enumerate(followers) if any(label[e] == label[n] for e in after)]
    merges = sum(len(feeds[stream]) > 1 for stream in looping)
    step = math.ceil(sum(spans[stream] for stream in looping) / (_STEPS_A_FEED * merges)) or 1
    steps = [max(span / step, 1e-6) for span in spans]
    leaves = _departures(feeds, followers, label, steps)

    def lagged(term: Term, stream: int) -> Term:
        if term.kind == "symbol":
            return term
        late = leaves[term.number] + steps[term.number] - leaves[stream]
        return term._replace(lag=step * max(math.ceil(late - 1e-9), 0))

    return [tuple(lagged(term, stream) for term in terms) for stream, terms in enumerate(feeds)]


def _departures(
    feeds: Inputs, followers: Sequence[Sequence[int]], label: Sequence[int], steps: Sequence[float]
) -> dict[int, float]:
    """When each stream sends, in steps: with its earliest input, by Dijkstra's algorithm.

    On a loop it waits for the next moment that is a whole number of steps after the loop's own
    packet comes. A lag is then rounded up once a loop, and not at every merge.
    """
    heap = [(0.0, n) for n, terms in enumerate(feeds) if any(t.kind == "symbol" for t in terms)]
    leaves: dict[int, float] = {}
    phase: dict[int, float] = {}
    while heap:
        time, stream = heapq.heappop(heap)
        if stream in leaves:
            continue
        reached = [] if stream in phase else [stream]
        phase.setdefault(stream, time)
        for earlier in reached:
            for later in followers[earlier]:
                if label[later] == label[stream] and later not in phase:
                    phase[later] = phase[earlier] + steps[earlier]
                    reached.append(later)
        leaves[stream] = phase[stream] + math.ceil(time - phase[stream] - 1e-10)
        for later in followers[stream]:
            heapq.heappush(heap, (leaves[stream] + steps[stream], later))
    return leaves
