"""What a run measured."""

from collections.abc import Sequence

from planner.common.units import format_time
from sim.results.result import LinkResult, Result, SessionResult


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
