"""A link in a scenario, and `network.defaults` for what it leaves out."""

from typing import Annotated, Any

from pydantic import Field

from planner.common.errors import InputError
from planner.network.link import MEDIA, Medium
from planner.network.network import DUPLEX_MODES, Duplex
from sim.scenario.values import (
    Cost,
    Count,
    Name,
    Rate,
    Section,
    Share,
    Text,
    Time,
    about,
    choice,
)

DuplexMode = Annotated[Duplex, choice(*DUPLEX_MODES)]
MediumName = Annotated[Medium, choice(*MEDIA)]


class LinkSpec(Section):
    """A link: [from, to, capacity], or a mapping."""

    name_keys = ("from", "to")
    tail: Name = Field(alias="from")
    head: Name = Field(alias="to")
    capacity: Text | None = about("A bare number is Mbit/s.")
    delay: Text | None = about("A bare number is seconds.")
    loss: Text | None = about("The chance that a packet is lost.")
    loss_back: Text | None = about("The same on the way back. By default, `loss`.")
    medium: MediumName | None = about("By default, the network's.")
    queue: Text | None = about("The packets that can wait.")
    duplex: DuplexMode | None = None
    jitter: Text | None = about("An extra delay, uniform from 0 to this, that keeps the order.")
    background: Text | None = about("The share of the capacity that cross traffic takes.")
    cost: Text | None = about("The price of each GB sent.")

    @classmethod
    def as_mapping(cls, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        # A fourth entry needs a unit, or the 000 of "1,000" would pass for a delay.
        if len(value) not in (2, 3) and not (len(value) == 4 and str(value[3])[-1:].isalpha()):
            raise InputError(
                f"[{', '.join(map(str, value))[:80]}] has {len(value)} entries. Write [from, to, "
                "capacity] with no comma in the number, or a mapping such as {from: A, to: B, "
                "capacity: 10, delay: 5 ms}."
            )
        return dict(zip(("from", "to", "capacity", "delay"), value, strict=False))


class Defaults(Section):
    """For links that do not say."""

    capacity: Rate | None = None
    radio_capacity: Rate | None = about("For radio links, in place of `capacity`.")
    delay: Time | None = None
    loss: Share = 0.0
    loss_back: Share | None = about("For links that state no loss either way.")
    queue: Count | None = None
    jitter: Time = 0.0
    background: Annotated[Share, Field(lt=1)] = 0.0
    cost: Cost | None = None
