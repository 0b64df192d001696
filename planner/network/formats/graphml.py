"""GraphML, as the Topology Zoo, networkx and yEd write it."""

import re
from xml.etree.ElementTree import Element

from planner.common.errors import InputError
from planner.network.formats.draft import Draft, DraftLink, DraftNode
from planner.network.formats.xml import parse_xml

NAME = "GraphML"


def recognise(text: str) -> bool:
    return text.lstrip().startswith("<") and bool(re.search(r"<(\w+:)?graphml\b", text))


def parse(text: str) -> Draft:
    root = parse_xml(text)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"the file has {len(graphs)} graphs. Keep exactly one.")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: key.findtext("default", "")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.find("default") is not None
        }
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for data in element.findall("data"):
            found[names.get(data.get("key"), data.get("key", ""))] = data.text or ""
            if (drawn := data.find(".//NodeLabel")) is not None:
                found.setdefault("label", drawn.text or "")
        return found

    draft = Draft(nodes=[DraftNode(n.get("id", ""), attributes(n)) for n in root.iter("node")])
    directed = str(graphs[0].get("edgedefault") == "directed").lower()
    for number, edge in enumerate(root.iter("edge"), 1):
        one_way = edge.get("directed", directed) in ("true", "1")
        ends = edge.get("source", ""), edge.get("target", "")
        draft.links.append(DraftLink(*ends, attributes(edge), f"edge {number}", one_way))
    if root.find(".//hyperedge") is not None:
        draft.warnings.append("Hyperedges are not links, and were left out.")
    return draft
