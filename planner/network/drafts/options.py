"""What the user says about a topology, where its file does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from planner.common.errors import require_choice
from planner.common.values import (
    as_flag,
    as_number,
    as_rate,
    as_share,
    as_time,
    as_whole,
    instance_of,
    normalise,
    optional,
)
from planner.network.link import DUPLEX_MODES, MEDIA, Duplex, Link, Medium
from planner.network.node_limits import NodeLimit, as_limits

DUPLEX_MEANINGS = {
    "half": "half-duplex: the two directions share the capacity",
    "full": "full-duplex: each direction has the whole capacity",
    "one-way": "one-way",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a topology. `read_network` describes each option."""

    capacity: float | None = None
    radio_capacity: float | None = None
    delay: float | None = None
    loss: float = 0.0
    queue: int | None = None
    duplex: Duplex | None = None
    jitter: float = 0.0
    background: float = 0.0
    cost: float | None = None
    loss_back: float | None = None
    medium: Medium | None = None
    capacity_attribute: str | None = None
    capacity_unit: str | None = None
    delay_attribute: str | None = None
    delay_unit: str | None = None
    encoding: str | None = None
    format: str | None = None
    allow_missing: bool = False
    node_limits: Mapping[str, NodeLimit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        text = optional(instance_of(str))
        normalise(self, capacity=optional(as_rate), delay=optional(as_time), loss=as_share)
        normalise(self, queue=optional(as_whole), jitter=as_time, background=as_share)
        normalise(self, cost=optional(as_number), allow_missing=as_flag, duplex=text)
        normalise(self, capacity_attribute=text, capacity_unit=text, encoding=text, format=text)
        normalise(self, delay_attribute=text, delay_unit=text, loss_back=optional(as_share))
        normalise(self, node_limits=as_limits, radio_capacity=optional(as_rate))
        if self.medium is not None:
            require_choice("medium", self.medium, MEDIA)
        if self.duplex is not None:
            require_choice("duplex", self.duplex, DUPLEX_MODES)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """The options that a caller gave by keyword."""
        for name in options:
            require_choice("Each option", name, [each.name for each in fields(cls)])
        return cls(**options)

    def applied_to(self, link: Link) -> Link:
        """A generated link, with the defaults for all but a wire's capacity and a radio's loss."""
        medium = self.medium or link.medium
        rate = self.radio_capacity if medium == "radio" else None
        return Link(
            link.tail,
            link.head,
            link.capacity if rate is None else rate,
            delay=self.delay or 0.0,
            loss=link.loss if link.is_radio else self.loss,
            queue=self.queue,
            duplex=self.duplex or link.duplex,
            jitter=self.jitter,
            background=self.background,
            cost=self.cost,
            loss_back=link.loss_back if link.is_radio else self.loss_back,
            medium=medium,
        )
