"""The planner from top to bottom: network and sessions → rates → flows → streams → codes.

Each stage takes the plan so far, and gives a new one. It may be given other options, so that one
set of flows can be rounded in several ways, or one set of streams coded in several.
"""

import time
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, get_args

import numpy as np

from planner.baselines.packing import Packing, pack_trees
from planner.baselines.whole_trees import round_packing
from planner.codes.assignment import assign_code
from planner.errors import InputError, require_choice
from planner.flows.bandwidth import Flows, frugal_flows
from planner.flows.problem import Problem, pose
from planner.flows.rates import Rates, highest_rates
from planner.network.model import Network
from planner.network.session import Session
from planner.network.units import significant
from planner.options import PlanOptions, Stage, Uncoded
from planner.plan import Plan, SessionPlan
from planner.streams.latency import arc_latencies
from planner.streams.model import NO_STREAMS, Streams
from planner.streams.pinned import pin_streams
from planner.streams.rounding import round_flows

_STAGES: tuple[Stage, ...] = get_args(Stage)
_DEFAULTS = PlanOptions()


@dataclass(frozen=True)
class _Work:
    """The solutions behind a plan, for the sessions that are neither kept nor pinned."""

    kept: frozenset[str] = frozenset()
    pinned: Mapping[str, Streams] = field(default_factory=dict)
    rates: Rates | None = None
    flows: Flows | Packing | None = None


def make_plan(
    network: Network,
    sessions: Session | Sequence[Session],
    options: PlanOptions = _DEFAULTS,
    *,
    stop_after: Stage = "code",
    keep: Sequence[SessionPlan] = (),
) -> Plan:
    """Run the stages up to `stop_after`.

    The sessions in `keep` stay exactly as they were planned, and the others share what is left.
    """
    require_choice("stop_after", stop_after, _STAGES)
    plan = find_rates(network, sessions, options, keep=keep)
    for stage in (find_flows, round_streams, assign_codes)[: _STAGES.index(stop_after)]:
        plan = stage(plan)
    return plan


def find_rates(
    network: Network,
    sessions: Session | Sequence[Session],
    options: PlanOptions = _DEFAULTS,
    *,
    keep: Sequence[SessionPlan] = (),
) -> Plan:
    """Find the highest fair rate of each session, and the links that limit it."""
    started = time.perf_counter()
    sessions = _checked(network, sessions)
    plans = {each.session.name: each for each in keep}
    kept = frozenset(plans)
    loads = [each.carried for each in keep]
    # Every session's members are hosts, also while only some of the sessions are being solved.
    members = tuple(node for session in sessions for node in session.members)
    overlay = network if network.hosts is None else replace(network, hosts=network.hosts + members)

    def solve(these: Sequence[Session]) -> tuple[Problem, Rates | None]:
        problem = physical = pose(overlay, these, options.fairness)
        if loads:
            # A session for which nothing is left at one receiver gets nothing at all.
            problem = pose(overlay, these, options.fairness, loads)
            problem = problem.only(
                n for n, s in enumerate(problem.sessions) if s in physical.sessions
            )
        rates = highest_rates(problem, options.formulation) if problem.sessions else None
        plans.update(_rate_plans(these, physical, rates))
        return problem, rates

    free = [session for session in sessions if session.name not in kept]
    problem, rates = solve(free)
    pinned = {}
    if fixed := [each for each in problem.sessions if each.paths and plans[each.name].optimal_rate]:
        optima = np.array([plans[session.name].optimal_rate for session in fixed])
        laid = zip(fixed, pin_streams(problem, fixed, optima), strict=True)
        pinned = {session.name: streams for session, streams in laid}
        loads += [streams.load for streams in pinned.values()]
        _, rates = solve([session for session in free if session.name not in pinned])
    ordered = tuple(plans[session.name] for session in sessions)
    work = _Work(kept, pinned, rates and rates.served())
    timing = {"rate": time.perf_counter() - started}
    return Plan(network, ordered, options, "rate", timing=timing, _work=work)


