"""The planner from top to bottom: network and sessions → rates → flows → streams → codes.

Each stage takes the plan so far, and gives a new one. It may be given other options, so that one
set of flows can be rounded in several ways, or one set of streams coded in several.
"""

import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from planner.baselines.packing import Packing, pack_trees
from planner.baselines.whole_trees import round_packing
from planner.codes.assignment import assign_code
from planner.common.errors import InputError, require_choice
from planner.common.units import significant
from planner.decisions import SessionPlan
from planner.flows.bandwidth import Flows, frugal_flows
from planner.network.network import Network
from planner.network.session import Session
from planner.options import PlanOptions, Stage, uncoded
from planner.plan import Plan, Solution
from planner.reserved.sharing import share_around
from planner.streams.latency import arc_latencies
from planner.streams.rounding import round_flows
from planner.streams.streams import NO_STREAMS, Streams

_STAGES: tuple[Stage, ...] = get_args(Stage)
_DEFAULTS = PlanOptions()


def make_plan(
    network: Network,
    sessions: Session | Sequence[Session],
    options: PlanOptions = _DEFAULTS,
    *,
    stop_after: Stage = "code",
    keep: Sequence[SessionPlan] = (),
    start_from: Plan | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Plan:
    """Run the stages up to `stop_after`.

    The sessions in `keep` stay exactly as they were planned, and the others share what is left.
    """
    require_choice("stop_after", stop_after, _STAGES)
    plan = find_rates(network, sessions, options, keep=keep, start_from=start_from)
    for stage in (find_flows, round_streams, assign_codes)[: _STAGES.index(stop_after)]:
        if progress:
            progress("Planning", _STAGES.index(plan.stage) / len(_STAGES))
        plan = stage(plan)
    return plan


def find_rates(
    network: Network,
    sessions: Session | Sequence[Session],
    options: PlanOptions = _DEFAULTS,
    *,
    keep: Sequence[SessionPlan] = (),
    start_from: Plan | None = None,
) -> Plan:
    """Find the highest fair rate of each session, and the links that limit it."""
    started = time.perf_counter()
    shares = share_around(network, _checked(network, sessions), options, keep)
    timing = {"rate": time.perf_counter() - started}
    solution = Solution(shares.reserved, shares.rates)
    return Plan(network, shares.sessions, options, "rate", timing=timing, solution=solution)


def find_flows(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Find flows that carry the rates with little bandwidth, or pack trees if coding is off."""
    plan, solution = _resumed(plan, "rate", options)
    started, rates, options = time.perf_counter(), solution.rates, plan.options
    loads = {name: streams.load for name, streams in solution.reserved.pinned.items()}
    uncoded_rates: dict[str, float] = {}
    flows: Flows | Packing | None = None
    quality, warnings = "any", []
    if rates and (method := uncoded(options.method)):
        problem = rates.routes.problem
        flows, quality = pack_trees(problem, method, rates.rates), "near-least"
        for index, name in enumerate(problem.names):
            loads[name] = flows.arc_load(index)
            uncoded_rates[name] = significant(flows.rates[index], 10)
        if not flows.proven:
            warnings.append("The search for trees was cut short, so a better packing may exist.")
    elif rates:
        flows = frugal_flows(rates, options.bandwidth)
        quality = flows.quality
        loads |= zip(
            flows.routes.problem.names, map(flows.routes.arc_load, flows.load), strict=True
        )

    def with_flow(each: SessionPlan) -> SessionPlan:
        load, rate = loads.get(each.session.name, {}), uncoded_rates.get(each.session.name)
        return replace(each, load=load, uncoded_rate=rate, streams=None, code=None)

    plan = replace(plan, bandwidth=quality, solution=replace(solution, flows=flows))
    return _advanced(plan, "flows", started, with_flow, warnings)


def round_streams(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Round the flows to as few whole streams as keep `options.efficiency` of each rate."""
    plan, solution = _resumed(plan, "flows", options)
    started, options = time.perf_counter(), plan.options
    rounded, warnings = dict(solution.reserved.pinned), []
    if solution.rates and solution.flows:
        limits = options.efficiency, options.max_streams
        if isinstance(solution.flows, Packing):
            found = round_packing(solution.flows, *limits)
        else:
            found = round_flows(solution.flows, *limits)
        for name, streams in zip(solution.rates.routes.problem.names, found, strict=True):
            rounded[name] = streams
            warnings += _shortfall(plan.session(name), streams, options)

    def with_streams(each: SessionPlan) -> SessionPlan:
        return replace(each, streams=rounded.get(each.session.name, NO_STREAMS), code=None)

    return _advanced(plan, "streams", started, with_streams, warnings)


def assign_codes(plan: Plan, options: PlanOptions | None = None) -> Plan:
    """Assign each session a linear code by `options.method`."""
    if _STAGES.index(plan.stage) < _STAGES.index("streams"):
        plan = round_streams(plan, options)
    plan = replace(plan, options=options or plan.options)
    started, options = time.perf_counter(), plan.options
    streams = [each.streams or NO_STREAMS for each in plan.sessions]
    latency = arc_latencies(plan.network, streams, options.packet_size)

    def with_code(each: SessionPlan) -> SessionPlan:
        if not (each.streams and each.streams.symbols):
            return each
        rng = np.random.default_rng([options.seed, zlib.crc32(each.session.name.encode())])
        return replace(each, code=assign_code(plan.network, each.streams, latency, options, rng))

    return _advanced(plan, "code", started, with_code, [])


def _checked(network: Network, sessions: Session | Sequence[Session]) -> tuple[Session, ...]:
    sessions = (sessions,) if isinstance(sessions, Session) else tuple(sessions)
    for name, count in Counter(session.name for session in sessions).items():
        if count > 1:
            raise InputError(f"{count} sessions are named {name!r}. Give each a name of its own.")
    for session in sessions:
        session.check_against(network)
    return sessions


def _resumed(plan: Plan, stage: Stage, options: PlanOptions | None) -> tuple[Plan, Solution]:
    """The plan with `stage` behind it, done now if the plan lacks it or was loaded."""
    options = options or plan.options
    if plan.solution is None:
        sessions = [each.session for each in plan.sessions]
        return _resumed(make_plan(plan.network, sessions, options, stop_after=stage), stage, None)
    if _STAGES.index(plan.stage) < _STAGES.index(stage):
        return _resumed(find_flows(plan, options), stage, None)
    warnings = plan.warnings if plan.stage == stage else ()
    return replace(plan, options=options, warnings=warnings), plan.solution


def _advanced(
    plan: Plan,
    stage: Stage,
    started: float,
    advance: Callable[[SessionPlan], SessionPlan],
    warnings: Iterable[str],
) -> Plan:
    """The plan with a stage done for every session that is not kept."""
    kept = plan.solution.reserved.kept if plan.solution else ()
    sessions = tuple(each if each.session.name in kept else advance(each) for each in plan.sessions)
    timing = {**plan.timing, stage: time.perf_counter() - started}
    warnings = (*plan.warnings, *warnings)
    return replace(plan, sessions=sessions, stage=stage, warnings=warnings, timing=timing)


def _shortfall(plan: SessionPlan, streams: Streams, options: PlanOptions) -> list[str]:
    best = plan.uncoded_rate or plan.optimal_rate * (1 - options.headroom)
    if streams.rate >= best * options.efficiency * (1 - 1e-7):
        return []
    return [
        f"Session {plan.session.name!r} keeps {streams.rate / best:.2%} of its optimum, short of "
        f"the {options.efficiency:.2%} asked for: that is the best found within "
        f"{options.max_streams} streams. Raise coding.max_streams for more."
    ]
