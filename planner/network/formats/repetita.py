"""REPETITA's topologies: one-way arcs between nodes that go by their position in the file."""

import re

from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import counted_sections

_TOO_SHORT = 300  # µs, or 60 km of fibre
_SECTION = re.compile(r"\s*(NODES|EDGES|DEMANDS)\s+(\d{1,12})\s*$")
_HEADER = re.compile(r"(?m)^[ \t]*label[ \t]+(x|src)\b.*")
_COLUMNS = {"nodes": "label, x, y", "edges": "label, src, dest, weight, bw, delay"}


def recognise(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*NODES[ \t]+\d+\s+label\b", source.text, re.MULTILINE))


def parse(source: Source) -> Draft:
    nodes: list[DraftNode] = []
    links = []
    for section, place, fields in counted_sections(
        _HEADER.sub("", source.text), _SECTION, _COLUMNS
    ):
        if section == "nodes":
            attributes = {"label": " ".join(fields[:-2]), "x": fields[-2], "y": fields[-1]}
            nodes.append(DraftNode(str(len(nodes)), attributes))
        else:
            attributes = {"weight": fields[3], "bw_kbps": fields[4], "delay_us": fields[5]}
            links.append(DraftLink(fields[1], fields[2], attributes, place, True))
    draft = Draft(links, nodes, ".", weights=("weight",))
    draft.assumptions.append("REPETITA gives bandwidth in kbit/s and delay in µs.")
    if not source.options.delay_unit and 0 < (longest := _longest_delay(links)) < _TOO_SHORT:
        draft.warnings.append(
            f"No delay is above {longest:g} µs, which is too short for a wide-area network. Some "
            "REPETITA files give milliseconds: if this one does, set network.delay_unit to ms."
        )
    return draft


def _longest_delay(links: list[DraftLink]) -> float:
    try:
        return max((float(link.attributes["delay_us"]) for link in links), default=0.0)
    except ValueError:
        return 0.0  # converting the draft names the fault
