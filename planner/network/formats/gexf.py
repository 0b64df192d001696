"""GEXF, as Gephi and networkx write it."""

from xml.etree.ElementTree import Element

from planner.common.errors import located, require_choice
from planner.network.drafts.doubts import CHANGES_OVER_TIME, several_relations
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.source import Source
from planner.network.formats.syntax.xml import edge_key, one_graph, parse_xml, root_name

_TYPES = ("directed", "undirected", "mutual")
_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")
_TIMED = ("node", "edge", "attvalue", "spell", "slice")
_NOT_ATTRIBUTES = ("id", "source", "target", "type", "kind", *_TIMES)


def recognise(source: Source) -> bool:
    return root_name(source.text) == "gexf"


def parse(source: Source) -> Draft:
    root = parse_xml(source.text)
    graph = one_graph(root)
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
        DraftNode(node.get("id", ""), _attributes(node, declared["node"]))
        for node in graph.iter("node")
    ]
    draft = Draft(nodes=nodes or None, remarks=[root.findtext("meta/description", "")])
    usual = graph.get("defaultedgetype", "undirected")
    edges = list(graph.iter("edge"))
    for number, edge in enumerate(edges, 1):
        with located(place := f"edge {number}"):
            kind = require_choice("type", edge.get("type", usual).lower(), _TYPES)
        ends = edge.get("source", ""), edge.get("target", "")
        attributes = _attributes(edge, declared["edge"])
        draft.links.append(DraftLink(*ends, attributes, place, kind == "directed", edge_key(edge)))
    draft.warnings += several_relations([*dict.fromkeys(edge.get("kind", "") for edge in edges)])
    timed = (each for tag in _TIMED for each in graph.iter(tag))
    if any(name in _TIMES and text for each in timed for name, text in each.items()):
        draft.warnings.append(CHANGES_OVER_TIME)
    return draft


def _attributes(element: Element, declared: dict[str, Element]) -> dict[str, str]:
    titles = {key: each.get("title", key) for key, each in declared.items()}
    found = {titles[key]: each.findtext("default", "") for key, each in declared.items()}
    found |= {name: text for name, text in element.items() if name not in _NOT_ATTRIBUTES}
    for value in element.iterfind("attvalues/attvalue"):
        key = value.get("for") or value.get("id", "")
        found[titles.get(key, key)] = value.get("value", "")
    if (position := element.find("position")) is not None:
        found |= {axis: position.get(axis, "") for axis in ("x", "y")}
    return found
