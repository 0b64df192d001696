"""The second stage: flows that carry the optimal rates with little bandwidth.

The exact program has a variable for each receiver and arc, and is far slower than finding the rate.
On a large network it is solved on just the links that a search for cheap flows came across.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from planner.arrays import Floats, Ints
from planner.flows.conceptual import least_bandwidth
from planner.flows.demand import Demand
from planner.flows.rates import Rates
from planner.flows.rerouting import NEARLY_FREE, load_of, reroute
from planner.flows.routes import Routes
from planner.options import Bandwidth

_EXACT_VARIABLES = 4_000  # about a second of HiGHS; the time grows faster than the square
_RESTRICTED_VARIABLES = 6_000
_SEARCH = (0.5, 0.5, 0.25, NEARLY_FREE, 1.0, 0.5, 0.25, NEARLY_FREE, NEARLY_FREE)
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
    load, met = _search(rates, _SEARCH if variables <= _SEARCH_VARIABLES else _SHORT_SEARCH)
    if receivers * len(met) > _RESTRICTED_VARIABLES:
        return _denoised(rates, routes.only(met), load[:, met], "near-least")
    # In an overlay, prices bring back any route that the search missed.
    quality: Quality = "near-least" if routes.problem.hosts is None else "least"
    return _denoised(rates, *least_bandwidth(routes.only(met), rates.rates), quality)


def _search(rates: Rates, discounts: tuple[float, ...]) -> tuple[Floats, Ints]:
    """The most frugal load that rerouting finds, and the routes over every link that it met."""
    routes = rates.routes
    demands = [
        Demand(routes, session, np.array(session.fractions)) for session in routes.problem.sessions
    ]
    unit = rates.rates
    passes = reroute(routes, demands, rates.allocation / unit[:, None], unit, discounts)
    loads = [load_of(flows) * unit[:, None] for flows in passes]
    links_met = routes.usage @ np.sum(loads, axis=(0, 1)) > 0
    met = np.flatnonzero(routes.least(links_met.astype(float)))
    return min(loads, key=lambda load: load.sum(axis=0) @ routes.hops), met


def _denoised(rates: Rates, routes: Routes, load: Floats, quality: Quality) -> Flows:
    return Flows(rates, routes, np.where(load > 1e-10 * rates.rates[:, None], load, 0.0), quality)
