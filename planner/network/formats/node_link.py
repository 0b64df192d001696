"""Node-link JSON, as networkx, D3, TopoHub, Cytoscape, ethp2p and the JSON Graph Format have it."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import filterfalse
from typing import Any

from planner.common.errors import InputError
from planner.common.text import parse_json
from planner.network.drafts.attributes import ESSENTIAL, by_meaning, is_directed, understand
from planner.network.drafts.doubts import several_relations
from planner.network.drafts.draft import (
    Draft,
    DraftLink,
    DraftNode,
    Unrecognised,
    flattened,
    the_only,
)
from planner.network.drafts.links import great_circle
from planner.network.drafts.nodes import Point
from planner.network.formats.source import Source

PARTS = frozenset({"nodes", "links", "edges"})
WRAPPERS = ("graph", "elements")
_STAND_INS = ("name", "num", "key")  # for nodes that have no id
_COMMENTS = r"(?:\s|(?://|#)[^\n]*+|/\*(?s:.*?)\*/)*+"
_WRAPPED = re.compile(r'"graphs?"\s*:\s*[{[]\s*[{"]')
_OPENING = re.compile(rf'{_COMMENTS}(\{{|\[\s*[{{\["])')


def recognise(source: Source) -> bool:
    return bool(_OPENING.match(source.text))


def has_keys(source: Source, *patterns: str) -> bool:
    """Whether the file is JSON in which each of these is a key."""
    return recognise(source) and all(re.search(rf'"{key}"\s*:', source.text) for key in patterns)


def parse(source: Source) -> Draft:
    document = document_in(source)
    draft = from_document(document)
    # Only the JSON Graph Format keeps nodes by their ids, inside a graph.
    is_graph_format = isinstance(document.get("nodes"), dict) and _WRAPPED.search(source.text)
    if is_graph_format and '"directed"' not in source.text and not source.options.duplex:
        draft.warnings.append(
            "In the JSON Graph Format, a graph that does not say is directed, but these links are "
            "read as two-way. If they are not, use --duplex one-way."
        )
    return draft


def document_in(source: Source) -> dict[str, Any]:
    """The object that holds the nodes and the links."""
    document = parse_json(source.text, object_pairs_hook=_without_repeats)
    if not isinstance(document, dict):
        return _sorted_elements(document)
    document = {key.lower() if key.lower() in PARTS else key: at for key, at in document.items()}
    if PARTS.isdisjoint(document) and isinstance(graphs := document.get("graphs"), list):
        document["graph"] = the_only(graphs, "graph")
    if PARTS.isdisjoint(document) and isinstance(document.get("elements"), list):
        document["elements"] = _sorted_elements(document["elements"])
    for wrapper in WRAPPERS:
        inner = document.get(wrapper)
        if PARTS.isdisjoint(document) and isinstance(inner, dict) and not PARTS.isdisjoint(inner):
            return {key: each for key, each in document.items() if key != wrapper} | inner
    return document


def _sorted_elements(elements: Any) -> dict[str, Any]:
    """A list of links or, as Cytoscape.js has it, of nodes and links together."""

    def is_node(element: Any) -> bool:
        data = element.get("data") if isinstance(element, dict) else None
        return isinstance(data, dict) and "tail" not in by_meaning((*element, *data))

    if not isinstance(elements, list) or not any(map(is_node, elements)):
        return {"links": elements}
    return {"nodes": [*filter(is_node, elements)], "links": [*filterfalse(is_node, elements)]}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    for key, value in pairs if len(found) < len(pairs) else ():
        if found[key] != value and (key in PARTS or understand(key).meaning in ESSENTIAL):
            raise InputError(f"the key {key!r} is given twice in one object. Keep one.")
    return found


def from_document(document: Mapping[str, Any]) -> Draft:
    """The draft of a node-link document that is already parsed."""
    if document.get("edges") and document.get("links"):
        raise InputError('the file has both "edges" and "links". Keep one.')
    edges = objects(
        document, "links" if document.get("links") or "edges" not in document else "edges"
    )
    inner = document.get("graph")
    graph = flattened(inner if isinstance(inner, dict) else {})
    graph |= flattened({k: v for k, v in document.items() if k not in (*PARTS, "graph")})
    draft = Draft(
        graph={name: text for name, text in graph.items() if not name.startswith("stats")},
        by_position=True,
    )
    directed = is_directed(graph) or graph.get("type") == "directed"  # as Graphology has it
    for number, edge in enumerate(edges, 1):
        attributes = flattened(edge)
        names = by_meaning(tuple(attributes))
        keys = ("source", "target") if "source" in edge else (names.get("tail"), names.get("head"))
        found = (edge.get(key, attributes.get(key)) for key in keys if key)
        ends = [_id(end) for end in found if end is not None]
        attributes = {n: text for n, text in attributes.items() if n.split(".")[0] not in keys}
        if len(ends) < 2:
            raise InputError(f'link {number}: it lacks "source" or "target". Give it both.')
        key = _key(edge, document.get("multigraph"))
        draft.links.append(DraftLink(ends[0], ends[1], attributes, f"link {number}", directed, key))
    if "nodes" in document:
        _add_nodes(draft, _nodes(document), all("dist" in edge for edge in edges))
    draft.warnings += several_relations([*dict.fromkeys(str(e.get("relation")) for e in edges)])
    if document.get("hyperedges"):
        draft.warnings.append("Hyperedges are not links, and were left out.")
    return draft


def _key(edge: Mapping[str, Any], multigraph: Any) -> str | None:
    """What tells networkx that an edge is an earlier one."""
    if multigraph is False:
        return 'the file says "multigraph": false'
    return f"its key {edge['key']!r}" if multigraph and "key" in edge else None


def _nodes(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    listed = document["nodes"]
    if isinstance(listed, dict) and all(isinstance(each, dict) for each in listed.values()):
        return [{"id": key} | each for key, each in listed.items()]
    if isinstance(listed, list) and all(isinstance(each, str | int) for each in listed):
        return [{"id": each} for each in listed]
    nodes = objects(document, "nodes")
    return [each["data"] | each if isinstance(each.get("data"), dict) else each for each in nodes]


def _add_nodes(draft: Draft, nodes: Sequence[Mapping[str, Any]], has_distances: bool) -> None:
    named = {end for link in draft.links for end in (link.tail, link.head)}
    used = (k for k in _STAND_INS if any(k in node and _id(node[k]) in named for node in nodes))
    stand_in = next(used, "id")
    ids = [_id(node.get("id", node.get(stand_in, n))) for n, node in enumerate(nodes)]
    points = {key: point for key, node in zip(ids, nodes, strict=True) if (point := _point(node))}
    # TopoHub's real networks have degrees in "pos", and distances on the links.
    degrees = has_distances and all(abs(x) <= 180 and abs(y) <= 90 for x, y in points.values())
    draft.nodes = [
        DraftNode(key, flattened(node) | coordinates(node, degrees), _addresses(node))
        for key, node in zip(ids, nodes, strict=True)
    ]
    if has_distances and not degrees and all(_is_round_the_globe(e, points) for e in draft.links):
        draft.assumptions.append(
            "The distances come from pixels taken for degrees, and are unused."
        )
        draft.links = [
            link._replace(attributes={n: v for n, v in link.attributes.items() if n != "dist"})
            for link in draft.links
        ]


def _is_round_the_globe(link: DraftLink, points: Mapping[str, Point]) -> bool:
    try:
        computed = great_circle(points[link.tail], points[link.head])
        return math.isclose(float(link.attributes["dist"]), computed, rel_tol=0.01, abs_tol=0.1)
    except (KeyError, ValueError):
        return False


def coordinates(node: Mapping[str, Any], degrees: bool = False) -> dict[str, str]:
    """A node's "pos" as two attributes."""
    names = ("longitude", "latitude") if degrees else ("x", "y")
    return dict(zip(names, map(str, _point(node) or ()), strict=False))


