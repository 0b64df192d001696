"""What the topology generators BRITE and Inet write."""

import re

from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.lines import (
    COUNT,
    counted_sections,
    data_lines,
    first_line,
    require_total,
    unexpected,
)
from planner.network.formats.source import Source

_BRITE_SECTION = re.compile(r"\s*(Topology|Nodes|Edges):\s*\(\s*(\d{1,12})\b")
_BRITE_COLUMNS = {"nodes": "id, x, y", "edges": "id, from, to, length, delay, bandwidth, AS, AS"}
_COUNTS = re.compile(rf"\s*({COUNT})[ \t]+({COUNT})\s*")


def is_brite(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*Topology:\s*\(\s*\d+\s+Nodes", source.text, re.MULTILINE))


def brite(source: Source) -> Draft:
    """From its Java or its C++ program."""
    nodes, links = [], []
    for section, place, fields in counted_sections(source.text, _BRITE_SECTION, _BRITE_COLUMNS):
        if section == "nodes":
            nodes.append(DraftNode(fields[0], {"x": fields[1], "y": fields[2]}))
            continue
        attributes = {"length_km": fields[3], "bandwidth_Mbps": fields[5]}
        if not fields[4].startswith("-"):  # -1 stands for no delay
            attributes["delay_ms"] = fields[4]
        links.append(DraftLink(fields[1], fields[2], attributes, place, fields[-1] == "D"))
    return Draft(links, nodes, ".", ["BRITE's bandwidths have no unit, and are taken as Mbit/s."])


def is_inet(source: Source) -> bool:
    if not (counts := _COUNTS.fullmatch(first_line(source.text))):
        return False
    rest = [fields for _, _, fields in data_lines(source.text)][1:]
    nodes = rest[: int(counts[1])]
    ids = [fields[0] for fields in nodes if len(fields) == 3]
    numbered = any(ids == [str(n + first) for n in range(len(nodes))] for first in (0, 1))
    # Counts above a list of links look the same, if the links come in the order of their tails.
    return len(nodes) > 1 and numbered and len(rest) != int(counts[2])


def inet(source: Source) -> Draft:
    """Two counts, the nodes with their places, and the links."""
    lines = data_lines(source.text)
    line, content, _ = next(lines, (1, "", []))
    if not (counts := _COUNTS.fullmatch(content)):
        raise unexpected(line, content, "NODES LINKS")
    nodes: list[DraftNode] = []
    links = []
    for line, content, fields in lines:
        is_node = len(nodes) < int(counts[1])
        if len(fields) != 3 and (is_node or len(fields) != 2):
            raise unexpected(line, content, "ID X Y" if is_node else "FROM TO WEIGHT")
        if is_node:
            nodes.append(DraftNode(fields[0], {"x": fields[1], "y": fields[2]}))
        else:
            weight = {"weight": "".join(fields[2:])}
            links.append(DraftLink(fields[0], fields[1], weight, f"line {line}"))
    require_total("nodes", int(counts[1]), len(nodes))
    require_total("links", int(counts[2]), len(links))
    note = "Inet's weights are distances on its plane, not capacities."
    return Draft(links, nodes, ".", [note], weights=("weight",))
