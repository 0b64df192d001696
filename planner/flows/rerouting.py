"""Frugal flows without a linear program.

One receiver at a time takes its cheapest flow, for which what the others already use is nearly
free. Every step keeps the whole feasible, and whole-numbered if it was.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from planner.common.arrays import Floats
from planner.flows.allocation import spare_capacity
from planner.flows.demand import Demand
from planner.flows.graph import Tariff
from planner.flows.routes import Routes

NEARLY_FREE = 1 / 64  # not 0, so that no flow wanders or circles


def reroute(
    routes: Routes,
    cost: Floats,
    demands: Sequence[Demand],
    allocation: Floats,
    unit: Floats,
    discounts: Sequence[float],
    whole_guide: Floats | None = None,
) -> Iterator[list[Floats]]:
    """Yield each session's flows (receivers × routes) after every pass.

    `allocation` must carry the demands; session s counts both in `unit[s]` bit/s. A pass's
    discount is the share of its `cost` that a route still has where other receivers use it.
    With a `whole_guide`, flows stay whole numbers, and the first pass treats that load as in use.
    """
    flows = [np.zeros((len(demand.receivers), len(routes))) for demand in demands]
    load = allocation.copy()
    # Routes over several links could all claim the same spare capacity, so only single arcs may.
    may_grow = routes.hops == 1
    # So could the arcs of a node that has a limit, and each gets a part of what is left of that.
    claims = np.maximum(routes.usage @ may_grow, 1.0)
    claims[: len(routes.problem.tail)] = 1.0
    for number, discount in enumerate(discounts):
        for session, demand in enumerate(demands):
            own = flows[session]
            earlier, later = np.zeros(len(routes)), np.maximum.accumulate(own[:0:-1])[::-1]
            for index, receiver in enumerate(demand.receivers.tolist()):
                shared = np.maximum(earlier, later[index] if index < len(later) else 0)
                room = load[session].copy()
                if number > 0:
                    load[session] = np.where(may_grow, shared, room)
                    spare = spare_capacity(routes, load * unit[:, None])
                    growth = may_grow * routes.least(spare / claims) / unit[session]
                    growth = growth if whole_guide is None else np.floor(growth + 1e-9)
                    room = np.maximum(room, load[session] + growth)
                elif whole_guide is not None:
                    shared = np.maximum(shared, whole_guide[session])
                tariff = Tariff(room, shared, discount * cost, cost)
                own[index] = demand.cheapest(tariff, receiver)
                earlier = np.maximum(earlier, own[index])
                if number > 0:
                    load[session] = np.maximum(shared, own[index])
            load[session] = earlier
        yield flows


def load_of(flows: Sequence[Floats]) -> Floats:
    """Sessions × routes: a session's load is the largest of its conceptual flows."""
    return np.array([own.max(axis=0) for own in flows])
