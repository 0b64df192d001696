"""Node-link JSON, as networkx, D3 and TopoHub write it."""

from collections.abc import Mapping
from typing import Any

from planner.common.errors import InputError
from planner.common.text import parse_json
from planner.network.formats.draft import Draft, DraftLink, DraftNode

NAME = "node-link JSON"


def recognise(text: str) -> bool:
    return text.lstrip().startswith("{")


def parse(text: str) -> Draft:
    return from_document(parse_json(text))


def from_document(document: Mapping[str, Any]) -> Draft:
    """The draft of a node-link document that is already parsed."""
    edges = _objects(document, "edges" if "edges" in document else "links")
    directed = document.get("directed") is True
    links = []
    for number, edge in enumerate(edges, 1):
        ends = [edge.get(a, edge.get(b)) for a, b in (("source", "from"), ("target", "to"))]
        if None in ends:
            raise InputError(f'link {number}: it lacks "source" or "target". Give it both.')
        links.append(
            DraftLink(_id(ends[0]), _id(ends[1]), as_text(edge), f"link {number}", directed)
        )
    if "nodes" not in document:
        return Draft(links)
    nodes = _objects(document, "nodes")
    points = [point for node in nodes if (point := _point(node))]
    # TopoHub's real networks have degrees in "pos", and distances on the links.
    degrees = all("dist" in e for e in edges) and all(
        abs(x) <= 180 and abs(y) <= 90 for x, y in points
    )
    named = {end for link in links for end in (link.tail, link.head)}
    by_name = any(node.get("name") in named for node in nodes if isinstance(node.get("name"), str))
    drafts = [
        DraftNode(
            _id(node.get("id", node.get("name") if by_name else position)),
            as_text(node) | coordinates(node, degrees),
        )
        for position, node in enumerate(nodes)
    ]
    return Draft(links, drafts)


def as_text(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes that are single values, as text."""
    return {
        str(name): str(value)
        for name, value in attributes.items()
        if value is not None and not isinstance(value, list | dict)
    }


def coordinates(node: Mapping[str, Any], degrees: bool = False) -> dict[str, str]:
    """A node's "pos" as two attributes."""
    names = ("longitude", "latitude") if degrees else ("x", "y")
    return dict(zip(names, map(str, _point(node) or ()), strict=False))


def _id(value: Any) -> str:
    """JSON does not tell 1.0 from 1."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _point(node: Mapping[str, Any]) -> tuple[float, float] | None:
    try:
        x, y = node["pos"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def _objects(document: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    found = document.get(key)
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise InputError(
            f'"{key}" must be a list of objects. Node-link JSON has "nodes", and "links" or '
            '"edges"; a scenario has "network" and "sessions".'
        )
    return found
