"""The two XML formats for graphs: GraphML and GEXF."""

from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from planner.common.errors import InputError, located, require_choice
from planner.network.drafts.attributes import flag, understand
from planner.network.drafts.doubts import CHANGES_OVER_TIME, several_relations
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, flattened, the_only
from planner.network.formats.source import Source
from planner.network.formats.xml import parse_xml, root_name

_SHADOW_UNITS = {"delay_unit": "ms", "upload_unit": "KiB/s", "download_unit": "KiB/s"}
_IDENTITY = ("id", "source", "target", "directed")
_TYPES = ("directed", "undirected", "mutual")
_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")
_TIMED = ("node", "edge", "attvalue", "spell", "slice")
_NOT_ATTRIBUTES = ("id", "source", "target", "type", "kind", *_TIMES)


class _Keys:
    """The attributes that a document declares."""

    def __init__(self, root: Element) -> None:
        self._names: dict[tuple[str, str | None], str] = {}
        self._defaults: dict[str, dict[str, str]] = {}
        self._drawn = {key.get("id") for key in root.findall("key") if key.get("yfiles.type")}
        for key in root.findall("key"):
            name, owner = key.get("attr.name") or key.get("id", ""), key.get("for", "all")
            self._names["all", key.get("id")] = self._names[owner, key.get("id")] = name
            for kind in ("graph", "node", "edge") if owner == "all" else (owner,):
                if (default := key.findtext("default")) is not None:
                    self._defaults.setdefault(kind, {})[name] = default

    def attributes(self, element: Element) -> dict[str, str]:
        """What a graph, a node or an edge states."""
        found = dict(self._defaults.get(element.tag, {}))
        if element.tag == "edge":
            found |= {name: text for name, text in element.items() if name not in _IDENTITY}
        for data in element.findall("data"):
            key = data.get("key", "")
            name = self._names.get((element.tag, key)) or self._names.get(("all", key), key)
            found[name] = data.text or ""
            if not len(data):
                continue
            drawn = data.find(".//NodeLabel" if element.tag == "node" else ".//EdgeLabel")
            if drawn is not None:
                found.setdefault("label", drawn.text or "")
            elif key not in self._drawn:
                found |= flattened({name: {child.tag: child.text for child in data}})
        return found


def is_graphml(source: Source) -> bool:
    return root_name(source.text) == "graphml"


def graphml(source: Source) -> Draft:
    """As the Topology Zoo, networkx, yEd and Shadow write it."""
    root = parse_xml(source.text)
    graph, keys = _one_graph(root), _Keys(root)
    if (locator := root.find(".//locator")) is not None:
        where = next((text for name, text in locator.items() if name.endswith("href")), "")
        raise InputError(f"a locator leaves part of the graph to {where[:80]!r}. Put it in place.")
    nodes = [DraftNode(node.get("id", ""), keys.attributes(node)) for node in root.iter("node")]
    draft = Draft(nodes=nodes or None, graph=keys.attributes(root) | keys.attributes(graph))
    draft.remarks = [each.text or "" for each in (*root.iterfind("*/desc"), *root.iterfind("desc"))]
    if any("bandwidthup" in node.attributes for node in nodes):
        draft.graph = _SHADOW_UNITS | draft.graph
        draft.assumptions.append("Shadow's GraphML gives limits in KiB/s and latencies in ms.")
    for edge, directed, units in _edges(graph, keys, False, {}):
        place = f"edge {len(draft.links) + 1}"
        if (one_way := flag(edge.get("directed", str(directed)))) is None:
            raise InputError(f"{place}: directed is {edge.get('directed')!r}. Write true or false.")
        ends = edge.get("source", ""), edge.get("target", "")
        values = {**units, **keys.attributes(edge)}
        draft.links.append(DraftLink(*ends, values, place, one_way, _edge_key(edge)))
    if root.find(".//hyperedge") is not None:
        if not draft.links:
            raise InputError("the graph has only hyperedges, which are not links. List its pairs.")
        draft.warnings.append("Hyperedges are not links, and were left out.")
    arrows = {(each.get("source"), each.get("target")) for each in root.iter("Arrows")}
    two_way = arrows and all((tail == "none") == (head == "none") for tail, head in arrows)
    if two_way and not source.options.duplex and any(link.directed for link in draft.links):
        draft.warnings.append(
            "The file says that its links are one-way, as yEd always does, but they are not drawn "
            "so. If they carry both directions, use --duplex half or --duplex full."
        )
    return draft


