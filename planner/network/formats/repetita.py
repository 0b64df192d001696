"""REPETITA's topologies: one-way arcs between nodes that go by their position in the file."""

import re

from planner.network.formats.draft import (
    Draft,
    DraftLink,
    DraftNode,
    data_lines,
    require_fields,
    require_total,
)

NAME = "REPETITA"
_SECTION = re.compile(r"\s*(NODES|EDGES)\s+(\d{1,12})\s*")


def recognise(text: str) -> bool:
    return bool(re.search(r"^[ \t]*NODES[ \t]+\d+\s+label\b", text[:4096], re.MULTILINE))


def parse(text: str) -> Draft:
    nodes: list[DraftNode] = []
    links, declared, section = [], {}, ""
    for line, content, fields in data_lines(text):
        if fields[:2] in (["label", "x"], ["label", "src"]):
            continue
        if heading := _SECTION.fullmatch(content):
            section = heading[1]
            declared[section] = int(heading[2])
        elif section == "NODES":
            require_fields(line, fields, "label, x, y")
            attributes = {"label": " ".join(fields[:-2]), "x": fields[-2], "y": fields[-1]}
            nodes.append(DraftNode(str(len(nodes)), attributes))
        elif section == "EDGES":
            require_fields(line, fields, "label, src, dest, weight, bw, delay")
            attributes = {"weight": fields[3], "bw_kbps": fields[4], "delay_us": fields[5]}
            links.append(DraftLink(fields[1], fields[2], attributes, f"line {line}", True))
    require_total("nodes", declared.get("NODES"), len(nodes))
    require_total("edges", declared.get("EDGES"), len(links))
    return Draft(links, nodes, ".", ["REPETITA gives bandwidth in kbit/s and delay in µs."])
