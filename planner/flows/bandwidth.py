"""The second stage: flows that carry the optimal rates with little bandwidth.

The exact program has a variable for each receiver and arc, and is far slower than finding the rate.
On a large network it is solved on just the links that a search for cheap flows came across.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.flows.allocation import spare_capacity
from planner.flows.chains import contracted, expanded
from planner.flows.conceptual import least_bandwidth
from planner.flows.demand import Demand
from planner.flows.rates import Rates
from planner.flows.rerouting import NEARLY_FREE, load_of, reroute
from planner.flows.routes import Routes
from planner.options import Bandwidth

_EXACT_VARIABLES = 4_000  # about a second of HiGHS; the time grows faster than the square
_RESTRICTED_VARIABLES = 6_000
_SEARCH = (0.5, 0.25, NEARLY_FREE, NEARLY_FREE)
_SHORT_SEARCH = (0.25, NEARLY_FREE, NEARLY_FREE)
_SEARCH_VARIABLES = 200_000

Quality = Literal["least", "near-least", "any"]


@dataclass(frozen=True, eq=False)
class Flows:
    """Each session's load (sessions × routes, bit/s) on the part of the network worth using."""

    rates: Rates
    routes: Routes
    load: Floats
    quality: Quality


def frugal_flows(rates: Rates, bandwidth: Bandwidth = "auto") -> Flows:
    """Find flows for rates that are all above 0."""
    routes = rates.routes
    receivers = sum(len(session.receivers) for session in routes.problem.sessions)
    variables = receivers * len(routes)
    if bandwidth == "any":
        return Flows(rates, routes, _search(rates, (1.0,))[0], "any")
    if bandwidth == "least" or (bandwidth == "auto" and variables <= _EXACT_VARIABLES):
        return _denoised(rates, *least_bandwidth(routes, rates.rates), "least")
    overlay = routes.problem.hosts is not None
    load, met = _search(rates, _SEARCH if variables <= _SEARCH_VARIABLES else _SHORT_SEARCH)
    restricted = routes.only(met)
    chains = restricted if overlay else contracted(restricted)
    if receivers * len(chains) > _RESTRICTED_VARIABLES:
        return _denoised(rates, restricted, load[:, met], "near-least")
    chains, load = least_bandwidth(chains, rates.rates, presolve="off")  # little is left for it
    if overlay:  # where prices bring back any route that the search missed
        return _denoised(rates, chains, load, "least")
    return _denoised(rates, restricted, expanded(chains, load, restricted), "near-least")


def _search(rates: Rates, discounts: tuple[float, ...]) -> tuple[Floats, Ints]:
    """The most frugal load that rerouting finds, and the routes that seem worth choosing from."""
    routes = rates.routes
    demands = [
        Demand(routes, session, np.array(session.fractions)) for session in routes.problem.sessions
    ]
    unit = rates.rates
    passes = reroute(routes, demands, rates.allocation / unit[:, None], unit, discounts)
    loads = [load_of(flows) * unit[:, None] for flows in passes]
    used = np.sum(loads, axis=(0, 1))
    links_met = routes.usage @ used > 0
    if routes.problem.hosts is None:  # turning a link round pays only where capacity is short
        links_met &= spare_capacity(routes, loads[-1]) < 0.5 * routes.problem.capacity
    met = np.flatnonzero(used + routes.least(links_met.astype(float)))
    return min(loads, key=lambda load: load.sum(axis=0) @ routes.hops), met


def _denoised(rates: Rates, routes: Routes, load: Floats, quality: Quality) -> Flows:
    return Flows(rates, routes, np.where(load > 1e-10 * rates.rates[:, None], load, 0.0), quality)
