"""CAIDA's AS relationships. The third column says who is whose customer, and is no capacity."""

import re

from planner.network.drafts.draft import Draft, DraftLink
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import data_lines, first_lines, unexpected

NAME = "CAIDA AS relationships"
_ROW = re.compile(r"\s*(\d+)([|\s])(\d+)\2(-1|0|1|2)(?:\|[\w,]*)?\s*")
_TELLING = re.compile(r"(?im)^#.*(provider|customer|\bclique\b|source:topology|as.rel)")


def recognise(source: Source) -> bool:
    rows = [_ROW.fullmatch(line) for line in first_lines(source.head)]
    whole = [row for row in rows if row]
    if not whole or not all(rows[:-1]):  # the last line may have been cut
        return False
    only_peers = all(row[2] == "|" and row[4] == "0" for row in whole)
    named = "as-rel" in source.name or _TELLING.search(source.head)
    return bool(named or only_peers or any(row[4] == "-1" for row in whole))


def parse(source: Source) -> Draft:
    draft = Draft(assumptions=["The third column is a business relationship, not a capacity."])
    seen = set()
    for line, content, _ in data_lines(source.text):
        if not (row := _ROW.fullmatch(content)):
            raise unexpected(line, content, "AS|AS|-1 or AS|AS|0")
        if (row[3], row[1]) not in seen:  # the oldest files list each link from both ends
            seen.add((row[1], row[3]))
            draft.links.append(DraftLink(row[1], row[3], {}, f"line {line}"))
    return draft
