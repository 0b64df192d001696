"""Measured maps of the Internet: Rocketfuel's routers, weights and latencies, and CAIDA's ASes."""

import re

from planner.common.errors import counted, some_of
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.lines import data_lines, first_line, mostly, unexpected
from planner.network.formats.source import Source

_ARC = re.compile(r"\S*[^\d\s]\d+\s+\S*[^\d\s]\d+\s+[\d.]+")
_ROUTER = re.compile(r"\s*(\d+)\s+@\S*+[\s+b]*+\(\d+\)[\s&\d]*->([^=]*)=.*")
_EXTERNAL = re.compile(r"\s*-\d+\s.*")
_ROW = re.compile(r"\s*(\d+)([|\s])(\d+)\2(-1|0|1|2)(?:\|[\w,]*)?\s*")
_CUSTOMER = re.compile(r"(?m)^[ \t]*\d+[| \t]\d+[| \t]-1\b")
_NO_PEERS = re.compile(r"(?m)^[ \t]*\d+([ \t]\d|\|\d+\|[^0\n])")
_TELLING = re.compile(r"(?im)^#.*(provider|customer|\bclique\b|source:topology|as.rel)")


def is_weights(source: Source) -> bool:
    """Whether the lines are arcs with a number. Plus signs tell them from a table's."""
    has_plus = "+" in source.text and re.search(r"(?m)^[^#\n]*[A-Za-z,]\+[A-Za-z]", source.text)
    return source.name.endswith("weights.intra") or (bool(has_plus) and mostly(_ARC, source.text))


def weights(source: Source) -> Draft:
    """One-way arcs between routers named like San+Jose,+CA471."""
    draft = Draft(_arcs(source, "weight"), decimal=".", weights=("weight",))
    draft.assumptions.append("The third column is a routing weight, not a capacity.")
    if "weight" not in source.name and not source.options.format:
        draft.warnings.append(
            "Rocketfuel's weights and latencies look alike, and the file's name does not say which "
            "these are. If they are latencies, use --format rocketfuel-latencies."
        )
    return draft


def is_latencies(source: Source) -> bool:
    """Only the file's name tells them from weights."""
    return "latenc" in source.name and (source.name.endswith(".intra") or is_weights(source))


def latencies(source: Source) -> Draft:
    note = "The third column is a latency in ms, not a capacity."
    return Draft(_arcs(source, "latency_ms"), decimal=".", assumptions=[note])


def _arcs(source: Source, attribute: str) -> list[DraftLink]:
    links = []
    for line, content, fields in data_lines(source.text):
        if len(fields) != 3:
            raise unexpected(line, content, "FROM TO NUMBER")
        links.append(DraftLink(fields[0], fields[1], {attribute: fields[2]}, f"line {line}", True))
    return links


def is_router_map(source: Source) -> bool:
    located = re.finditer(r"(?m)^[ \t]*\d+[ \t]+@.*", source.text) if "@" in source.text else ()
    return any(_ROUTER.fullmatch(line[0]) for line in located)


def router_map(source: Source) -> Draft:
    """A .cch file: each router on a line, with its neighbours."""
    routers, links, seen = [], [], set()
    for line, content, _ in data_lines(source.text):
        if _EXTERNAL.fullmatch(content):
            continue
        if not (router := _ROUTER.fullmatch(content)):
            raise unexpected(line, content, "ID @PLACE (COUNT) -> <NEIGHBOUR> =NAME")
        routers.append(router[1])
        for neighbour in re.findall(r"<(\d+)>", router[2]):
            if (ends := frozenset((router[1], neighbour))) not in seen:
                seen.add(ends)
                links.append(DraftLink(router[1], neighbour, {}, f"line {line}"))
    known = set(routers)
    absent = list(dict.fromkeys(link.head for link in links if link.head not in known))
    draft = Draft(links, [DraftNode(name, {}) for name in (*routers, *absent)])
    draft.assumptions.append("Routers go by their numbers. Links to other networks are left out.")
    if absent:
        draft.warnings.append(
            f"Some neighbours have no line of their own ({counted(len(absent), 'router')}): "
            f"{some_of(absent)}. Check that the file is whole."
        )
    return draft


def is_caida(source: Source) -> bool:
    text = source.text
    if not (_ROW.fullmatch(first_line(text)) and mostly(_ROW, text)):
        return False
    named = "as-rel" in source.name or _TELLING.search(text)
    return bool(named or _CUSTOMER.search(text) or not _NO_PEERS.search(text))


def caida(source: Source) -> Draft:
    """AS relationships. The third column says who is whose customer, and is no capacity."""
    draft = Draft(assumptions=["The third column is a business relationship, not a capacity."])
    seen = set()
    for line, content, _ in data_lines(source.text):
        if not (row := _ROW.fullmatch(content)):
            raise unexpected(line, content, "AS|AS|-1 or AS|AS|0")
        if (row[3], row[1]) not in seen:  # the oldest files list each link from both ends
            seen.add((row[1], row[3]))
            draft.links.append(DraftLink(row[1], row[3], {}, f"line {line}"))
    return draft
