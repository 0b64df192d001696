"""The first stage: the highest fair rates, and the links that limit them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from planner.common.arrays import Floats
from planner.common.units import significant
from planner.flows.by_cuts import maximise_by_cuts
from planner.flows.conceptual import maximise_literally
from planner.flows.cuts import Cuts
from planner.flows.fairness import Goal, share_fairly
from planner.flows.graph import digraph, max_flow
from planner.flows.optimum import Optimum
from planner.flows.problem import Problem
from planner.flows.routes import Routes, first_routes
from planner.network.loads import SIDES, Side
from planner.network.session import Session
from planner.options import Formulation


@dataclass(frozen=True, eq=False)
class Rates:
    """The optimal rate of each session of a problem, in bit/s.

    `allocation` (sessions × routes) carries them all. `prices` (sessions × channels) is the most
    that a session gains from each bit/s more that a channel delivers. `weakest` is the receiver
    that could get no more even if it were alone, or None where competition sets the rate.
    """

    routes: Routes
    rates: Floats
    allocation: Floats
    prices: Floats
    cuts: tuple[Cuts, ...]
    weakest: tuple[str | None, ...]

    def link_prices(self, session: int) -> dict[int, float]:
        """The same by link and its own capacity, for the links that are worth something."""
        problem = self.routes.problem
        by_channel = self.prices[session, : len(problem.tail)] * problem.survival
        by_link, links = by_channel.reshape(-1, 2).sum(axis=1), problem.network.links
        return {
            link: significant(by_link[link] * (1 - links[link].background), 9)
            for link in np.flatnonzero(by_link > 1e-9).tolist()
        }

    def limit_prices(self, session: int) -> dict[tuple[str, Side], float]:
        """The same for the nodes' limits."""
        problem = self.routes.problem
        prices = self.prices[session, len(problem.tail) :]
        return {
            (problem.network.nodes[at // 2], SIDES[at % 2]): significant(prices[at], 9)
            for at in np.flatnonzero(prices > 1e-9).tolist()
        }

    def served(self) -> Rates:
        """The same without the sessions whose rate is 0."""
        kept = np.flatnonzero(self.rates)
        if len(kept) == len(self.rates):
            return self
        return Rates(
            Routes(self.routes.problem.only(kept), self.routes.arcs),
            self.rates[kept],
            self.allocation[kept],
            self.prices[kept],
            tuple(self.cuts[index] for index in kept),
            tuple(self.weakest[index] for index in kept),
        )


def highest_rates(problem: Problem, formulation: Formulation = "cuts") -> Rates:
    """Solve cFlow, mFlow or oFlow for a problem with at least one session."""
    routes = first_routes(problem)
    cuts = tuple(Cuts(routes, session) for session in problem.sessions)
    optima: list[Optimum] = []

    def maximise(goal: Goal) -> Optimum:
        known = optima[-1].routes if optima else routes
        literal = formulation == "literal"
        optima.append(
            maximise_literally(known, goal) if literal else maximise_by_cuts(known, cuts, goal)
        )
        return optima[-1]

    ceilings, receivers = rate_ceilings(problem)
    rates, settled = share_fairly(problem, ceilings, maximise)
    prices = np.array(
        [goal.gain(index) * optimum.price for index, (goal, optimum) in enumerate(settled)]
    )
    # Twelve digits drop the solver's noise, so that 2 Mbit/s does not print as 1999999.9999.
    rates = np.array([significant(rate, 12) for rate in rates])
    alone = rates >= ceilings * (1 - 1e-7)
    weakest = tuple(node if held else None for node, held in zip(receivers, alone, strict=True))
    return Rates(optima[-1].routes, rates, optima[-1].allocation, prices, cuts, weakest)


def rate_ceilings(problem: Problem) -> tuple[Floats, tuple[str, ...]]:
    """For each session, the rate that its weakest receiver could get alone, and that receiver."""
    arcs = problem.arcs
    graph = digraph(len(problem.network.nodes), problem.tail[arcs], problem.head[arcs])
    capacity = problem.width[arcs]

    def ceiling(session: Session) -> tuple[float, str]:
        least, weakest = capacity.sum() / min(session.fractions), session.receivers[0]
        for source, share in zip(problem.indices(session.sources), session.fractions, strict=True):
            for receiver in problem.indices(session.receivers):
                if receiver != source:
                    enough = min(least * share, capacity[problem.head[arcs] == receiver].sum())
                    alone = max_flow(graph, capacity, source, receiver, enough)[0] / share
                    if alone < least * (1 - 1e-12):
                        least, weakest = alone, problem.network.nodes[receiver]
        return float(least), weakest

    rates, receivers = zip(*map(ceiling, problem.sessions), strict=True)
    return np.array(rates), receivers
