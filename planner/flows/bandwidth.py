"""The second stage: flows that carry the optimal rates with little bandwidth, cost or delay.

The exact program has a variable for each receiver and arc, and is far slower than finding the rate.
Rates that came with columns go on with those, and the others with cuts.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.common.arrays import Floats
from planner.common.watch import UNWATCHED, OutOfTime, Watch
from planner.flows.cutting import Allocation, CutSearch, Medium, Patience
from planner.flows.prices.columns import Mix, as_allocation, only_trees
from planner.flows.prices.master import ColumnGeneration, MasterOptimum, StoppingRule
from planner.flows.prices.pricing import Pricer
from planner.flows.rates import SECONDS_TO_STATE, SMALL, Rates
from planner.flows.routes import Routes, first_routes
from planner.flows.running import Moving, arc_weights
from planner.options import Bandwidth, Minimise

# Sizes are in receivers × arcs. Cost and delay were asked for by name, and get more effort.
_EXACT_WHEN_NAMED = 40_000  # for which the paper's program takes some tens of seconds
_CUT_WORK, _CUT_WORK_WHEN_NAMED = 1e8, 2e9  # about two seconds, and half a minute
# Rounds of pricing. The first few gain most, and the last per cent takes a hundred.
_LEAST_ROUNDS, _FEW_ROUNDS, _MOST_ROUNDS = 3, 10, 120
_ROUNDS_WHEN_RUNNING = 4  # since the running trees are most of the answer
_WHEN_NAMED = StoppingRule(4 * _MOST_ROUNDS, 10 * _EXACT_WHEN_NAMED)  # about a minute
_SLOW_GAIN = 3e-4  # a round, as a share of the cost
_ARCS_SEARCHED = 4_000_000  # over all the sessions and rounds
_CLOSED = 1e-6  # a gap that counts as none
_DUST = 1e-7  # of a rate: five times what the programs leave spare, and so may send astray
_NOT_WORTH_CODING = 2e-3  # a saving, as a share of the cost

Quality = Literal["least", "near-least", "any"]


@dataclass(frozen=True, eq=False)
class Flows:
    """Each session's load (sessions × routes, bit/s) on the part of the network worth using.

    `gap` is the share of Σ weight × load that may be more than the least, where that is proven.
    `mixes` carry the same rates, by trees as far as can be, and are where rounding starts.
    `strict` says that rounding too must keep near that sum.
    `moving` is what it costs to move the traffic that runs, if any does.
    """

    rates: Rates
    routes: Routes
    load: Floats
    quality: Quality
    weight: Floats
    gap: float | None = None
    mixes: tuple[Mix, ...] = ()
    strict: bool = False
    moving: Moving | None = None

    @property
    def cost(self) -> float:
        """Σ weight × load."""
        return float(self.weight @ self.routes.spread @ self.load.sum(axis=0))

    def steering(self, session: int | None = None) -> Floats:
        """The weights for a search, which are lower where this session runs, or any."""
        return self.moving.discounted(self.weight, session) if self.moving else self.weight


def ties_only(bandwidth: Bandwidth, minimise: Minimise) -> bool:
    """Whether the least was asked for by name, so that running traffic only breaks ties."""
    return bandwidth == "least" or minimise in ("cost", "delay")


def frugal_flows(
    rates: Rates,
    bandwidth: Bandwidth = "auto",
    minimise: Minimise = "bandwidth",
    watch: Watch = UNWATCHED,
) -> Flows:
    """Find flows for rates that are all above 0."""
    problem, named = rates.routes.problem, minimise in ("cost", "delay")
    weight = arc_weights(problem.network, minimise)
    moving = Moving.of(problem, rates.earlier, weight, ties_only(bandwidth, minimise))
    steady = bool(moving) and not ties_only(bandwidth, minimise)  # at some cost in bandwidth
    flows = Flows(
        rates, rates.routes, rates.allocation, "any", weight, None, rates.mixes, named, moving
    )
    exact = bandwidth == "least" or (
        bandwidth == "auto" and (named or problem.flow_values <= SMALL)
    )
    with suppress(OutOfTime):
        if not rates.mixes:
            affordable = bandwidth == "least" or problem.flow_values <= _EXACT_WHEN_NAMED
            least = _literally(flows, rates.routes, watch) if exact and affordable else None
            flows = least or _by_cuts(flows, bandwidth, watch)
        elif bandwidth != "any":
            keeps_trees = minimise == "coding" and all(map(only_trees, rates.mixes))
            exact = exact and not (keeps_trees or steady)
            flows = _by_prices(flows, exact, bandwidth == "least", watch)
    if steady and flows.quality == "least":
        flows = replace(flows, quality="near-least", gap=None)
    if named and flows.gap != 0:
        flows = replace(flows, gap=min(flows.gap or 1.0, _gap_without_prices(flows)))
    if bandwidth in ("auto", "least") and flows.gap is not None and flows.gap <= _CLOSED:
        flows = replace(flows, quality="least", gap=0.0)
    return replace(flows, load=np.where(flows.load > _DUST * rates.rates[:, None], flows.load, 0.0))


def _by_prices(flows: Flows, exact: bool, at_any_effort: bool, watch: Watch) -> Flows:
    problem, rates, weight = flows.routes.problem, flows.rates.rates, flows.weight
    known = [(session, column) for session, mix in enumerate(flows.mixes) for column in mix]
    pricer = Pricer(problem)
    generation = ColumnGeneration(
        pricer, rates, [*known, *pricer.adapted(flows.rates.earlier)], watch
    )
    small, searched = problem.flow_values <= SMALL, len(problem.arcs) * len(rates)
    rounds = min(max(_ARCS_SEARCHED // searched, _LEAST_ROUNDS), _MOST_ROUNDS)
    if flows.rates.earlier or (small and exact):  # most of the work is done, or is still to come
        rounds = min(rounds, _ROUNDS_WHEN_RUNNING if flows.moving else _FEW_ROUNDS)

    def carried_by(optimum: MasterOptimum, gap: float) -> Flows:
        mixes = optimum.mixes
        routes, load = as_allocation(first_routes(problem) if small else Routes(problem, ()), mixes)
        return replace(flows, routes=routes, load=load, quality="near-least", gap=gap, mixes=mixes)

    quick = carried_by(
        *generation.cheapest(rates, weight, StoppingRule(rounds, 0, _SLOW_GAIN), flows.moving)
    )
    if not exact or (quick.gap or 0) <= _CLOSED:
        return quick
    if small:
        least = _literally(replace(quick, mixes=()), quick.routes, watch) or quick
    elif watch.late:
        return quick
    else:
        stop = StoppingRule() if at_any_effort else _WHEN_NAMED
        optimum, gap = generation.cheapest(rates, weight, stop, flows.moving)
        least = carried_by(optimum, min(gap, quick.gap or 1.0))
    worth_it = flows.strict and least.cost < quick.cost * (1 - _NOT_WORTH_CODING)
    return least if worth_it else replace(least, mixes=quick.mixes)


def _literally(flows: Flows, routes: Routes, watch: Watch) -> Flows | None:
    """The paper's second program on these routes, if there is time."""
    receivers = sum(len(each.receivers) for each in routes.problem.sessions)
    with suppress(OutOfTime):
        watch.require_time(SECONDS_TO_STATE * receivers * len(routes))
        from planner.flows.conceptual import least_cost  # cvxpy is slow to import

        routes, load = least_cost(routes, flows.rates.rates, flows.weight, watch, flows.moving)
        return replace(flows, routes=routes, load=load, quality="least", gap=0.0)
    return None


