"""A network as its file states it: ids and text, before names, units and defaults are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from planner.common.errors import InputError, some_of
from planner.common.limits import MAX_LINKS, MAX_NODES
from planner.network.link import Duplex

Part = TypeVar("Part")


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
