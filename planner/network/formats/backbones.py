"""The libraries of backbone networks for traffic engineering: SNDlib and REPETITA."""

import re
from xml.etree.ElementTree import Element

from planner.common.errors import InputError
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, the_only
from planner.network.formats.lines import counted_sections, require_fields, second_network
from planner.network.formats.source import Source
from planner.network.formats.xml import parse_xml

_SNDLIB_SECTION = re.compile(r"\s*([A-Z_]+)\s*\(\s*")
_TOO_SHORT = 300  # µs, or 60 km of fibre
_REPETITA_SECTION = re.compile(r"\s*(NODES|EDGES|DEMANDS)\s+(\d{1,12})\s*$")
_REPETITA_HEADER = re.compile(r"(?m)^[ \t]*label[ \t]+(x|src)\b.*")
_REPETITA_COLUMNS = {"nodes": "label, x, y", "edges": "label, src, dest, weight, bw, delay"}


def is_sndlib(source: Source) -> bool:
    head = source.head
    if head.startswith("<"):
        return "networkStructure" in source.text or "sndlib" in head[:1000]
    heading = re.search(r"^[ \t]*NODES[ \t]*\([ \t]*(#.*)?$", source.text, re.MULTILINE)
    return head.startswith("?SNDlib") or bool(heading)


def sndlib(source: Source) -> Draft:
    """In its native form, or in XML."""
    text = source.text
    draft = _from_xml(parse_xml(text)) if source.head.startswith("<") else _from_native(text)
    draft.assumptions.append("Capacity is the pre-installed one; 0 there counts as missing.")
    return draft


def _from_xml(root: Element) -> Draft:
    the_only(root.findall(".//networkStructure") or [root], "network")
    pixels = root.find(".//nodes[@coordinatesType='pixel']") is not None
    places = [
        (node.get("id", ""), node.findtext(".//x", ""), node.findtext(".//y", ""))
        for node in root.iterfind(".//nodes/node")
    ]
    unit = root.findtext("meta/unit", "")
    links = [
        DraftLink(
            link.findtext("source", "").strip(),
            link.findtext("target", "").strip(),
            _capacity(link.findtext("preInstalledModule/capacity", "0"), unit),
            f"link {link.get('id')}",
        )
        for link in root.iterfind(".//links/link")
    ]
    return Draft(links, _nodes(places, pixels), ".")


def _from_native(text: str) -> Draft:
    places: list[tuple[str, str, str]] = []
    links: list[DraftLink] = []
    unit = section = ""
    closed: set[str] = set()
    for line, content in enumerate(text.split("\n"), 1):
        content = content.partition("#")[0]
        fields = re.sub(r"[()]", " ", content).split()
        if not section:
            section = heading[1] if (heading := _SNDLIB_SECTION.fullmatch(content)) else ""
            if section in closed and section in ("NODES", "LINKS"):
                raise second_network(line)
        elif content.strip() == ")":
            closed.add(section)
            section = ""
        elif section == "META" and content.partition("=")[0].strip() == "unit":
            unit = content.partition("=")[2]
        elif section == "NODES" and fields:
            name, x, y, *_ = *fields, "", ""
            places.append((name, x, y))
        elif section == "LINKS" and fields:
            require_fields(line, fields, "id, source, target, pre-installed capacity")
            links.append(
                DraftLink(fields[1], fields[2], _capacity(fields[3], unit), f"line {line}")
            )
    if "LINKS" not in closed:
        raise InputError("the file has no closed LINKS section. Check that it is a whole network.")
    return Draft(links, _nodes(places, pixels=False), ".")


def _capacity(installed: str, unit: str) -> dict[str, str]:
    if re.fullmatch(r"\s*[0.]*\s*", installed):
        return {}
    written = unit.strip().lower().replace("persec", "/s") or "Mbit/s"
    return {"capacity": f"{installed.strip()} {written}"}


def _nodes(places: list[tuple[str, str, str]], pixels: bool) -> list[DraftNode]:
    # The native form does not say whether its coordinates are degrees, so their range decides.
    try:
        degrees = all(abs(float(x)) <= 180 and abs(float(y)) <= 90 for _, x, y in places if x)
    except ValueError:
        degrees = False
    across, up = ("longitude", "latitude") if degrees and not pixels else ("x", "y")
    return [DraftNode(name, {across: x, up: y}) for name, x, y in places]


def is_repetita(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*NODES[ \t]+\d+\s+label\b", source.text, re.MULTILINE))


def repetita(source: Source) -> Draft:
    """One-way arcs between nodes that go by their position in the file."""
    nodes: list[DraftNode] = []
    links, text = [], _REPETITA_HEADER.sub("", source.text)
    for section, place, fields in counted_sections(text, _REPETITA_SECTION, _REPETITA_COLUMNS):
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