def _by_cuts(flows: Flows, bandwidth: Bandwidth, watch: Watch) -> Flows:
    """The first stage leaves what is spare shared out, so even `any` flows need this."""
    watch.require_time()
    routes, rates = flows.routes, flows.rates.rates
    search = CutSearch(Medium.of(routes), watch, Patience(), flows.rates.cuts)
    search.adopt(Allocation(rates, flows.load, {}))
    cost = np.array([flows.steering(session) @ routes.spread for session in range(len(rates))])
    work = _CUT_WORK_WHEN_NAMED if flows.strict and bandwidth == "auto" else _CUT_WORK
    gap = search.economise(rates, cost, work)
    is_proven = routes.problem.hosts is None  # an overlay may have cheaper routes than these
    quality: Quality = "any" if bandwidth == "any" else "near-least"
    load = routes.trimmed(search.incumbent.sent)
    return replace(flows, load=load, quality=quality, gap=gap if is_proven else None)


def _gap_without_prices(flows: Flows) -> float:
    """No flows cost less than each session's would on links without limits."""
    problem = flows.routes.problem
    subproblem = Pricer(problem).subproblem(flows.weight)
    least = flows.rates.rates @ [subproblem.bound(session) for session in problem.sessions]
    return max(1 - float(least) / flows.cost, 0.0)
