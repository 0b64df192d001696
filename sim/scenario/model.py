"""A scenario once it is resolved: checked values, and the state of things in each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from planner.network.model import Network
from planner.network.session import Session
from planner.options import PlanOptions
from sim.options import SimulationOptions

Replan = Literal["reoptimise", "incremental"]


@dataclass(frozen=True)
class Phase:
    """The network and the sessions from `start` until the next events.

    All phases have the same nodes and links in the same order: a link that is down, or that has
    not been brought in yet, has capacity 0. `events` says in words what began the phase.
    """

    start: float
    network: Network
    sessions: tuple[Session, ...]
    events: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scenario:
    """Everything that one run needs.

    `document` is the scenario in the file format, with every default filled in and the links
    written out, so that it gives the same run again without any other file.
    """

    name: str
    phases: tuple[Phase, ...]
    planning: PlanOptions = field(default_factory=PlanOptions)
    simulation: SimulationOptions = field(default_factory=SimulationOptions)
    replan: Replan = "reoptimise"
    document: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
