"""A run's verdict, and the sentences that explain it."""

from collections.abc import Iterator, Sequence

from planner.codes.code import Code
from planner.common.errors import some_of
from planner.common.units import format_rate, format_time
from planner.decisions import SessionPlan
from planner.plan import Plan
from sim.results.result import PhaseResult, SessionResult, Status, Verdict


def judge(
    phases: Sequence[PhaseResult], plans: Sequence[Plan]
) -> tuple[Verdict, list[str], list[str]]:
    """The verdict, the reasons for anything but a pass, and notes that do not bear on it."""
    reasons, notes, passed = [], [], False
    for phase, plan in zip(phases, plans, strict=True):
        for session, planned in zip(phase.sessions, plan.sessions, strict=True):
            where = []
            if len(phases) > 1:
                where.append(f"from {format_time(phase.start)}")
            if len(phase.sessions) > 1:
                where.append(f"in session {session.name!r}")
            reasons += [_sentence(where, text) for text in _faults(phase, session, planned)]
            notes += [_sentence(where, text) for text in _remarks(session)]
            passed |= bool(_having(session, "pass"))
        notes += _advice_on_loss(phase, plan)
    notes = list(dict.fromkeys(notes))
    if reasons:
        return "fail", reasons, notes
    if passed:
        return "pass", [], notes
    return "inconclusive", ["No receiver's rate could be measured."], notes


def _sentence(where: Sequence[str], text: str) -> str:
    whole = ", ".join([*where, text])
    return whole[0].upper() + whole[1:]


def _having(session: SessionResult, status: Status) -> list[str]:
    return [node for node, each in session.receivers.items() if each.status == status]


def _named(nodes: Sequence[str]) -> str:
    return f"receivers {some_of(nodes)}" if len(nodes) > 1 else f"receiver {nodes[0]}"


def _faults(phase: PhaseResult, session: SessionResult, plan: SessionPlan) -> Iterator[str]:
    failed, receivers = _having(session, "fail"), session.receivers
    lacking = plan.code.lacking_rank if isinstance(plan.code, Code) else ()
    if blind := [node for node in failed if node in lacking]:
        yield f"the code lacks rank at {_named(blind)}. Try other coefficients or another field."
    if misled := [node for node in failed if receivers[node].wrong_bytes]:
        total = sum(receivers[node].wrong_bytes for node in misled)
        yield f"{_named(misled)} decoded {total:,} bytes that differ from what was sent."
    if short := [node for node in failed if node not in blind and node not in misled]:
        rates = [rate for node in short if (rate := receivers[node].measured_rate) is not None]
        text = f"{_named(short)} fell short of the {format_rate(session.offered_rate)} offered"
        text += f": the slowest decoded {format_rate(min(rates))}." if rates else "."
        if lost := sum(receivers[node].lost_bytes for node in short):
            text += f" {lost:,} bytes were lost."
        worst = max(phase.links, key=lambda link: (link.drops, link.peak_queue), default=None)
        if worst and (worst.drops or not lost):
            text += (
                f" At {worst.tail} – {worst.head}, {worst.peak_queue:,} packets waited and "
                f"{worst.drops:,} were dropped."
            )
        yield text


def _remarks(session: SessionResult) -> Iterator[str]:
    if cut_off := _having(session, "unreachable"):
        yield f"{_named(cut_off)} cannot be reached."
    if _having(session, "no-rate"):
        yield "the rate is 0: no capacity is left for the session."
    if unmeasured := _having(session, "too-short"):
        yield f"the time is too short to measure {_named(unmeasured)}. Give it longer."


def _advice_on_loss(phase: PhaseResult, plan: Plan) -> Iterator[str]:
    if not any(link.losses and plan.network.links[link.link].loss for link in phase.links):
        return
    for code in (each.code for each in plan.sessions):
        if isinstance(code, Code):
            yield (
                "A planned code cannot repair a lost packet. On lossy links, use "
                "--set coding.method=rlnc."
            )
            if code.restart:
                yield (
                    f"The code clears its memory every {code.restart:,} generations, so it "
                    "recovers from a loss within that many."
                )
