"""The pricing subproblem: at given costs, bounds on what a session pays, and its cheapest flow."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from planner.common.arrays import Floats, Ints
from planner.common.watch import Watch
from planner.flows.cuts import Demand
from planner.flows.graph import NEARLY_FREE, ArcCosts
from planner.flows.prices.ascent import ascend
from planner.flows.prices.columns import CODED, Column, Delivery
from planner.flows.routes import Routes
from planner.flows.simplex import Simplex
from planner.network.session import Session


class Subproblem:
    """Routes that hold a cheapest way between any two nodes that code, at this cost of the arcs."""

    def __init__(self, routes: Routes, arc_cost: Floats) -> None:
        self.routes, self.problem = routes, routes.problem
        self.graph = routes.graph
        self.cost = arc_cost @ routes.spread

    def bound(self, session: Session) -> float:
        """At most what one unit of the session costs."""
        sources, receivers = map(self.problem.indices, (session.sources, session.receivers))
        return ascend(self.graph, self.cost, sources, np.array(session.fractions), receivers).bound

    def tree_bound(self, delivery: Delivery) -> tuple[float, Ints]:
        """At most what a tree costs, and the arcs on which a cheap one is likely to lie."""
        root, terminals = delivery.root, delivery.terminals
        ascent = ascend(self.graph, self.cost, np.array([root]), np.ones(1), terminals)
        chosen = ascent.guide(self.graph, root, terminals)
        return ascent.bound, self.routes.flat[np.repeat(chosen, np.diff(self.routes.starts))]

    def program_size(self, session: Session) -> int:
        """The number of flow variables in `cheapest_coded`."""
        part, between = self._contracted()
        return len(between) * len(np.unique(part[self.problem.indices(session.receivers)]))

    def cheapest_coded(self, session: Session, watch: Watch) -> tuple[float, Column]:
        """The least cost of one unit of the session, and a flow that has it."""
        routes, (part, between) = self.routes, self._contracted()
        shares = np.array(session.fractions)
        sinks = np.unique(part[self.problem.indices(session.receivers)])
        supply = np.zeros((len(sinks), part.max() + 1))
        supply += np.bincount(part[self.problem.indices(session.sources)], shares, supply.shape[1])
        supply[np.arange(len(sinks)), sinks] -= 1
        ends = part[routes.tail[between]], part[routes.head[between]]
        least, bought = _least_cost(*ends, self.cost[between], supply, watch)

        room = (self.cost == 0).astype(float)
        room[between] = np.maximum(room[between], np.where(bought > 1e-12, bought, 0))
        demand, load = Demand(routes, self.problem.sessions.index(session)), np.zeros(len(routes))
        for receiver in demand.receivers.tolist():
            costs = ArcCosts(room, load, NEARLY_FREE * routes.hops, routes.hops)
            load = np.maximum(load, demand.cheapest(costs, receiver))
        load = np.repeat(load, np.diff(routes.starts))
        used = load > 1e-12
        return least, Column.along(self.problem, CODED, routes.flat[used], load[used])

    def _contracted(self) -> tuple[Ints, Ints]:
        """Merge the nodes that reach one another for free, which is most where few links bind.

        Gives each node's part, and the cheapest route from each part to each other.
        """
        tail, head, free = self.routes.tail, self.routes.head, self.cost == 0
        size = len(self.problem.network.nodes)
        links = sparse.csr_array((np.ones(free.sum()), (tail[free], head[free])), (size, size))
        part = csgraph.connected_components(links, connection="strong")[1].astype(np.int64)
        between = np.flatnonzero(part[tail] != part[head])
        between = between[np.argsort(self.cost[between], kind="stable")]
        _, first = np.unique(part[tail[between]] * size + part[head[between]], return_index=True)
        return part, between[first]


def _least_cost(
    tail: Ints, head: Ints, cost: Floats, supply: Floats, watch: Watch
) -> tuple[float, Floats]:
    """min cost @ y, where each receiver has a flow f ≤ y that meets its row of `supply`."""
    (flows, nodes), count = supply.shape, len(cost)
    if not cost.any():
        return 0.0, np.ones(count)
    each = np.arange(flows * count)
    flow, route = np.divmod(each, count)
    conserved = len(each) + flow * nodes
    rows = np.concatenate([each, each, conserved + tail[route], conserved + head[route]])
    columns = np.concatenate([route, np.tile(count + each, 3)])
    entries = np.repeat([-1.0, 1.0, 1.0, -1.0], len(each)), (rows, columns)
    matrix = sparse.csc_array(entries, shape=(len(each) + supply.size, count + len(each)))
    program = Simplex(primal=False)
    program.add_rows(np.full(flows * count, -np.inf), np.zeros(flows * count))
    program.add_rows(supply.ravel(), supply.ravel())
    costs = np.concatenate([cost / cost.max(), np.zeros(flows * count)])
    program.add_columns(costs, np.full(len(costs), np.inf), matrix)
    found = program.solve(watch)
    return found.objective * cost.max(), found.values[:count]
