"""Phrases that the terminal and the report share."""

from collections.abc import Sequence

from planner.codes.model import Code, Rlnc
from planner.errors import counted, some_of
from planner.network.model import Network
from planner.network.units import format_rate, format_time
from planner.plan import Plan, SessionPlan
from sim.result import LinkResult, Result, SessionResult

_NOTHING = "–"


def rate(value: float | None) -> str:
    """A rate, or a dash for one that is not known."""
    return _NOTHING if value is None else format_rate(value)


def seconds(value: float | None) -> str:
    """A time, or a dash for one that is not known."""
    return _NOTHING if value is None else format_time(value)


def effort(result: Result) -> str:
    """How much was simulated."""
    length = format_time(result.phases[-1].end)
    return f"{result.packet_hops:,} packet-hops in {length} of simulated time."


def grounds(result: Result) -> Sequence[str]:
    """Why a run got its verdict."""
    passed = "Every receiver that was measured decoded at the predicted rate, with no wrong byte."
    return result.reasons or [passed]


def link_name(link: LinkResult) -> str:
    """A half-duplex link, or one direction of another."""
    return f"{link.tail} {'–' if link.duplex == 'half' else '→'} {link.head}"


def busiest_first(links: Sequence[LinkResult]) -> list[LinkResult]:
    """Links with drops, and then the fullest."""
    return sorted(links, key=lambda link: (-link.drops, -round(link.utilisation, 2)))


def overhead(session: SessionResult) -> str:
    """What RLNC spends on other things than new payload."""
    share = (session.redundant_packets or 0) / (session.arrived_packets or 1)
    return (
        f"Headers take {session.header_overhead:.1%}; {share:.1%} of packets brought nothing new."
    )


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


def coding(code: Code | Rlnc) -> str:
    """A code in a sentence."""
    text = f"{code.method} over {code.field}"
    if isinstance(code, Rlnc):
        return f"{text}, in generations of {code.generation}, with {code.header_size}-byte headers."
    nodes = code.coding_nodes
    text += (
        f"; {counted(len(nodes), 'coding node')}: {some_of(nodes)}" if nodes else "; copies only"
    )
    if lagged := code.lagged_streams:
        streams = (code.streams.streams[number] for number in lagged)
        text += f"; lagged streams: {some_of([f'{each.tail} → {each.head}' for each in streams])}"
        delays = [f"{node} {decoder.delay:,}" for node, decoder in code.decoders.items() if decoder]
        text += f"; decoding delay in generations: {some_of(delays)}"
    if code.lacking_rank:
        text += f"; lacking rank: {some_of(code.lacking_rank)}"
    return f"{text}."


def flow(session: SessionPlan) -> str:
    """A session's streams and their cycles in a sentence."""
    assert session.streams
    streams = session.streams
    text = f"{counted(len(streams.symbols), 'stream')} of {format_rate(streams.stream_rate)}"
    cycle = f", as along {' → '.join(session.cycle)}" if session.cycle else ""
    return f"{text}; the flow is {session.cycles}{cycle}.".replace("is knot", "is a knot", 1)
