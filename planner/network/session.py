"""Sessions: who sends to whom."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from planner.common.errors import InputError, require
from planner.network.network import Network


@dataclass(frozen=True, init=False)
class Session:
    """Unicast, multicast, broadcast or, with several sources, group communication.

    The session's rate is the sum over its sources, which split it by `shares` (default: equally).
    `weight` counts under weighted fairness. `paths` pins the flow: for each receiver, the same
    number of paths, each a sequence of nodes from a source.
    """

    sources: tuple[str, ...]
    receivers: tuple[str, ...]
    name: str
    weight: float
    shares: tuple[float, ...]
    paths: Mapping[str, tuple[tuple[str, ...], ...]] | None

    def __init__(
        self,
        sources: str | Sequence[str],
        receivers: str | Sequence[str],
        name: str = "main",
        weight: float = 1.0,
        shares: Sequence[float] | None = None,
        paths: Mapping[str, Sequence[Sequence[str]]] | None = None,
    ) -> None:
        sources, receivers = _distinct(sources, "source"), _distinct(receivers, "receiver")
        require(len(sources) > 0, "sources", sources, "at least one node")
        require(0 < weight < math.inf, "weight", weight, "a positive number")
        shares = (1.0,) * len(sources) if shares is None else tuple(shares)
        require(
            len(shares) == len(sources) and all(0 < share < math.inf for share in shares),
            "shares",
            list(shares),
            f"{len(sources)} positive numbers, one for each source",
        )
        if len(sources) == 1 and sources[0] in receivers:
            raise InputError(
                f"{sources[0]!r} is the only source of session {name!r}, so it has nothing to "
                "receive. Take it out of the receivers."
            )
        pinned = paths and {node: tuple(map(tuple, each)) for node, each in paths.items()}
        vars(self).update(
            sources=sources,
            receivers=receivers,
            name=name,
            weight=weight,
            shares=shares,
            paths=pinned or None,
        )

    @property
    def members(self) -> tuple[str, ...]:
        """The sources, then the receivers that do not send."""
        return tuple(dict.fromkeys(self.sources + self.receivers))

    @property
    def fractions(self) -> tuple[float, ...]:
        """The shares, scaled to add up to 1."""
        total = sum(self.shares)
        return tuple(share / total for share in self.shares)

    def check_against(self, network: Network) -> None:
        """Raise an `InputError` unless every member is a node of the network."""
        for source in self.sources:
            network.require_node(source, "source")
        for receiver in self.receivers:
            network.require_node(receiver, "receiver")


def _distinct(nodes: str | Sequence[str], role: str) -> tuple[str, ...]:
    names = (nodes,) if isinstance(nodes, str | int) else nodes
    counts = Counter(map(str, names))
    for name, count in counts.items():
        if count > 1:
            raise InputError(f"The {role} {name!r} is listed {count} times. List it once.")
    return tuple(counts)
