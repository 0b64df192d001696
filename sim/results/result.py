"""What a run measured. Rates are in bit/s and times in seconds."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, TypeAdapter

from planner.common.documents import checked
from planner.common.errors import located
from planner.common.files import write_json
from planner.common.tables import html_table
from planner.common.text import decode, parse_json, read_bytes
from planner.plan import Plan, plan_from_dict

FORMAT = 1
Verdict = Literal["pass", "fail", "inconclusive"]
Status = Literal["pass", "fail", "too-short", "unreachable", "no-rate"]


def _json_key(name: str) -> str:
    """JSON keys end in their unit."""
    if re.fullmatch(r"start|end|step|timing|settle|first_byte|\w+_delay", name):
        return f"{name}_s"
    return {"tail": "from", "head": "to"}.get(name) or re.sub(r"_rates?$", "_bps", name)


class _Part:
    __pydantic_config__ = ConfigDict(alias_generator=_json_key, allow_inf_nan=False)


@dataclass(frozen=True)
class ReceiverResult(_Part):
    """One receiver in one phase.

    measured_rate: payload that was decoded and found right; None in a phase too short to measure.
    first_byte: for a newcomer, the time from the start of the phase to its first decoded byte.
    decoding_lag: the generations for which a code with memory holds a symbol back.
    """

    status: Status
    measured_rate: float | None
    decoded_bytes: int
    wrong_bytes: int
    lost_bytes: int
    lost_generations: int
    mean_delay: float | None
    max_delay: float | None
    first_byte: float | None
    decoding_lag: int


@dataclass(frozen=True)
class Limit(_Part):
    """A link that limits a session. The rate gains at most `price` from each bit/s more on it."""

    link: int
    tail: str
    head: str
    price: float


@dataclass(frozen=True)
class SessionResult(_Part):
    """One session in one phase.

    offered_rate: the payload that the sources tried to send: planned × load, less RLNC's headers.
    weakest: the receiver that could get no more even alone; None where competition sets the rate.
    header_overhead, arrived_packets, redundant_packets: for RLNC, the headers' share of each
        packet, the packets that reached a coding node, and those that brought it nothing new.
    """

    name: str
    optimal_rate: float
    planned_rate: float
    offered_rate: float
    method: str | None
    cycles: str | None
    weakest: str | None
    bottleneck: tuple[Limit, ...]
    receivers: dict[str, ReceiverResult]
    header_overhead: float = 0.0
    arrived_packets: int | None = None
    redundant_packets: int | None = None

    @property
    def measured_rate(self) -> float | None:
        """The rate of the slowest receiver that can be reached, or None if one is unmeasured."""
        rates = [r.measured_rate for r in self.receivers.values() if r.status != "unreachable"]
        known = [rate for rate in rates if rate is not None]
        return min(known, default=0.0) if len(known) == len(rates) else None


@dataclass(frozen=True)
class LinkResult(_Part):
    """A half-duplex link, or one direction of any other, in one phase.

    utilisation: its busy share of the phase's second half, once the rates are steady.
    drops: packets that found the queue full. `losses` are those lost on the way, or to a failure.
    """

    link: int
    tail: str
    head: str
    duplex: str
    capacity_rate: float
    utilisation: float
    packets: int
    peak_queue: int
    drops: int
    losses: int


@dataclass(frozen=True)
class PhaseResult(_Part):
    """The time between two events.

    settle: the time from the events until every receiver has decoded under the new plan.
    """

    start: float
    end: float
    events: tuple[str, ...]
    settle: float | None
    lost_bytes: int
    sessions: tuple[SessionResult, ...]
    links: tuple[LinkResult, ...]


@dataclass(frozen=True)
class Series(_Part):
    """One receiver's decoded rate in consecutive bins of `step` seconds, from time 0."""

    session: str
    receiver: str
    step: float
    decoded_rates: tuple[float, ...]


@dataclass(frozen=True)
class _Measurements(_Part):
    verdict: Verdict
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    name: str
    packet_hops: int
    timing: dict[str, float] = field(compare=False, repr=False)
    phases: tuple[PhaseResult, ...] = field(repr=False)
    series: tuple[Series, ...] = field(repr=False)
    limit_rate: float | None = None


@dataclass(frozen=True)
class Result(_Measurements):
    """A run's verdict, with the `reasons` for anything but a pass, and all that was measured.

    limit_rate: what `find_limit` found, summed over the sessions.
    plans: each phase's. scenario: a document that gives this run again. A result that is loaded
        from the output of `run --json` has neither.
    """

    plans: tuple[Plan, ...] = field(default=(), repr=False)
    scenario: dict[str, Any] | None = field(default=None, repr=False)

    def rows(self) -> list[dict[str, Any]]:
        """A row for each phase, session and receiver, as `pandas.DataFrame` takes them."""
        return [
            {"phase": number, "start_s": phase.start, "session": session.name, "receiver": node}
            | {"optimal_bps": session.optimal_rate, "planned_bps": session.planned_rate}
            | {_json_key(name): value for name, value in vars(receiver).items()}
            for number, phase in enumerate(self.phases)
            for session in phase.sessions
            for node, receiver in session.receivers.items()
        ]

    def series_rows(self) -> list[dict[str, Any]]:
        """A row for each receiver and bin of time."""
        return [
            {"session": each.session, "receiver": each.receiver}
            | {"start_s": at * each.step, "end_s": (at + 1) * each.step, "measured_bps": rate}
            for each in self.series
            for at, rate in enumerate(each.decoded_rates)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The document that `codedflow run --json` prints."""
        document = TypeAdapter(_Measurements).dump_python(self, mode="json", by_alias=True)
        if self.limit_rate is None:
            del document["limit_bps"]
        return {"format": FORMAT, "kind": "result"} | document

    def save(self, path: str | Path) -> None:
        """Write that document as JSON, with the plans and the scenario."""
        plans = [plan.to_dict() for plan in self.plans]
        write_json(path, self.to_dict() | {"plans": plans, "scenario": self.scenario})

    def _repr_html_(self) -> str:
        return html_table(" ".join([f"Verdict: {self.verdict}.", *self.reasons]), self.rows())


def load_result(path: str | Path) -> Result:
    """Read a result that `Result.save`, `run --save` or `run --json` wrote."""
    data = read_bytes(path)
    with located(path):
        document = parse_json(decode(data)[0])
        result = Result(**vars(checked(_Measurements, document, "result", FORMAT)))
        plans = tuple(map(plan_from_dict, document.get("plans") or ()))
        return replace(result, plans=plans, scenario=document.get("scenario"))
