"""A session's flows and cuts where a transmission has several listeners."""

from collections.abc import Iterator

import numpy as np

from planner.common.arrays import Floats, Mask
from planner.common.watch import Watch
from planner.flows.cuts import SHORT, Cut, Separator, Trial
from planner.radio.augmenting import Flow, augment, crossing, empty_flow, least_sent, widen
from planner.radio.hypergraph import Hypergraph

_TRACE = 1e-11  # of the rate: what rounding leaves of a flow that was taken back
_NESTED = 12  # cuts for one receiver in one round, each beyond the last
_ENOUGH = 150  # cuts for one session in one round, after which its other receivers wait
_ROOMY = 0.2  # a cut that is found is widened by this share of the rate more than it lacks


class RadioSeparator(Separator):
    """Tries rates by a maximum flow to each receiver."""

    def __init__(self, graph: Hypergraph, number: int) -> None:
        session, self._arcs = graph.sessions[number], graph.hyperarcs
        sources, receivers = map(graph.indices, (session.sources, session.receivers))
        size, shares = len(graph.network.nodes), np.array(session.fractions)
        super().__init__(number, size, sources, shares, receivers)
        self._waiting: list[int] = receivers.tolist()

    def crossing(self, inside: Mask) -> Floats:
        """For each hyperarc that starts inside, 1 − Π loss over its listeners outside."""
        return crossing(self._arcs, inside)

    def trial(self, sent: Floats, rate: float, watch: Watch | None = None) -> Trial:
        """Try a rate. With a `watch`, the trial ends once it is late, or has cuts enough."""
        reached, cuts = 1.0, dict[Cut, None]()
        for done, receiver in enumerate(self._waiting if rate else ()):
            if watch and (len(cuts) >= _ENOUGH or watch.late):
                self._waiting = self._waiting[done:] + self._waiting[:done]
                return Trial(0.0, [*cuts])
            flow = empty_flow(self._arcs, sent / rate, self.supply)
            inside = self._augment(flow, receiver)
            left = flow.excess[self.sources] / self.supply[self.sources]
            reached = min(reached, 1 - float(left.max()))
            cuts |= dict.fromkeys(self._nested_cuts(flow, inside, receiver))
        return Trial(max(reached, 0.0), [*cuts])

    def flows(self, sent: Floats, rate: float) -> Iterator[Floats]:
        """For each receiver, its conceptual flow on each arc, in bit/s."""
        return (flow.carried * rate for flow in self._flows(sent, rate))

    def needed(self, sent: Floats, rate: float) -> Floats:
        """The least that each hyperarc must send for those flows."""
        needed = np.zeros(len(sent))
        for flow in self._flows(sent, rate) if rate else ():
            needed = np.maximum(needed, least_sent(self._arcs, flow))
        return np.where(needed > _TRACE, needed * rate, 0.0)

    def _flows(self, sent: Floats, rate: float) -> Iterator[Flow]:
        for receiver in self.receivers.tolist():
            self._augment(flow := empty_flow(self._arcs, sent / rate, self.supply), receiver)
            yield flow

    def _nested_cuts(self, flow: Flow, inside: Mask, receiver: int) -> Iterator[Cut]:
        """The minimum cut, and then each next one once the last is widened (Koch and Martin)."""
        for _ in range(_NESTED):
            lack = flow.excess[inside].sum()
            if lack <= SHORT * self.supply[inside].sum():
                return
            yield (cut := self.cut(inside))
            widen(self._arcs, flow, cut.leaving, (lack + _ROOMY) / cut.chance.sum())
            inside = self._augment(flow, receiver)

    def _augment(self, flow: Flow, receiver: int) -> Mask:
        inside, work = augment(self._arcs, flow, receiver)
        self.work += work
        return inside
