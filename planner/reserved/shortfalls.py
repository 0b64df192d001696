"""Warnings for the sessions that get less than was asked for."""

from collections.abc import Iterable, Iterator

from planner.common.errors import some_of
from planner.common.units import format_rate
from planner.decisions import SessionPlan
from planner.network.network import Network
from planner.options import PlanOptions
from planner.streams.streams import Streams


def rate_shortfalls(network: Network, sessions: Iterable[SessionPlan], gap: float) -> Iterator[str]:
    """Whether time ran out, and which sessions cannot have their `rate`."""
    if gap:
        yield (
            f"Time ran out, so the rates are not optimal: they are proven to be within {gap:.2%} "
            "of the optimum. Raise planning.time_limit for more."
        )
    for each in sessions:
        asked = each.session.rate
        if asked and each.session.receivers and each.optimal_rate < asked * (1 - 1e-7):
            limits = some_of([name for name, _ in each.limits(network)])
            yield (
                f"Session {each.session.name!r} asks for {format_rate(asked)}, but can have only "
                f"{format_rate(each.optimal_rate)}. "
                + (f"It is limited by {limits}." if limits else "Nothing is left on its way.")
            )


def rounding_shortfalls(
    names: Iterable[str], rates: Iterable[float], rounded: Iterable[Streams], options: PlanOptions
) -> Iterator[str]:
    """Which sessions' streams keep too little of the rates of their flows."""
    for name, rate, streams in zip(names, rates, rounded, strict=True):
        if streams.rate < rate * options.efficiency * (1 - 1e-7):
            yield (
                f"Session {name!r} keeps {streams.rate / rate:.2%} of its optimum, short of "
                f"the {options.efficiency:.2%} asked for: that is the best found within "
                f"{options.max_streams} streams. Raise coding.max_streams for more."
            )
