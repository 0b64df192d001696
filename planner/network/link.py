"""A link. Rates are in bit/s and times in seconds."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

from planner.common.errors import (
    located,
    require,
    require_choice,
)
from planner.common.values import (
    Converter,
    as_name,
    as_number,
    as_rate,
    as_share,
    as_time,
    as_whole,
    normalise,
    optional,
)

Duplex = Literal["half", "full", "one-way"]
DUPLEX_MODES: tuple[Duplex, ...] = get_args(Duplex)
Attributes = dict[str, str | float]

_LINK_VALUES: dict[str, Converter[Any]] = {
    "tail": as_name,
    "head": as_name,
    "capacity": as_rate,
    "delay": as_time,
    "loss": as_share,
    "queue": optional(as_whole),
    "duplex": as_name,
    "jitter": as_time,
    "background": as_share,
    "cost": optional(as_number),
}


@dataclass(frozen=True, slots=True)
class Link:
    """A link between two nodes. Only a one-way link cares which is the tail.

    `loss` is the chance that a packet is lost, and `queue` the number of packets that can wait.
    `jitter` is the most extra delay, `background` the share of the capacity that cross traffic
    takes, and `cost` the price of each GB sent.
    """

    tail: str
    head: str
    capacity: float
    delay: float = 0.0
    loss: float = 0.0
    queue: int | None = None
    duplex: Duplex = "half"
    jitter: float = 0.0
    background: float = 0.0
    cost: float | None = None

    def __post_init__(self) -> None:
        if self._is_plain_and_in_range():  # converting takes far longer than asking
            return
        with located(f"Link {self}"):
            normalise(self, **_LINK_VALUES)
            for name in ("capacity", "delay", "jitter", "cost", "queue"):
                value = getattr(self, name)
                require(value is None or 0 <= value < math.inf, name, value, "finite and >= 0")
            require(0 <= self.loss <= 1, "loss", self.loss, "from 0 to 1")
            require(0 <= self.background < 1, "background", self.background, "from 0 to below 1")
            require_choice("duplex", self.duplex, DUPLEX_MODES)

    def _is_plain_and_in_range(self) -> bool:
        return (
            type(self.tail) is type(self.head) is type(self.duplex) is str
            and type(self.capacity) is type(self.delay) is type(self.loss) is float
            and type(self.jitter) is type(self.background) is float
            and 0 <= self.capacity < math.inf
            and 0 <= self.delay < math.inf
            and 0 <= self.jitter < math.inf
            and 0 <= self.loss <= 1
            and 0 <= self.background < 1
            and self.duplex in DUPLEX_MODES
            and (self.queue is None or (type(self.queue) is int and self.queue >= 0))
            and (self.cost is None or (type(self.cost) is float and 0 <= self.cost < math.inf))
        )

    def __str__(self) -> str:
        return f"{self.tail} {'→' if str(self.duplex) == 'one-way' else '–'} {self.head}"

    def attributes(self) -> Attributes:
        """What a graph file must say of the link."""
        always = {"capacity": self.capacity, "delay": self.delay, "loss": self.loss}
        stated = {"queue": self.queue, "duplex": self.duplex, "cost": self.cost}
        stated |= {"jitter": self.jitter or None, "background": self.background or None}
        return {**always, **{name: value for name, value in stated.items() if value is not None}}
