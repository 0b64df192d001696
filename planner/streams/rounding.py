"""Rounding coded flows to whole streams, for all sessions at once."""

import numpy as np

from planner.common.arrays import Floats
from planner.flows.allocation import nearest_program, share_out
from planner.flows.bandwidth import Flows
from planner.flows.cuts import CutSystem, cut_system
from planner.flows.demand import Demand
from planner.flows.rerouting import NEARLY_FREE, load_of, reroute
from planner.flows.solver import solve
from planner.streams.pairing import pair_paths
from planner.streams.search import MIP_OPTIONS, Granularity, StreamSearch
from planner.streams.streams import Streams
from planner.streams.symbols import symbol_nodes

_MAX_ROUNDS = 30
_MOST_FREE_PAIRS = 500  # a larger integer program keeps to what its relaxation uses


def round_flows(flows: Flows, efficiency: float, max_streams: int) -> list[Streams]:
    """Give each session streams that fit together and keep `efficiency` of its rate."""
    routes, slots = flows.routes, _Slots(flows)
    sessions = routes.problem.sessions
    search = StreamSearch(routes.problem, flows.rates.rates, slots.fit, slots.plausible)
    granularity, allocation = search.fewest(efficiency, max_streams)

    demands = [
        Demand(routes, session, counts.astype(float))
        for session, counts in zip(sessions, granularity.counts, strict=True)
    ]
    guide = slots.rounded_up(granularity)
    *_, whole = reroute(
        routes, demands, allocation, granularity.stream_rates, [NEARLY_FREE] * 3, guide
    )
    used = routes.usage @ (granularity.stream_rates @ load_of(whole))
    stream_rates = search.final_stream_rates(granularity, used).tolist()
    return [
        pair_paths(routes, session.receivers, symbol_nodes(session, counts), own, stream_rate)
        for session, counts, own, stream_rate in zip(
            sessions, granularity.counts, whole, stream_rates, strict=True
        )
    ]


class _Slots:
    """Finds whole allocations, in streams, by cut generation around the fractional flows."""

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self.routes = flows.routes
        self.capacity = flows.routes.problem.capacity
        self.cuts = [each.copy() for each in flows.rates.cuts]

    def usable(self, granularity: Granularity) -> Floats:
        # On a lossy route of several links, a stream takes more than one slot.
        whole = np.allclose(self.routes.usage.data, 1, rtol=1e-12, atol=0)
        return granularity.usable(self.capacity) if whole else self.capacity

    def rounded_up(self, granularity: Granularity) -> Floats:
        """An allocation that carries the symbols, but may not fit."""
        totals = np.array([counts.sum() for counts in granularity.counts])
        return np.ceil(self.flows.load * (totals / self.flows.rates.rates)[:, None] - 1e-6) + 0.0

    def plausible(self, granularity: Granularity) -> bool:
        """Whether the links' prices and the known cuts leave any hope."""
        prices = self.flows.rates.prices
        if (
            prices @ self.usable(granularity)
            < granularity.share * (1 - 1e-6) * prices @ self.capacity
        ).any():
            return False
        widths = self.routes.least(self.capacity)
        return all(
            (each.leaving(self.routes) @ np.floor(widths / size + 1e-7) >= each.needs(counts)).all()
            for each, counts, size in zip(
                self.cuts, granularity.counts, granularity.stream_rates, strict=True
            )
        )

    def fit(self, granularity: Granularity) -> Floats | None:
        """An allocation on which every receiver's maximum flow has all the symbols."""
        usable, target = self.usable(granularity), self.rounded_up(granularity)
        unit = granularity.stream_rates[:, None]
        for _ in range(_MAX_ROUNDS):
            system = cut_system(
                self.routes, self.cuts, granularity.stream_rates, usable, target > 0
            )
            sessions = list(zip(self.cuts, granularity.counts, strict=True))
            needs = np.concatenate([each.needs(counts) for each, counts in sessions])
            if (allocation := _nearest_whole(system, needs, target)) is None:
                return None
            everyone = np.ones(target.shape, dtype=bool)
            allocation += np.floor(share_out(self.routes, allocation * unit, everyone) / unit)
            added = sum(
                each.add_violated(self.routes, room, counts)
                for (each, counts), room in zip(sessions, allocation, strict=True)
            )
            if not added:
                return allocation
        return None


def _nearest_whole(system: CutSystem, needs: Floats, target: Floats) -> Floats | None:
    """A whole allocation near the target that meets the known cuts, if the solver finds one."""
    if len(system.pairs) > _MOST_FREE_PAIRS:
        program, relaxed = nearest_program(system, needs, target)
        if not solve(program):
            return None
        system = system.only((relaxed.value > 1e-9) | (target.ravel()[system.pairs] > 0))
    program, nearest = nearest_program(system, needs, target, whole=True)
    if not solve(program, **MIP_OPTIONS):
        return None
    allocation = np.zeros(target.shape)
    allocation.flat[system.pairs] = np.rint(nearest.value)
    return allocation
