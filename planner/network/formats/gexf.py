"""GEXF, as Gephi and networkx write it."""

import re
from xml.etree.ElementTree import Element

from planner.common.errors import located, require_choice
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.source import Source
from planner.network.formats.syntax.xml import one_graph, parse_xml

NAME = "GEXF"
_TYPES = ("directed", "undirected", "mutual")
_NOT_ATTRIBUTES = ("id", "source", "target", "type", "start", "end")


def recognise(source: Source) -> bool:
    return source.head.startswith("<") and bool(re.search(r"<(\w+:)?gexf\b", source.head))


def parse(source: Source) -> Draft:
    root = parse_xml(source.text)
    graph = one_graph(root)
    declared = {
        kind: {
            each.get("id", ""): each
            for each in graph.iterfind(f"attributes[@class='{kind}']/attribute")
        }
        for kind in ("node", "edge")
    }
    nodes = [
        DraftNode(node.get("id", ""), _attributes(node, declared["node"]))
        for node in graph.iter("node")
    ]
    draft = Draft(nodes=nodes, remarks=[root.findtext("meta/description", "")])
    usual = graph.get("defaultedgetype", "undirected")
    for number, edge in enumerate(graph.iter("edge"), 1):
        with located(place := f"edge {number}"):
            kind = require_choice("type", edge.get("type", usual).lower(), _TYPES)
        ends = edge.get("source", ""), edge.get("target", "")
        attributes = _attributes(edge, declared["edge"])
        draft.links.append(DraftLink(*ends, attributes, place, kind == "directed"))
    timed = (each for tag in ("edge", "attvalue", "spell") for each in graph.iter(tag))
    if any(each.get("start") or each.get("end") or each.get("timestamp") for each in timed):
        draft.warnings.append(
            "The graph changes over time. Every edge is read, with each attribute's last value."
        )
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
