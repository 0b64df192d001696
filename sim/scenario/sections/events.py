"""`events`: changes over time."""

from typing import Annotated

from pydantic import Field

from sim.scenario.sections.network import LinkSpec
from sim.scenario.sections.sessions import SessionSpec
from sim.scenario.values import (
    Name,
    Rate,
    Section,
    Time,
    about,
)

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
