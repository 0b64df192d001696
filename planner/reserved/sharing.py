"""The rates of the free sessions, on what the kept and the pinned ones leave."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats
from planner.common.errors import InputError
from planner.common.units import significant
from planner.common.watch import UNWATCHED, Watch
from planner.decisions import SessionPlan
from planner.flows.problem import Problem, pose
from planner.flows.rates import Rates, highest_rates
from planner.flows.running import Earlier
from planner.network.loads import Load
from planner.network.network import Network
from planner.network.session import Session
from planner.options import PlanOptions
from planner.streams.streams import Path, Stream, Streams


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
    gap: float


def share_around(
    network: Network,
    sessions: Sequence[Session],
    options: PlanOptions,
    keep: Sequence[SessionPlan],
    watch: Watch = UNWATCHED,
    earlier: Earlier | None = None,
) -> Shares:
    """Solve around the kept sessions, lay out the pinned ones, and solve again around both."""
    return _Sharing(options, watch, earlier or {}).around(network, sessions, keep)


@dataclass(frozen=True)
class _Sharing:
    options: PlanOptions
    watch: Watch
    earlier: Earlier

    def around(
        self, network: Network, sessions: Sequence[Session], keep: Sequence[SessionPlan]
    ) -> Shares:
        reserved = Reserved({each.session.name: each for each in keep})
        if network.hosts is not None:
            # Every session's members are hosts, also while only some sessions are being solved.
            members = tuple(node for session in sessions for node in session.members)
            network = replace(network, hosts=network.hosts + members)
        free = [session for session in sessions if session.name not in reserved.kept]
        first = self.watch.part(0.5) if any(each.paths for each in free) else self.watch
        plans, rates, gap = self._solve(network, free, reserved, first)
        if rates and (pinned := _pin(rates.served())):
            reserved = replace(reserved, pinned=pinned)
            free = [session for session in free if session.name not in pinned]
            around, rates, later_gap = self._solve(network, free, reserved, self.watch)
            plans, gap = plans | around, max(gap, later_gap)
        plans |= reserved.kept
        ordered = tuple(plans[each.name] for each in sessions)
        return Shares(ordered, reserved, rates and rates.served(), gap)

    def _solve(
        self, network: Network, sessions: Sequence[Session], reserved: Reserved, watch: Watch
    ) -> tuple[dict[str, SessionPlan], Rates | None, float]:
        """The plans hold the optimum, which ignores the headroom, and the rates keep to it."""
        if not sessions:
            return {}, None, 0.0
        fairness, headroom, loads = self.options.fairness, self.options.headroom, reserved.loads
        physical = pose(network, sessions, fairness)

        def posed(idle: float) -> Problem:
            if not (loads or idle):
                return physical
            # A session for which nothing is left at one receiver gets nothing at all.
            left = pose(network, sessions, fairness, loads, idle)
            return left.only(n for n, s in enumerate(left.sessions) if s in physical.sessions)

        twice = headroom and (loads or any(session.rate for session in sessions))
        rates = best = self._highest(posed(headroom), watch.part(0.5) if twice else watch)
        if twice:
            best = self._highest(posed(0.0), watch)
        elif headroom and rates:
            whole = [significant(rate / (1 - headroom), 11) for rate in rates.rates]
            best = replace(rates, rates=np.array(whole))
        gap = max((each.gap for each in (rates, best) if each), default=0.0)
        return _rate_plans(sessions, physical, best), rates, gap

    def _highest(self, problem: Problem, watch: Watch) -> Rates | None:
        if not problem.sessions:
            return None
        prefer_trees = self.options.minimise == "coding"
        formulation = self.options.formulation
        return highest_rates(problem, formulation, watch, self.earlier, prefer_trees)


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
                weakest=next(iter(rates.weakest[index]), None),
                tied=rates.weakest[index][1:],
            )
    return plans


def pin_streams(problem: Problem, sessions: Sequence[Session], rates: Floats) -> list[Streams]:
    """Lay out the sessions' paths, at the highest share of their rates that fits."""
    laid = [_lay_out(problem, *each) for each in zip(sessions, rates.tolist(), strict=True)]
    used = np.zeros(len(problem.capacity))
    for streams in laid:
        used += problem.arc_usage[:, list(streams.load)] @ np.array(list(streams.load.values()))
    fit = float((problem.capacity[used > 0] / used[used > 0]).min(initial=1.0))
    return [replace(streams, stream_rate=streams.stream_rate * fit) for streams in laid]


def _lay_out(problem: Problem, session: Session, rate: float) -> Streams:
    """A receiver's n-th path over a hop takes the n-th stream there, so receivers share them."""
    pinned = session.paths or {}
    parallel = defaultdict(list)
    for arc in problem.arcs.tolist():
        parallel[problem.network.ends(arc)].append(arc)
    streams: dict[tuple[tuple[str, ...], int], Stream] = {}
    numbers: dict[tuple[tuple[str, ...], int], int] = {}
    crowd: Counter[int] = Counter()

    def emptiest(ends: tuple[str, str]) -> int:
        arc = max(parallel[ends], key=lambda a: problem.width[a] / (crowd[a] + 1))
        crowd[arc] += 1
        return arc

    paths: dict[str, tuple[Path, ...]] = {}
    symbols: tuple[str, ...] = ()
    for receiver in session.receivers:
        _check(session, receiver, set(parallel))
        ordered = sorted(pinned[receiver], key=lambda nodes: session.sources.index(nodes[0]))
        starts = tuple(nodes[0] for nodes in ordered)
        if paths and starts != symbols:
            raise InputError(
                f"In session {session.name!r}, the paths of {receiver!r} start at {list(starts)}, "
                f"but those of {session.receivers[0]!r} at {list(symbols)}. "
                "Give every receiver the same number of paths from each source."
            )
        symbols, taken = starts, Counter[tuple[str, ...]]()
        own = []
        for nodes in ordered:
            path = []
            for hop in _hops(problem, nodes):
                key = hop, taken[hop]
                taken[hop] += 1
                if key not in streams:
                    numbers[key] = len(streams)
                    streams[key] = Stream.along(problem.network, [*map(emptiest, pairwise(hop))])
                path.append(numbers[key])
            own.append(tuple(path))
        paths[receiver] = tuple(own)
    return Streams(rate / len(symbols), symbols, tuple(streams.values()), paths)


def _hops(problem: Problem, nodes: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Cut a path at the nodes that can code."""
    hosts = problem.hosts
    stops = (
        np.arange(len(nodes)) if hosts is None else np.flatnonzero(hosts[problem.indices(nodes)])
    )
    return [nodes[start : end + 1] for start, end in pairwise(stops.tolist())]


def _check(session: Session, receiver: str, arcs: set[tuple[str, str]]) -> None:
    where = f"In session {session.name!r}"
    paths = (session.paths or {}).get(receiver)
    if not paths:
        raise InputError(f"{where}, {receiver!r} has no paths. Pin them for every receiver.")
    for nodes in paths:
        if not nodes or nodes[0] not in session.sources or nodes[-1] != receiver:
            raise InputError(
                f"{where}, the path {list(nodes)} must lead from a source to {receiver!r}."
            )
        for tail, head in pairwise(nodes):
            if (tail, head) not in arcs:
                raise InputError(
                    f"{where}, the path {list(nodes)} steps from {tail!r} to {head!r}, "
                    "but no link carries anything that way. Follow the network's links."
                )
