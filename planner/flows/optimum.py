"""What either formulation reports about an optimum."""

from dataclasses import dataclass

from planner.common.arrays import Floats
from planner.flows.routes import Routes


@dataclass(frozen=True, eq=False)
class Optimum:
    """Rates, with a certificate on both sides.

    From below: `allocation` (sessions × routes, bit/s) fits the network and carries the rates.
    From above: `price` is the objective's gain for each bit/s more of a channel, at most.
    `pressure` holds the dual values of the fairness constraint.
    """

    rates: Floats
    routes: Routes
    allocation: Floats
    price: Floats
    pressure: Floats
