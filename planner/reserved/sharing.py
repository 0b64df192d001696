"""The rates of the free sessions, on what the kept and the pinned ones leave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from planner.decisions import SessionPlan
from planner.flows.problem import Problem, pose
from planner.flows.rates import Rates, highest_rates
from planner.network.loads import Load
from planner.network.network import Network
from planner.network.session import Session
from planner.options import PlanOptions
from planner.reserved.pinned import pin_streams
from planner.streams.streams import Streams


@dataclass(frozen=True)
class Reserved:
    """By their names: the sessions that stay as they were planned, and those on a user's paths."""

    kept: Mapping[str, SessionPlan] = field(default_factory=dict)
    pinned: Mapping[str, Streams] = field(default_factory=dict)

    @property
    def loads(self) -> list[Load]:
        """What they take of the network."""
        kept = [each.carried for each in self.kept.values()]
        return [*kept, *(streams.load for streams in self.pinned.values())]


class Shares(NamedTuple):
    """A plan for each session, and the `rates` of those that are free and get something."""

    sessions: tuple[SessionPlan, ...]
    reserved: Reserved
    rates: Rates | None


def share_around(
    network: Network, sessions: Sequence[Session], options: PlanOptions, keep: Sequence[SessionPlan]
) -> Shares:
    """Solve around the kept sessions, lay out the pinned ones, and solve again around both."""
    reserved = Reserved({each.session.name: each for each in keep})
    if network.hosts is not None:
        # Every session's members are hosts, also while only some of the sessions are being solved.
        members = tuple(node for session in sessions for node in session.members)
        network = replace(network, hosts=network.hosts + members)
    free = [session for session in sessions if session.name not in reserved.kept]
    plans, rates = _solve(network, free, options, reserved)
    if rates and (pinned := _pin(rates.served())):
        reserved = replace(reserved, pinned=pinned)
        free = [session for session in free if session.name not in pinned]
        around, rates = _solve(network, free, options, reserved)
        plans |= around
    plans |= reserved.kept
    return Shares(tuple(plans[each.name] for each in sessions), reserved, rates and rates.served())


def _solve(
    network: Network, sessions: Sequence[Session], options: PlanOptions, reserved: Reserved
) -> tuple[dict[str, SessionPlan], Rates | None]:
    problem = physical = pose(network, sessions, options.fairness)
    if reserved.loads or options.headroom:
        # A session for which nothing is left at one receiver gets nothing at all.
        problem = pose(network, sessions, options.fairness, reserved.loads, options.headroom)
        problem = problem.only(n for n, s in enumerate(problem.sessions) if s in physical.sessions)
    rates = highest_rates(problem, options.formulation) if problem.sessions else None
    plans = _rate_plans(sessions, physical, rates)
    whole = 1 - options.headroom
    return {n: replace(p, optimal_rate=p.optimal_rate / whole) for n, p in plans.items()}, rates


def _pin(rates: Rates) -> dict[str, Streams]:
    problem = rates.routes.problem
    numbers = np.flatnonzero([bool(session.paths) for session in problem.sessions])
    fixed = problem.only(numbers)
    laid = pin_streams(problem, fixed.sessions, rates.rates[numbers])
    return dict(zip(fixed.names, laid, strict=True))


def _rate_plans(
    sessions: Sequence[Session], physical: Problem, rates: Rates | None
) -> dict[str, SessionPlan]:
    reached = {session.name: set(session.receivers) for session in physical.sessions}
    plans = {}
    for each in sessions:
        cut_off = tuple(node for node in each.receivers if node not in reached.get(each.name, ()))
        plans[each.name] = SessionPlan(each, 0.0, unreachable=cut_off)
    if rates:
        for index, name in enumerate(rates.routes.problem.names):
            plans[name] = replace(
                plans[name],
                optimal_rate=float(rates.rates[index]),
                prices=rates.link_prices(index),
                limit_prices=rates.limit_prices(index),
                weakest=rates.weakest[index],
            )
    return plans
