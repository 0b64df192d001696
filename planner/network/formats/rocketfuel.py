"""Rocketfuel's inferred weights: one-way arcs between routers named like San+Jose,+CA471."""

import re

from planner.network.formats.draft import Draft, DraftLink, data_lines, require_fields

NAME = "Rocketfuel weights"
_ARC = re.compile(r"\s*\S*[^\d\s]\d+\s+\S*[^\d\s]\d+\s+[\d.]+\s*")


def recognise(text: str) -> bool:
    lines = [content for _, content, _ in data_lines(text[:20_000])]
    # The last line may have been cut. The plus signs tell these from a table of capacities.
    whole = all(len(line) < 200 and _ARC.fullmatch(line) for line in lines[:-1] or lines)
    return whole and any(re.search(r"[A-Za-z,]\+[A-Za-z]", line) for line in lines)


def parse(text: str) -> Draft:
    draft = Draft(assumptions=["The third column is a routing weight, not a capacity."])
    for line, _, fields in data_lines(text):
        require_fields(line, fields, "from, to, weight")
        draft.links.append(
            DraftLink(fields[0], fields[1], {"weight": fields[2]}, f"line {line}", True)
        )
    return draft
