"""Rates, their limits, and flows."""

from planner.common.errors import counted, some_of
from planner.common.units import format_rate
from planner.decisions import SessionPlan
from planner.network.network import Network
from planner.plan import Plan


def cause(plan: Plan, session: SessionPlan) -> str:
    """What holds a session's rate where it is."""
    if not session.optimal_rate:
        return "no capacity left" if session.session.receivers else "no receivers"
    if session.weakest:
        return f"the paths to {session.weakest}"
    return "competition among " + (
        "sessions or receivers" if len(plan.sessions) > 1 else "receivers"
    )


def bottleneck(network: Network, session: SessionPlan) -> str:
    """The limiting links, each with the most that a bit/s more on it adds to the rate."""
    dearest = sorted(session.prices.items(), key=lambda item: -item[1])
    return some_of([f"{network.links[link]} (+{price:.3g})" for link, price in dearest], 6)


def flow(session: SessionPlan) -> str:
    """A session's streams and their cycles in a sentence."""
    assert session.streams
    streams = session.streams
    text = f"{counted(len(streams.symbols), 'stream')} of {format_rate(streams.stream_rate)}"
    cycle = f", as along {' → '.join(session.cycle)}" if session.cycle else ""
    return f"{text}; the flow is {session.cycles}{cycle}.".replace("is knot", "is a knot", 1)
