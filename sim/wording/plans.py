"""Rates, their limits, and flows."""

from collections.abc import Sequence

from planner.common.errors import counted, some_of
from planner.common.units import format_rate
from planner.decisions import SessionPlan
from planner.network.network import Network
from planner.plan import Plan


def cause(plan: Plan, session: SessionPlan) -> str:
    """What holds a session's optimum where it is."""
    is_mixed = bool(session.streams and session.streams.owners)
    return _cause(plan, session) + ", when coded apart" * is_mixed


def _cause(plan: Plan, session: SessionPlan) -> str:
    if not session.optimal_rate:
        return "no capacity left" if session.session.receivers else "no receivers"
    if session.optimal_rate == session.session.rate:
        return "what the session asks for"
    if session.is_bound:
        return "a cut, which only bounds it: the optimum was not solved for"
    if full := [node for node, limit in session.limit_prices if limit == "air"]:
        others = len(full) < len(session.limit_prices) + len(session.prices)
        return f"the air of {some_of(full, 8)}, which is full" + ", and the wires" * others
    if session.limit_prices and not session.prices:
        sides = " and ".join(sorted({side for _, side in session.limit_prices}, reverse=True))
        nodes = [*dict.fromkeys(node for node, _ in session.limit_prices)]
        return (
            f"the {sides} limit{'s' if len(session.limit_prices) > 1 else ''} of {some_of(nodes)}"
        )
    if session.weakest and session.tied:
        return f"the paths to {some_of([session.weakest, *session.tied])}, which tie"
    if session.weakest:
        return f"the paths to {session.weakest}"
    return "competition among " + (
        "sessions or receivers" if len(plan.sessions) > 1 else "receivers"
    )


def bottleneck(network: Network, session: SessionPlan) -> str:
    """The limiting links and nodes, each with the most that a bit/s more adds to the rate."""
    return some_of([f"{name} (+{price:.3g})" for name, price in session.limits(network)], 6)


def worth(network: Network, session: SessionPlan) -> str:
    """The same as a sentence, after a space; empty where nothing has a price."""
    place = "a link or a limit" if session.limit_prices else "a link"
    place = "a radio or a wire" if network.has_radios else place
    limits = bottleneck(network, session)
    return f" A bit/s more on {place} adds at most: {limits}." if limits else ""


def ties(tied: Sequence[str] | None) -> str:
    """What must widen with the bottleneck, after a space; empty where nothing need."""
    if tied is None:
        return " Other cuts may tie with this one, and would have to widen too."
    advice = f" Other cuts tie with this one. To raise the rate, also widen: {some_of(tied, 24)}."
    return advice if tied else ""


def cost(session: SessionPlan) -> str:
    """The cost of a GB, beside what it would be without the planner."""
    text = f"{session.cost_per_gb:.6g} a GB"
    if session.planned_cost_per_gb is not None:
        text += f", and {session.planned_cost_per_gb:.6g} after rounding"
    if others := session.uncoded_costs:
        tree = "the best single tree" if others.proven else "the best single tree found"
        text += (
            f". Whatever their capacity, shortest paths cost {others.shortest_paths:.6g}, "
            f"and {tree} {others.best_tree:.6g}"
        )
    return f"{text}."


def frugality(plan: Plan) -> str:
    """How near the flows are to the least of what they minimise."""
    minimised = plan.options.minimise if plan.options.minimise in ("cost", "delay") else ""
    quality = f"{plan.bandwidth} {minimised}".strip()
    if plan.flow_gap and (minimised or plan.flow_gap < 0.1):
        return f"{quality}; proven: no flows save more than {plan.flow_gap:.2%} of it"
    return quality


def flow(session: SessionPlan) -> str:
    """A session's streams and their cycles in a sentence."""
    assert session.streams
    streams = session.streams
    text = f"{counted(len(streams.own), 'stream')} of {format_rate(streams.stream_rate)}"
    cycle = f", as along {' → '.join(session.cycle)}" if session.cycle else ""
    return f"{text}; the flow is {session.cycles}{cycle}.".replace("is knot", "is a knot", 1)


def airtime(plan: Plan) -> str:
    """The share of the time for which each radio sends."""
    return some_of([f"{radio} {share:.1%}" for radio, share in plan.airtime.items()], 12)


def turns(plan: Plan) -> str:
    """The schedule in a sentence."""
    shown = [f"{' + '.join(turn.senders)} ({turn.share:.1%})" for turn in plan.schedule]
    most = 8 if all(len(turn.senders) <= 4 for turn in plan.schedule) else 2
    return f"{counted(len(shown), 'turn')}: {some_of(shown, most)}"