def find_flows(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Find flows that carry the rates with little bandwidth, or pack trees if coding is off."""
    plan = _resumed(plan, "rate", options)
    started, work, options = time.perf_counter(), cast(_Work, plan._work), plan.options
    changes: dict[str, dict[str, Any]] = {n: {"load": s.load} for n, s in work.pinned.items()}
    flows: Flows | Packing | None = None
    quality, warnings = "any", []
    if work.rates and options.method in get_args(Uncoded):
        method, problem = cast(Uncoded, options.method), work.rates.routes.problem
        flows, quality = pack_trees(problem, method, work.rates.rates), "near-least"
        for index, name in enumerate(_names(problem)):
            rate = significant(flows.rates[index], 10)
            changes[name] = {"load": flows.arc_load(index), "uncoded_rate": rate}
        if not flows.proven:
            warnings.append("The search for trees was cut short, so a better packing may exist.")
    elif work.rates:
        flows = frugal_flows(work.rates, options.bandwidth)
        quality = flows.quality
        for name, load in zip(_names(flows.routes.problem), flows.load, strict=True):
            changes[name] = {"load": flows.routes.arc_load(load)}
    plan = replace(plan, bandwidth=quality, _work=replace(work, flows=flows))
    unrounded: dict[str, Any] = {"load": {}, "uncoded_rate": None, "streams": None, "code": None}
    return _advanced(plan, "flows", started, unrounded, changes, warnings)


def round_streams(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Round the flows to as few whole streams as keep `options.efficiency` of each rate."""
    plan = _resumed(plan, "flows", options)
    started, work, options = time.perf_counter(), cast(_Work, plan._work), plan.options
    rounded, warnings = dict(work.pinned), []
    if work.rates and work.flows:
        limits = options.efficiency, options.max_streams
        if isinstance(work.flows, Packing):
            found = round_packing(work.flows, *limits)
        else:
            found = round_flows(work.flows, *limits)
        for name, streams in zip(_names(work.rates.routes.problem), found, strict=True):
            rounded[name] = streams
            warnings += _shortfall(plan.session(name), streams, options)
    changes = {name: {"streams": streams} for name, streams in rounded.items()}
    uncoded = {"streams": NO_STREAMS, "code": None}
    return _advanced(plan, "streams", started, uncoded, changes, warnings)


def assign_codes(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Assign each session a linear code by `options.method`."""
    if _STAGES.index(plan.stage) < _STAGES.index("streams"):
        plan = round_streams(plan, options)
    plan = replace(plan, options=options or plan.options)
    started, options = time.perf_counter(), plan.options
    streams = {each.session.name: each.streams or NO_STREAMS for each in plan.sessions}
    latency = arc_latencies(plan.network, streams.values(), options.packet_size)
    changes = {}
    for name, own in streams.items():
        if own.symbols and not (plan._work and name in plan._work.kept):
            rng = np.random.default_rng([options.seed, zlib.crc32(name.encode())])
            changes[name] = {"code": assign_code(plan.network, own, latency, options, rng)}
    return _advanced(plan, "code", started, {}, changes, [])


def _checked(network: Network, sessions: Session | Sequence[Session]) -> tuple[Session, ...]:
    sessions = (sessions,) if isinstance(sessions, Session) else tuple(sessions)
    for name, count in Counter(session.name for session in sessions).items():
        if count > 1:
            raise InputError(f"{count} sessions are named {name!r}. Give each a name of its own.")
    for session in sessions:
        session.check_against(network)
    return sessions


def _rate_plans(
    sessions: Sequence[Session], physical: Problem, rates: Rates | None
) -> dict[str, SessionPlan]:
    reached = {session.name: set(session.receivers) for session in physical.sessions}
    plans = {}
    for each in sessions:
        cut_off = tuple(node for node in each.receivers if node not in reached.get(each.name, ()))
        plans[each.name] = SessionPlan(each, 0.0, unreachable=cut_off)
    if rates:
        for index, name in enumerate(_names(rates.routes.problem)):
            plans[name] = replace(
                plans[name],
                optimal_rate=float(rates.rates[index]),
                prices=rates.link_prices(index),
                weakest=rates.weakest[index],
            )
    return plans


def _names(problem: Problem) -> list[str]:
    return [session.name for session in problem.sessions]


def _resumed(plan: Plan, stage: Stage, options: PlanOptions | None) -> Plan:
    """The plan with the work of `stage` behind it, done now if the plan lacks it or was loaded."""
    options = options or plan.options
    if plan._work is None:
        sessions = [each.session for each in plan.sessions]
        return make_plan(plan.network, sessions, options, stop_after=stage)
    if _STAGES.index(plan.stage) < _STAGES.index(stage):
        return find_flows(plan, options)
    return replace(plan, options=options, warnings=() if plan.stage != stage else plan.warnings)


def _advanced(
    plan: Plan,
    stage: Stage,
    started: float,
    default: Mapping[str, Any],
    changes: Mapping[str, Mapping[str, Any]],
    warnings: Iterable[str],
) -> Plan:
    kept = plan._work.kept if plan._work else ()
    sessions = tuple(
        each
        if each.session.name in kept
        else replace(each, **{**default, **changes.get(each.session.name, {})})
        for each in plan.sessions
    )
    timing = {**plan.timing, stage: time.perf_counter() - started}
    warnings = (*plan.warnings, *warnings)
    return replace(plan, sessions=sessions, stage=stage, warnings=warnings, timing=timing)


def _shortfall(plan: SessionPlan, streams: Streams, options: PlanOptions) -> list[str]:
    best = plan.optimal_rate if plan.uncoded_rate is None else plan.uncoded_rate
    if streams.rate >= best * options.efficiency * (1 - 1e-7):
        return []
    return [
        f"Session {plan.session.name!r} keeps {streams.rate / best:.2%} of its optimum, short of "
        f"the {options.efficiency:.2%} asked for: that is the best found within "
        f"{options.max_streams} streams. Raise coding.max_streams for more."
    ]