def _id(value: Any) -> str:
    """JSON does not tell 1.0 from 1, and D3's layout puts a whole node at each end of a link."""
    if isinstance(value, dict):
        value = next((value[key] for key in ("id", *_STAND_INS, "index") if key in value), value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _addresses(node: Mapping[str, Any]) -> tuple[str, ...]:
    """NetJSON's links may end at any of a node's interfaces."""
    listed = node.get("local_addresses")
    return tuple(map(_id, listed)) if isinstance(listed, list) else ()


def _point(node: Mapping[str, Any]) -> Point | None:
    try:
        x, y = node["pos"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def objects(document: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    """The list of objects under a key."""
    found = document.get(key)
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise Unrecognised(
            f'it looks like JSON, but "{key}" is not a list of objects. Node-link JSON has '
            '"nodes", and "links" or "edges"; a scenario has "network" and "sessions".'
        )
    return found


def is_ethp2p(source: Source) -> bool:
    return has_keys(source, "num", "(up|down)load_bw_mbps")


def ethp2p(source: Source) -> Draft:
    """ethp2p's topology: peers with limits, whose connections carry both ways."""
    draft = from_document(document_in(source))
    if source.options.duplex != "one-way" and not any(link.directed for link in draft.links):
        draft.links, draft.duplex = _connections(draft.links), "full"
        draft.assumptions.append(
            "A connection is one link, whether it is listed in one direction or in both. If its "
            "directions differ, each is a one-way link."
        )
    return draft


def _connections(edges: Sequence[DraftLink]) -> list[DraftLink]:
    links: list[DraftLink] = []
    unanswered: dict[tuple[str, str], deque[int]] = defaultdict(deque)
    for edge in edges:
        if not (opposite := unanswered.get((edge.head, edge.tail))):
            unanswered[edge.tail, edge.head].append(len(links))
            links.append(edge)
        elif links[number := opposite.popleft()].attributes != edge.attributes:
            links[number] = _one_way(links[number])
            links.append(_one_way(edge))
    return links


def _one_way(edge: DraftLink) -> DraftLink:
    """It states its mode, so that --duplex cannot make two connections of one."""
    return edge._replace(attributes={"duplex": "one-way", **edge.attributes})
