"""CAIDA's AS relationships. The third column says who is whose customer, and is no capacity."""

import re

from planner.network.drafts.draft import Draft, DraftLink
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import data_lines, first_line, mostly, unexpected

_ROW = re.compile(r"\s*(\d+)([|\s])(\d+)\2(-1|0|1|2)(?:\|[\w,]*)?\s*")
_CUSTOMER = re.compile(r"(?m)^[ \t]*\d+[| \t]\d+[| \t]-1\b")
_NO_PEERS = re.compile(r"(?m)^[ \t]*\d+([ \t]\d|\|\d+\|[^0\n])")
_TELLING = re.compile(r"(?im)^#.*(provider|customer|\bclique\b|source:topology|as.rel)")


def recognise(source: Source) -> bool:
    text = source.text
    if not (_ROW.fullmatch(first_line(text)) and mostly(_ROW, text)):
        return False
    named = "as-rel" in source.name or _TELLING.search(text)
    return bool(named or _CUSTOMER.search(text) or not _NO_PEERS.search(text))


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
