"""A network as its file states it: ids and text, before names, units and defaults are settled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from planner.common.errors import InputError, some_of
from planner.common.limits import MAX_LINKS, MAX_NODES
from planner.common.text import require_shallow
from planner.network.drafts.attributes import plain
from planner.network.link import Duplex

Part = TypeVar("Part")
# What these hold belongs to the link itself, unlike what "reverse" or "measured" may hold.
_CONTAINERS = {
    "properties", "props", "data", "attributes", "attrs", "attr", "metadata", "meta", "metrics",
    "params", "parameters", "config", "options", "opts", "qos", "link",
}  # fmt: skip


class Unrecognised(InputError):
    """The content does not show what the file is. The message says what speaks against it."""


class DraftNode(NamedTuple):
    """`attributes` may give a label, coordinates and limits. Links may use its `addresses`."""

    id: str
    attributes: Mapping[str, str]
    addresses: tuple[str, ...] = ()


class DraftLink(NamedTuple):
    """`tail` and `head` are node ids, and `place` says where the file has the link.

    `key` says what makes it the same link as another with these ends, as in "its id 'e1'".
    """

    tail: str
    head: str
    attributes: Mapping[str, str]
    place: str
    directed: bool = False
    key: str | None = None


@dataclass
class Draft:
    """What a parser found.

    nodes: None for a format that names nodes only in its links.
    decimal: the decimal mark, where the file has shown it.
    graph: the attributes of the whole graph, such as its units.
    remarks: titles and comments, which may speak of units or direction.
    weights: attributes that the format defines as something other than a capacity.
    own_names: the attributes are a scenario's keys, so none can mean anything else.
    duplex: the mode of a two-way link, where neither the link nor the user gives one.
    by_position: the format lets an end be a node's position in the list.
    """

    links: list[DraftLink] = field(default_factory=list)
    nodes: list[DraftNode] | None = None
    decimal: str | None = None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    graph: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    weights: tuple[str, ...] = ()
    own_names: bool = False
    duplex: Duplex = "half"
    by_position: bool = False


def the_only(found: Sequence[Part], noun: str, names: Sequence[str] = ()) -> Part:
    """The one graph or network that a file may hold. `names` say which they are."""
    if len(found) != 1:
        listed = f": {some_of(names)}" if names else ""
        raise InputError(f"the file has {len(found)} {noun}s{listed}. Keep exactly one.")
    return found[0]


def require_size(nodes: int = 0, links: int = 0) -> None:
    """Raise an `InputError` if a network is past the limits."""
    for kind, count, most in (("nodes", nodes, MAX_NODES), ("links", links, MAX_LINKS)):
        if count > most:
            raise InputError(f"{count:,} {kind} are past the limit of {most:,}. Use fewer.")


def flattened(attributes: Mapping[Any, Any], depth: int = 0) -> dict[str, str]:
    """Each single value as text. An inner name follows the outer one, as in "capacity.unit"."""
    require_shallow(depth)
    own: dict[str, str] = {}
    inner: dict[str, str] = {}
    for key, value in attributes.items():
        name = str(key)
        if isinstance(value, str | float | int):
            own[name] = str(value)
        elif isinstance(value, Mapping):
            for part, text in flattened(value, depth + 1).items():
                hoisted = plain(name) in _CONTAINERS and part not in attributes
                inner[part if hoisted else name if part == "value" else f"{name}.{part}"] = text
        elif isinstance(value, list | tuple | set) or getattr(value, "shape", None):
            own[f"{name} (a list)"] = "…"  # so that it can be named as unread
        elif hasattr(value, "total_seconds"):
            seconds = value.total_seconds()
            own[name] = "" if math.isnan(seconds) else f"{seconds} s"
        elif value is not None:
            own[name] = str(value)
    return own | inner
