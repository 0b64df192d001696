"""Links and networks. Rates are in bit/s and times in seconds.

Link i has two arcs: 2i runs from its tail to its head, and 2i + 1 runs back. A *channel* is one
pool of capacity. Both arcs of a half-duplex link draw on channel 2i; any other arc is its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

from planner.common.errors import (
    InputError,
    counted,
    did_you_mean,
    require,
    require_choice,
    some_of,
)
from planner.network.node_limits import NodeLimit, matched, require_match

Duplex = Literal["half", "full", "one-way"]
DUPLEX_MODES: tuple[Duplex, ...] = get_args(Duplex)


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
        try:
            require(0 <= self.capacity < math.inf, "capacity", self.capacity, "finite and >= 0")
            require(0 <= self.delay < math.inf, "delay", self.delay, "finite and >= 0")
            require(0 <= self.loss <= 1, "loss", self.loss, "from 0 to 1")
            require(self.queue is None or self.queue >= 0, "queue", self.queue, ">= 0")
            require_choice("duplex", self.duplex, DUPLEX_MODES)
            require(0 <= self.jitter < math.inf, "jitter", self.jitter, "finite and >= 0")
            require(0 <= self.background < 1, "background", self.background, "from 0 to below 1")
            priced = self.cost is None or 0 <= self.cost < math.inf
            require(priced, "cost", self.cost, "finite and >= 0")
        except InputError as error:
            raise InputError(f"Link {self}: {error}") from None

    def __str__(self) -> str:
        return f"{self.tail} {'→' if self.duplex == 'one-way' else '–'} {self.head}"


@dataclass(frozen=True)
class Network:
    """Nodes and the links between them. Parallel links stay apart.

    `nodes` is completed from the links, so it need only name nodes that have none.
    `hosts` makes the network an overlay: only these nodes and the sessions' members copy or code.
    `positions` are (x, y), or (longitude, latitude) where `geographic`; nodes may lack one.
    `assumptions` says what a reader filled in, and `warnings` what looked wrong to it.
    `missing_capacities` numbers the links that a reader was allowed to leave at 0 for lack of one.
    `node_limits` go by name. Patterns with a final * are resolved, and the longest match wins.
    """

    links: tuple[Link, ...]
    nodes: tuple[str, ...] = ()
    hosts: tuple[str, ...] | None = None
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    geographic: bool = False
    assumptions: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    missing_capacities: tuple[int, ...] = ()
    node_limits: Mapping[str, NodeLimit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "links", tuple(self.links))
        ends = (node for link in self.links for node in (link.tail, link.head))
        object.__setattr__(self, "nodes", tuple(dict.fromkeys((*self.nodes, *ends))))
        for host in self.hosts or ():
            self.require_node(host, "host")
        for key in self.node_limits:
            require_match(key, self.node_index)
        if self.node_limits:
            limits = matched(self.node_limits, self.node_index).items()
            object.__setattr__(
                self, "node_limits", {n: at for n, at in limits if at != NodeLimit()}
            )

    def __repr__(self) -> str:
        return f"<Network of {self}>"

    def __str__(self) -> str:
        return f"{counted(len(self.nodes), 'node')} and {counted(len(self.links), 'link')}"

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        """Each node's position in `nodes`."""
        return {node: index for index, node in enumerate(self.nodes)}

    def ends(self, arc: int) -> tuple[str, str]:
        """The nodes that an arc leaves and enters."""
        link = self.links[arc // 2]
        return (link.head, link.tail) if arc % 2 else (link.tail, link.head)

    def channel(self, arc: int) -> int:
        """The pool of capacity that an arc draws on."""
        return arc - arc % 2 if self.links[arc // 2].duplex == "half" else arc

    def require_node(self, name: str, role: str = "node") -> None:
        """Raise an `InputError` that offers the likely names, unless the node exists."""
        if name in self.node_index:
            return
        # Readers tell nodes with one label apart as "label#id".
        if namesakes := [repr(node) for node in self.nodes if node.startswith(f"{name}#")]:
            raise InputError(
                f"The {role} {name!r} is ambiguous: several nodes have that label. "
                f"Choose one of {some_of(namesakes, 20)}."
            )
        hint = did_you_mean(str(name), self.nodes)
        known = f" Its nodes are {some_of([repr(node) for node in self.nodes], 8)}."
        raise InputError(f"The {role} {name!r} is not a node of the network.{hint or known}")