def _edges(
    graph: Element, keys: _Keys, directed: bool, units: Mapping[str, str]
) -> Iterator[tuple[Element, bool, Mapping[str, str]]]:
    """Each edge in order, with the direction and the units of the innermost graph that holds it."""
    if default := graph.get("edgedefault", "").strip().lower():
        directed = require_choice("edgedefault", default, ("directed", "undirected")) == "directed"
    for child in graph:
        if child.tag == "edge":
            yield child, directed, units
        for inner in (child,) if child.tag == "graph" else child.findall("graph"):
            stated = keys.attributes(inner).items()
            own = {name: text for name, text in stated if "unit" in str(understand(name).meaning)}
            yield from _edges(inner, keys, directed, {**units, **own})


def is_gexf(source: Source) -> bool:
    return root_name(source.text) == "gexf"


def gexf(source: Source) -> Draft:
    """As Gephi and networkx write it."""
    root = parse_xml(source.text)
    graph = _one_graph(root)
    declared = {
        kind: {
            each.get("id", ""): each
            for group in graph.iterfind("attributes")
            if group.get("class", kind).lower() == kind
            for each in group.iterfind("attribute")
        }
        for kind in ("node", "edge")
    }
    nodes = [
        DraftNode(node.get("id", ""), _gexf_attributes(node, declared["node"]))
        for node in graph.iter("node")
    ]
    draft = Draft(nodes=nodes or None, remarks=[root.findtext("meta/description", "")])
    usual = graph.get("defaultedgetype", "undirected")
    edges = list(graph.iter("edge"))
    for number, edge in enumerate(edges, 1):
        with located(place := f"edge {number}"):
            kind = require_choice("type", edge.get("type", usual).lower(), _TYPES)
        ends = edge.get("source", ""), edge.get("target", "")
        attributes = _gexf_attributes(edge, declared["edge"])
        draft.links.append(DraftLink(*ends, attributes, place, kind == "directed", _edge_key(edge)))
    draft.warnings += several_relations([*dict.fromkeys(edge.get("kind", "") for edge in edges)])
    timed = (each for tag in _TIMED for each in graph.iter(tag))
    if any(name in _TIMES and text for each in timed for name, text in each.items()):
        draft.warnings.append(CHANGES_OVER_TIME)
    return draft


def _gexf_attributes(element: Element, declared: dict[str, Element]) -> dict[str, str]:
    titles = {key: each.get("title", key) for key, each in declared.items()}
    found = {titles[key]: each.findtext("default", "") for key, each in declared.items()}
    found |= {name: text for name, text in element.items() if name not in _NOT_ATTRIBUTES}
    for value in element.iterfind("attvalues/attvalue"):
        key = value.get("for") or value.get("id", "")
        found[titles.get(key, key)] = value.get("value", "")
    if (position := element.find("position")) is not None:
        found |= {axis: position.get(axis, "") for axis in ("x", "y")}
    return found


def _edge_key(edge: Element) -> str | None:
    """An edge's id, as a draft's key."""
    return f"its id {edge.get('id')!r}" if edge.get("id") else None


def _one_graph(root: Element) -> Element:
    """The document's graph."""
    graphs = root.findall("graph")
    names = [repr(name) for each in graphs if (name := each.get("id") or each.get("name"))]
    return the_only(graphs, "graph", names)
