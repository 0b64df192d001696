"""SNDlib's networks, in its native form and in XML."""

import re
from xml.etree.ElementTree import Element

from planner.common.errors import InputError
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, the_only
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import require_fields, second_network
from planner.network.formats.syntax.xml import parse_xml

_SECTION = re.compile(r"\s*([A-Z_]+)\s*\(\s*")


def recognise(source: Source) -> bool:
    head = source.head
    if head.startswith("<"):
        return "networkStructure" in source.text or "sndlib" in head[:1000]
    heading = re.search(r"^[ \t]*NODES[ \t]*\([ \t]*(#.*)?$", source.text, re.MULTILINE)
    return head.startswith("?SNDlib") or bool(heading)


def parse(source: Source) -> Draft:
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
            section = heading[1] if (heading := _SECTION.fullmatch(content)) else ""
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
