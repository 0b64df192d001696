"""Instances of graph problems, from DIMACS and SteinLib."""

import re

from planner.common.errors import InputError, require_choice, some_of
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.lines import (
    count_in,
    data_lines,
    numbered_nodes,
    require_total,
    second_network,
    unexpected,
)
from planner.network.formats.source import Source

_OPENING = re.compile(
    r"\s*+(?:(?:[c#%][^\n]*+)?\n\s*+)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*(\n|$)"
)
# For each problem, the letter that starts a link's line, and what follows its ends.
_PROBLEMS = {
    "max": ("a", ("capacity",)),
    "min": ("a", ("lower bound", "capacity", "cost")),
    "sp": ("a", ("weight",)),
    "asn": ("a", ("cost",)),
    "edge": ("e", ("weight",)),
    "edges": ("e", ("weight",)),
    "col": ("e", ("weight",)),
}
_OF_GEOMETRY = ("d", "v", "x")  # lines that say how a graph was generated
_COUNTS = ("nodes", "edges", "arcs")


def is_dimacs(source: Source) -> bool:
    return bool(_OPENING.match(source.text))


def dimacs(source: Source) -> Draft:
    """Max-flow and min-cost flow, and the graphs that have no capacities."""
    lines = (each for each in data_lines(source.text) if each[2][0][0] not in "c%")
    line, content, fields = next(lines, (1, "", []))
    if len(fields) != 4 or fields[0] != "p":
        raise unexpected(line, content, "p max NODES ARCS")
    letter, names = _PROBLEMS[require_choice("The problem", fields[1], list(_PROBLEMS))]
    draft = Draft(nodes=numbered_nodes(count_in(line, fields[2])), decimal=".", weights=("weight",))
    declared, terminals = count_in(line, fields[3]), []
    for line, content, fields in lines:
        is_plain_edge = letter == "e" and len(fields) == 3
        if fields[0] == "p":
            raise second_network(line)
        if fields[0] == "n" and len(fields) in (2, 3):
            terminals.append(f"{fields[1]} ({fields[2]})" if fields[2:] else fields[1])
        elif fields[0] == letter and (is_plain_edge or len(fields) == 3 + len(names)):
            values = dict(zip(names, fields[3:], strict=False))
            if values.pop("lower bound", "0").strip("0."):
                raise InputError(f"line {line}: a link cannot have a lower bound. Make it 0.")
            draft.links.append(
                DraftLink(fields[1], fields[2], values, f"line {line}", letter == "a")
            )
        elif letter != "e" or fields[0] not in _OF_GEOMETRY:
            raise unexpected(line, content, " ".join([letter, "FROM TO", *map(str.upper, names)]))
    # Some colouring instances count each edge from both ends.
    if letter == "e" and declared == 2 * len(draft.links):
        draft.warnings.append(
            f"The file declares {declared:,} edges, and has half as many. It may count both "
            "directions; if not, check that it is whole."
        )
    else:
        require_total("arcs", declared, len(draft.links))
    if terminals:
        draft.assumptions.append(f"The file's terminals make no session: {some_of(terminals)}.")
    return draft


def is_steinlib(source: Source) -> bool:
    return bool(re.search(r"(?im)\A\s*33D32945\b|^[ \t]*SECTION[ \t]+Graph[ \t]*$", source.text))


def steinlib(source: Source) -> Draft:
    """STP files, whose weights are costs."""
    draft = Draft(decimal=".", assumptions=["SteinLib's weights are costs, not capacities."])
    declared: dict[str, int] = {}
    points: dict[str, dict[str, str]] = {}
    terminals, section = [], ""
    for line, content, (keyword, *fields) in data_lines(source.text):
        keyword = keyword.lower()
        if keyword in ("section", "end"):
            if (section := " ".join(fields).lower()) == "graph" and declared:
                raise second_network(line)
        elif section == "terminals" and keyword in ("t", "tp", "root"):
            terminals += fields[:1]
        elif section == "coordinates" and fields:
            points[fields[0]] = dict(zip("xy", fields[1:], strict=False))
        elif section == "graph" and keyword in _COUNTS and fields:
            declared[keyword] = count_in(line, fields[0])
        elif section == "graph" and keyword in ("e", "a") and len(fields) in (2, 3):
            cost = dict(zip(["cost"], fields[2:], strict=False))
            draft.links.append(
                DraftLink(fields[0], fields[1], cost, f"line {line}", keyword == "a")
            )
        elif section == "graph" and keyword not in ("obstacles", "hoplimit"):
            raise unexpected(line, content, "E FROM TO WEIGHT")
    if section == "graph" or "nodes" not in declared:
        raise InputError("the file has no closed Graph section with Nodes. Check that it is whole.")
    require_total("edges", declared.get("edges", 0) + declared.get("arcs", 0), len(draft.links))
    nodes = numbered_nodes(declared["nodes"])
    draft.nodes = [DraftNode(node.id, points.get(node.id, {})) for node in nodes]
    if terminals:
        draft.assumptions.append(f"The file's terminals make no session: {some_of(terminals, 20)}.")
    return draft
