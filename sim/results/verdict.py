"""A run's verdict, and the sentences that explain it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from planner.codes.code import Code
from planner.common.units import format_time, significant
from planner.decisions import Decisions
from sim.results.causes import Diagnosis, named, share_of_offer
from sim.results.measurements import PhaseResult, SessionResult, Status, Verdict

_MOST_SENTENCES = 8
_MOST_STRETCH = 1000.0  # a rate right at the threshold would take for ever to decide


class Judgement(NamedTuple):
    """`reasons` are for anything but a pass, and `notes` do not bear on it.

    `stretch` is how many times as long the last phase would have to be, to decide what is in doubt.
    """

    verdict: Verdict
    reasons: list[str]
    notes: list[str]
    stretch: float


def judge(phases: Sequence[PhaseResult], plans: Sequence[Decisions]) -> Judgement:
    """Fail on any fault, and pass only if something was measured and nothing is in doubt."""
    faults: list[str] = []
    doubts: list[str] = []
    notes: list[str] = []
    passed, stretch = False, 1.0
    unmeasured: Counter[int] = Counter()
    for number, (phase, plan) in enumerate(zip(phases, plans, strict=True)):
        for session, planned in zip(phase.sessions, plan.sessions, strict=True):
            where = [f"from {format_time(phase.start)}"] * (len(phases) > 1)
            where += [f"in session {session.name!r}"] * (len(phase.sessions) > 1)
            if _having(session, "fail"):
                diagnosis = Diagnosis(plan.network, phase, session, planned)
                faults += [_sentence(where, text) for text in diagnosis.faults()]
            if _having(session, "inconclusive"):
                text, needed, leans_to_pass = _doubt(session, phase, phase is phases[-1])
                # No duration lengthens a phase that an event ends.
                stretch = max(stretch, needed if phase is phases[-1] else 1)
                (notes if leans_to_pass and phase is not phases[-1] else doubts).append(
                    _sentence(where, text)
                )
            unmeasured[number] += len(_having(session, "too-short"))
            notes += [
                _sentence(where, text) for text in _remarks(session, len(phases) <= _MOST_SENTENCES)
            ]
            passed |= bool(_having(session, "pass"))
        notes += _advice_on_loss(phase, plan)
    if len(phases) > _MOST_SENTENCES and (count := len(+unmeasured)):
        notes.insert(
            0,
            f"In {count:,} of the {len(phases):,} phases, some rate was too brief to measure.",
        )
    verdict: Verdict = "fail" if faults else "pass" if passed and not doubts else "inconclusive"
    remedy = " Give a longer simulation.duration, or leave more time between events."
    nothing = f"No receiver's rate could be measured.{remedy * bool(+unmeasured)}"
    reasons = faults or doubts or [nothing] * (not passed)
    return Judgement(verdict, first_few(reasons), first_few(notes), 1.0 if faults else stretch)


def first_few(sentences: Sequence[str]) -> list[str]:
    """The sentences without repeats, and only counted past the first few."""
    distinct = list(dict.fromkeys(sentences))
    if len(distinct) <= _MOST_SENTENCES + 1:
        return distinct
    return [
        *distinct[:_MOST_SENTENCES],
        f"There are {len(distinct) - _MOST_SENTENCES:,} more like these.",
    ]


def _sentence(where: Sequence[str], text: str) -> str:
    whole = ", ".join([*where, text])
    return whole[0].upper() + whole[1:]


def _having(session: SessionResult, status: Status) -> list[str]:
    return [node for node, each in session.receivers.items() if each.status == status]


def _doubt(session: SessionResult, phase: PhaseResult, last: bool) -> tuple[str, float, bool]:
    """What is undecided, how many times as long would decide it, and whether it leans to a pass."""
    line, stretches, rates = session.threshold * session.offered_rate, {}, []
    for node in _having(session, "inconclusive"):
        receiver = session.receivers[node]
        rate, (_, high) = (
            receiver.measured_rate or 0.0,
            receiver.measured_interval_rate or (0.0, 0.0),
        )
        stretches[node] = min(2 * ((high - rate) / max(abs(rate - line), 1e-9)) ** 2, _MOST_STRETCH)
        rates.append(rate)
    worst = max(stretches, key=stretches.__getitem__)
    length = stretches[worst] * (phase.end - phase.start)
    remedy = "A simulation.duration" if last else "A phase"
    text = (
        f"the rate of {named(list(stretches))} is too uncertain to judge: {worst} decoded "
        f"{share_of_offer(session, worst)}, and a pass needs {session.threshold:.0%}. "
        f"{remedy} of about {format_time(significant(length + phase.start * last, 2))} should "
        "decide."
    )
    return text, stretches[worst], min(rates) >= line


def _remarks(session: SessionResult, in_full: bool) -> Iterator[str]:
    if cut_off := _having(session, "unreachable"):
        yield f"{named(cut_off)} cannot be reached."
    if _having(session, "no-rate"):
        yield "the rate is 0: no capacity is left for the session."
    if in_full and (unmeasured := _having(session, "too-short")):
        yield f"the time is too short to measure {named(unmeasured)}. Give it longer."


def _advice_on_loss(phase: PhaseResult, plan: Decisions) -> Iterator[str]:
    for session, planned in zip(phase.sessions, plan.sessions, strict=True):
        lossy = any("loss" in each.lost_to for each in session.receivers.values())
        bare = (
            session.link_bytes and not session.link_bytes.repairs + session.link_bytes.nothing_new
        )
        if lossy and bare and isinstance(planned.code, Code) and not session.arrived_packets:
            yield (
                "A planned code cannot repair a lost packet. On lossy links, use "
                "--set coding.method=rlnc, or --set coding.redundancy=auto."
            )
        elif lossy and session.arrived_packets and plan.options.feedback == "none":
            yield (
                "With coding.feedback none, what no redundancy makes up for stays lost, and a pass "
                f"allows {1 - session.threshold:.0%}. Use feedback to lose nothing."
            )
