"""Plans: what the planner has decided so far."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from planner.codes.model import Code, Rlnc
from planner.errors import InputError, did_you_mean
from planner.files import write_json
from planner.network.model import Network
from planner.network.session import Session
from planner.options import PlanOptions, Stage
from planner.saving import describe_plan
from planner.streams.dependencies import CycleClass, classify, example_cycle
from planner.streams.model import Streams
from planner.tables import html_table


@dataclass(frozen=True)
class SessionPlan:
    """One session's part of a plan. What a later stage decides is None until it has run.

    optimal_rate: the highest fair rate with coding, in bit/s.
    prices: for each link that limits the rate, by its index, the most that the rate gains from
        each bit/s more on it.
    weakest: the receiver that could get no more even alone; None where competition sets the rate.
    unreachable: the receivers that are cut off, and so left out.
    load: the bit/s on each arc, before rounding.
    uncoded_rate: the best rate of the uncoded method, where one was asked for.
    code: stays None for a session whose rate is 0.
    """

    session: Session
    optimal_rate: float
    prices: Mapping[int, float] = field(default_factory=dict, repr=False)
    weakest: str | None = None
    unreachable: tuple[str, ...] = ()
    load: Mapping[int, float] | None = field(default=None, repr=False)
    uncoded_rate: float | None = None
    streams: Streams | None = None
    code: Code | Rlnc | None = None

    @property
    def planned_rate(self) -> float | None:
        """The rate of the whole streams, in bit/s."""
        return self.streams.rate if self.streams else None

    @property
    def carried(self) -> Mapping[int, float]:
        """The bit/s on each arc: of the streams once there are any, and until then of the flow."""
        return self.streams.load if self.streams else self.load or {}

    @cached_property
    def cycles(self) -> CycleClass | None:
        """The flow's class: acyclic, link-cyclic, simple-cycle or knot."""
        return classify(self.streams) if self.streams else None

    @cached_property
    def cycle(self) -> list[str]:
        """The nodes of a cycle that shows the class; empty for an acyclic flow."""
        return example_cycle(self.streams) if self.streams else []


@dataclass(frozen=True)
class Plan:
    """A network, and a plan for each of its sessions, up to some `stage`.

    bandwidth: whether the flows use the `least` bandwidth, are `near-least`, or are just `any`.
    timing: the wall time of each stage, in seconds.
    """

    network: Network
    sessions: tuple[SessionPlan, ...]
    options: PlanOptions
    stage: Stage
    bandwidth: str | None = None
    warnings: tuple[str, ...] = ()
    timing: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)
    _work: Any = field(default=None, compare=False, repr=False)  # what the next stage starts from

    @property
    def load(self) -> dict[int, float]:
        """The bit/s that all the sessions put on each arc, after rounding if that is done."""
        total: dict[int, float] = {}
        for each in self.sessions:
            for arc, rate in each.carried.items():
                total[arc] = total.get(arc, 0.0) + rate
        return total

    def session(self, name: str) -> SessionPlan:
        """The plan of the session with this name."""
        by_name = {each.session.name: each for each in self.sessions}
        if name not in by_name:
            hint = did_you_mean(name, by_name) or f" The sessions are {', '.join(by_name)}."
            raise InputError(f"There is no session {name!r}.{hint}")
        return by_name[name]

    def rows(self) -> list[dict[str, Any]]:
        """A row for each session, as `pandas.DataFrame` takes them."""
        return [
            {
                "session": each.session.name,
                "optimal_bps": each.optimal_rate,
                "planned_bps": each.planned_rate,
                "bandwidth_bps": None if each.load is None else sum(each.load.values()),
                "streams": each.streams and len(each.streams.symbols),
                "cycles": each.cycles,
                "method": each.code and each.code.method,
                "field": each.code and each.code.field.k,
            }
            for each in self.sessions
        ]

    def to_dict(self) -> dict[str, Any]:
        """The document that `codedflow plan --json` prints, and that `load_plan` reads."""
        return describe_plan(self)

    def save(self, path: str | Path) -> None:
        """Write the plan as JSON."""
        write_json(path, self.to_dict())

    def _repr_html_(self) -> str:
        return html_table(f"Plan, up to the {self.stage}", self.rows())
