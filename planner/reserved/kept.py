"""Which sessions can stay exactly as they were planned, after a change."""

from collections.abc import Sequence

from planner.decisions import Decisions, SessionPlan
from planner.network.loads import fullness
from planner.network.network import Network
from planner.network.session import Session


def still_valid(
    plan: Decisions, network: Network, sessions: Sequence[Session]
) -> list[SessionPlan]:
    """The running sessions whose members are the same and whose streams still fit, oldest first."""
    kept: list[SessionPlan] = []
    members = {node for session in sessions for node in session.members}
    for each in plan.sessions:
        may_reconnect = each.unreachable and network != plan.network
        if each.session not in sessions or not each.code or not each.streams or may_reconnect:
            continue
        relays = {stream.tail for stream in each.streams.streams}
        can_relay = network.hosts is None or relays <= members.union(network.hosts)
        shares = fullness(network, [other.carried for other in (*kept, each)])
        if can_relay and max(shares.values(), default=0.0) <= 1 + 1e-7:
            kept.append(each)
    return kept
