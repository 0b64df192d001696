"""`events` and `churn`: changes over time."""

from typing import Annotated

from pydantic import Field

from planner.common.errors import require
from planner.common.units import parse_number
from sim.scenario.sections.network import LinkSpec
from sim.scenario.sections.sessions import SessionSpec
from sim.scenario.values import (
    Duration,
    Name,
    Names,
    Rate,
    Section,
    Time,
    about,
    single,
)

MAX_JOINS = 100_000
_DEFAULT_STAYS = 5  # mean stays in a run with no duration; the group settles within three
_Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]


class EventSpec(Section):
    """One change, at a time."""

    name_keys = ("join", "leave", "stop", "move_source", "session")
    at: Time
    join: Name | None = None
    leave: Name | None = None
    start: SessionSpec | None = None
    stop: Name | None = None
    link_down: _Ends | None = None
    link_up: _Ends | None = None
    link: _Ends | None = about("The link whose capacity changes.")
    move_source: Name | None = None
    session: Name | None = about("May be left out where there is one.")
    capacity: Rate | None = None
    links: list[LinkSpec] | None = about("With join: links that the node brings.")


def _frequency(text: str) -> float:
    require((value := parse_number(text)) >= 0, "The value", text, "0 or more")
    return value


class ChurnSpec(Section):
    """Random joins and leaves, drawn from the seed."""

    name_keys = ("session",)
    joins: Annotated[float, single(_frequency, "2"), Field(description="Joins a second.")]
    stay: Annotated[Duration, Field(description="The mean time for which a newcomer stays.")]
    session: Name | None = about("May be left out where there is one.")
    nodes: Names | None = about("The nodes that may join. By default, all.")

    def default_duration(self, listed: list[EventSpec]) -> float:
        """Long enough to see the group settle, after the last of the listed events."""
        return max((event.at for event in listed), default=0.0) + _DEFAULT_STAYS * self.stay
