"""What overhearing gains: the optima with it and without, and the best that ARQ can do."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from planner.common.watch import Watch
from planner.network.network import Network
from planner.network.session import Session
from planner.options import Fairness, PlanOptions
from planner.radio.optimum import radio_optimum
from planner.radio.refusals import require_supported


class Optimum(NamedTuple):
    """A rate that a session can have, in bit/s, and a bound on the best."""

    rate: float
    bound: float


def radio_optima(
    network: Network, sessions: Sequence[Session], fairness: Fairness, seconds: float
) -> list[dict[str, Optimum]]:
    """For each session: with_overhearing, without_overhearing and tree_packing.

    The sessions compete, and every receiver can be reached. Each value gets the `seconds`.
    """
    options = PlanOptions(fairness=fairness)
    require_supported(network, [replace(session, paths=None) for session in sessions], options)
    found: list[dict[str, Optimum]] = [{} for _ in sessions]
    for name, overhearing in (("with_overhearing", True), ("without_overhearing", False)):
        posed = replace(network, overhearing=overhearing)
        optimum = radio_optimum(posed, sessions, options, Watch.started(seconds))
        assert optimum
        for own, rate in zip(found, optimum.rates.tolist(), strict=True):
            own[name] = Optimum(rate, rate / (1 - optimum.gap))
    assert optimum
    trees = optimum.uncoded(1.0, Watch.started(seconds))
    for own, session in zip(found, sessions, strict=True):
        rate, coded = trees.forwarding[session.name].rate, own["without_overhearing"]
        own["tree_packing"] = Optimum(rate, rate if trees.proven else max(rate, coded.bound))
    return found
