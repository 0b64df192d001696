"""Why a session's receivers failed, each with a remedy."""

from collections import Counter
from collections.abc import Iterator, Sequence

from planner.codes.code import Code
from planner.common.errors import some_of
from planner.common.units import format_rate
from planner.decisions import SessionPlan
from planner.network.network import Network
from sim.results.measurements import Cause, LinkResult, NodeLimitResult, PhaseResult, SessionResult

_FULL = 0.97
_Queue = LinkResult | NodeLimitResult


def named(nodes: Sequence[str]) -> str:
    """One receiver or several, in a sentence."""
    return f"receivers {some_of(nodes)}" if len(nodes) > 1 else f"receiver {nodes[0]}"


def share_of_offer(session: SessionResult, node: str) -> str:
    """A receiver's rate, with its share of the offer and the doubt about that."""
    receiver = session.receivers[node]
    rate, (low, high) = receiver.measured_rate or 0.0, receiver.measured_interval_rate or (0.0, 0.0)
    doubt = f" ± {(high - rate) / session.offered_rate:.1%}" if high - low > 1e-3 * rate else ""
    return f"{format_rate(rate)} ({rate / session.offered_rate:.1%}{doubt})"


class Diagnosis:
    """The faults of one session in one phase."""

    def __init__(
        self, network: Network, phase: PhaseResult, session: SessionResult, plan: SessionPlan
    ) -> None:
        self._network, self._session, self._plan = network, session, plan
        used = {arc // 2 for arc in plan.carried}
        ends = {
            end
            for arc in plan.carried
            for end in zip(network.ends(arc), ("upload", "download"), strict=True)
        }
        self._links = [link for link in phase.links if link.link in used]
        limits = [each for each in phase.node_limits if (each.node, each.limit) in ends]
        self._queues: list[_Queue] = [*limits, *self._links]
        self._elsewhere: list[_Queue] = [*phase.links, *phase.node_limits]

    def faults(self) -> Iterator[str]:
        """A sentence or a few for each kind of fault."""
        receivers, code = self._session.receivers, self._plan.code
        failed = [node for node, each in receivers.items() if each.status == "fail"]
        lacking = code.lacking_rank if isinstance(code, Code) else ()
        if blind := [node for node in failed if node in lacking]:
            yield f"the code lacks rank at {named(blind)}. Try other coefficients or another field."
        if misled := [node for node in failed if receivers[node].wrong_bytes]:
            total = sum(receivers[node].wrong_bytes for node in misled)
            yield f"{named(misled)} decoded {total:,} bytes that differ from what was sent."
        if others := [node for node in failed if node not in blind and node not in misled]:
            yield " ".join(self._shortfall(others))

    def _shortfall(self, nodes: list[str]) -> Iterator[str]:
        session = self._session
        rates = {n: rate for n in nodes if (rate := session.receivers[n].measured_rate) is not None}
        slowest = min(rates, key=rates.__getitem__, default=None)
        short = slowest is not None and rates[slowest] < session.threshold * session.offered_rate
        if slowest is not None and short:
            yield (
                f"{named(nodes)} fell short of the {format_rate(session.offered_rate)} offered: "
                f"the slowest decoded {share_of_offer(session, slowest)}, and a pass needs "
                f"{session.threshold:.0%}."
            )
        else:
            yield f"{named(nodes)} lost data or fell behind."
        yield from self.causes(nodes)
        if short and session.link_bytes and (largest := session.link_bytes.largest_overhead()):
            yield f"The largest overhead is {largest[0]}, at {largest[1]:.1%} of the links' bytes."

    def causes(self, nodes: Sequence[str]) -> Iterator[str]:
        """What held these receivers back or cost them bytes, and the remedy."""
        session, lost = self._session, Counter[Cause]()
        for node in nodes:
            lost.update(session.receivers[node].lost_to)
        unheard = session.reports_sent > 2 * session.reports_heard + 10
        if lost["feedback"] or (unheard and not session.reports_heard):
            yield from self._silence()
        elif lost["queue"]:
            yield f"{lost['queue']:,} bytes were lost to full queues."
            yield from self._overflow()
        elif lost["loss"] or lost["rank"]:
            yield from self._losses(lost["loss"], lost["rank"])
        else:
            yield from self._silence() if unheard else self._backlog()

    def _silence(self) -> Iterator[str]:
        session = self._session
        yield (
            f"Only {session.reports_heard:,} of {session.reports_sent:,} reports arrived, so "
            "senders could not tell what to repair, and stopped. Lower the loss on the way back, "
            "or use coding.feedback none with coding.redundancy."
        )

    def _overflow(self) -> Iterator[str]:
        own = [each for each in self._queues if each.drops]
        # A drop may show a phase later, at a link that the new plan no longer uses.
        if worst := max(
            own or [e for e in self._elsewhere if e.drops], key=lambda e: e.drops, default=None
        ):
            waited = f"{worst.peak_queue:,} packets waited and " if worst.peak_queue else ""
            yield f"At {_place(worst)}, {waited}{worst.drops:,} were dropped."
        yield "Lower simulation.load, lengthen the queue, or leave planning.headroom."

    def _losses(self, on_links: int, unsolved: int) -> Iterator[str]:
        lossy = [
            link for link in self._links if link.losses and self._network.links[link.link].loss
        ]
        if on_links:
            places = [_place(link) for link in sorted(lossy, key=lambda link: -link.losses)]
            listed = f": {some_of(places, 3)}" * bool(places)
            yield f"{on_links:,} bytes were lost to lossy links{listed}."
            yield "Repair them: use coding.method rlnc with feedback, or more coding.redundancy."
        if unsolved > on_links:
            yield f"{unsolved:,} bytes could not be decoded from what came."
            yield "Use a larger coding.field, or more coding.redundancy."

    def _backlog(self) -> Iterator[str]:
        full = [each for each in self._queues if each.utilisation >= _FULL]
        if not full:
            yield "No link was full, so the nodes were waiting for one another."
            yield "Run for longer, or lower simulation.load."
            return
        worst = max(full, key=lambda each: each.peak_queue)
        waited = (
            f", and up to {worst.peak_queue:,} packets waited there" if worst.peak_queue > 1 else ""
        )
        yield f"More was offered than fits: {_place(worst)} was full{waited}."
        yield "Lower simulation.load, or plan for what it really carries."


def _place(where: _Queue) -> str:
    if isinstance(where, NodeLimitResult):
        return f"the {where.limit} of {where.node}"
    return f"{where.tail} {'–' if where.duplex == 'half' else '→'} {where.head}"
