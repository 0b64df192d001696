"""The tables on a sheet: where each has its header, and which of them holds the links."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from planner.common.errors import InputError, some_of
from planner.network.drafts.attributes import (
    BLANKS,
    UNITS,
    as_unit,
    mentions,
    plain,
    understand,
    words,
)
from planner.network.formats.tables.rows import SPACES, WHITESPACE, Row, Sheet, is_quantity

_LOOK_AHEAD = 50  # rows in which any may be the first header
_BELOW = 20  # rows by which a header is judged
_DEMANDS = re.compile(r"(?i)(?<![a-z])(demand|traffic|flow|session|commodit|request|volume)")
_PAIRS = (
    ("from source src origin start local tail", "to target dst dest destination end remote head"),
    ("a", "b z"),
    ("1", "2"),
)
# What a pair such as src_port and dst_port gives of an end, if not its name.
_DETAILS = {
    "port", "if", "iface", "intf", "interface", "lat", "latitude", "lon", "lng", "long",
    "longitude", "x", "y", "time", "date", "type", "tier", "col", "column", "unnamed",
}  # fmt: skip
_NOT_ENDS = {
    "id", "no", "nr", "index", "name", "label", "link", "edge", "node", "site", "host", "router",
    "date", "time",
}  # fmt: skip


class Ends(NamedTuple):
    """The columns of the ends. `guessed` ones are only the first two."""

    tail: int
    head: int
    guessed: bool = False


@dataclass
class Block:
    """A table. It has `ends` if its header is that of links."""

    sheet: Sheet
    title: list[Row] = field(default_factory=list)
    header: Row | None = None
    ends: list[Ends] = field(default_factory=list)
    units: Row | None = None
    rows: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)
    repeats: list[Row] = field(default_factory=list)

    def __str__(self) -> str:
        first = self.header or self.rows[0]
        name = f"{str(self.title[-1])[:40]!r} " if self.title else ""
        sheet = f" of the sheet {self.sheet.name!r}" if self.sheet.name else ""
        return f"{name}at line {first.line}{sheet} ({str(first)[:60]})"

    def has_capacity(self, attribute: str | None) -> bool:
        """Whether it has a column of capacities."""
        names = self.header.cells if self.header else []
        if attribute:
            return plain(attribute) in map(plain, names)
        return any(understand(name).meaning == "capacity" for name in names)

    def is_of_demands(self) -> bool:
        """Whether its title says that its pairs of nodes are not links, or a column does."""
        text = " ".join([self.sheet.name, *map(str, self.title[-1:])])
        return _of_demands(text) or (not self.has_capacity(None) and _of_demands(str(self.header)))


def _of_demands(text: str) -> bool:
    return bool(_DEMANDS.search(text)) and not re.search(r"(?i)link|capac|topolog|network", text)


def blocks(sheet: Sheet) -> list[Block]:
    """The tables in order. Rows above the first header form one that has none."""
    found, rows = [Block(sheet)], sheet.rows
    seen: set[str] = set()  # the first cells of the current table's rows
    for at, row in enumerate(rows):
        block = found[-1]
        if row.is_rule:
            continue
        if block.header and not (block.rows or block.units) and _is_units(row, block.header):
            block.units = row
        elif block.header and row.cells == block.header.cells and not _ends_in_title(block):
            block.repeats.append(row)
        elif (opened := _opened(block, rows, at, seen)) is not None:
            if not block.rows:  # what looked like a header was a title
                found.pop()
                opened.title[:0] = [*block.title, *filter(None, [block.header])]
                opened.comments = block.comments
            found.append(opened)
            seen.clear()
        elif row.is_comment and block.rows and len(words(str(row))) < 4 and _of_demands(str(row)):
            found.append(Block(sheet, [row]))
        elif row.is_comment:
            block.comments.append(row)
        else:
            seen.update(block.rows[-1].cells[:3] if block.rows else ())
            block.rows.append(row)
    return found


def _opened(block: Block, rows: Sequence[Row], at: int, seen: set[str]) -> Block | None:
    """The table that starts at this row, if one does. It takes its title from the one before."""
    row, sheet = rows[at], block.sheet
    first = block.header is None and len(block.rows) < _LOOK_AHEAD
    apart = row.after_gap or _ends_in_title(block) or rows[at - 1].is_comment
    if not first:
        among_numbers = bool(block.rows) and any(map(is_quantity, block.rows[0].cells))
        if any(map(is_quantity, reversed(row.cells))) or row.is_comment != _heads(block, row):
            return None
        if not (apart or among_numbers or not block.rows) or row.cells[0] in seen:
            return None
    below = [each for each in rows[at + 1 : at + _BELOW] if not (each.is_comment or each.is_rule)]
    ends = link_header(row, below, sheet.separator)
    is_other = not ends and apart and bool(block.rows) and other_header(row, below)
    if not ends and not (is_other and seen.isdisjoint(row.cells[:2])):
        return None
    title: list[Row] = []
    while block.rows and _is_title(block.rows[-1], block, seen):
        title.insert(0, block.rows.pop())
    return Block(sheet, title, row, ends)


def _heads(block: Block, row: Row) -> bool:
    """Whether a comment may be a header, as in "# src dst demand" after an empty line."""
    return row.is_comment and (row.after_gap or not block.rows)


def _ends_in_title(block: Block) -> bool:
    if not block.rows:
        return False
    last = block.rows[-1]
    spaced = block.sheet.separator in WHITESPACE and last.after_gap
    return sum(map(bool, last.cells)) == 1 or (spaced and not any(map(is_quantity, last.cells)))


def _is_title(row: Row, block: Block, seen: set[str]) -> bool:
    if sum(map(bool, row.cells)) == 1:
        return True
    stands_out = row.after_gap or not any(map(is_quantity, row.cells))
    is_new = len(block.rows) > 1 and seen.isdisjoint(row.cells[:2])
    return block.sheet.separator in WHITESPACE and stands_out and is_new


def _is_units(row: Row, header: Row) -> bool:
    """Whether the row under a header gives its columns' units. A merged name fills both rows."""
    own = [cell for cell in row.cells if cell not in ("", "-", *header.cells)]
    known = all(cell[0] == "(" or any(as_unit(cell, each) for each in UNITS) for cell in own)
    only_letters = all(len(cell) == 1 and cell.isalpha() for cell in own)  # as are nodes s and t
    return known and not only_letters and not any(cell[-2:-1].isdigit() for cell in own)


def choose(found: Sequence[Block], attribute: str | None) -> tuple[Block, list[Block]]:
    """The table of links, and the other tables."""
    found = [block for block in found if block.rows or block.ends]
    tables = [block for block in found if block.ends] or [b for b in found if not b.header]
    if len(tables) > 1:
        links = [block for block in tables if not block.is_of_demands()]
        if len(links) != 1 or not links[0].has_capacity(attribute):
            raise several(tables)
        tables = links
    if not tables:
        raise InputError("no links were found. A table needs the columns from, to and capacity.")
    return tables[0], [block for block in found if block is not tables[0]]


def several(tables: Sequence[Block]) -> InputError:
    """The error for a file in which more than one table could be the network."""
    kind = "sheets" if len({block.sheet.name for block in tables}) == len(tables) else "tables"
    return InputError(
        f"{len(tables)} {kind} could hold the links: {some_of([*map(str, tables)])}. Keep only the "
        "one that does, with the columns from, to and capacity."
    )


def end_columns(header: Sequence[str]) -> list[Ends]:
    """The pairs of columns that may name the ends: the usual names, or else any that match."""
    usual = [_best(header, "tail"), _best(header, "head")]
    if usual[0] is not None and usual[1] is not None:
        return [Ends(usual[0], usual[1])]
    split = [words(name) for name in header]
    found = []
    for tails, heads in _PAIRS:
        rests = {_rest(each, heads): at for at, each in enumerate(split)}
        for at, each in enumerate(split):
            rest = _rest(each, tails)
            # Single letters and digits pair up in names of nodes too, as in r1 and r2.
            telling = len(tails) > 1 or len("".join(rest or ())) > 2
            is_detail = not _DETAILS.isdisjoint(rest or ()) or mentions(" ".join(rest or ()))
            if rest is not None and rest in rests and telling and not is_detail:
                found.append(Ends(at, rests[rest]))
    return found


def _best(header: Sequence[str], meaning: str) -> int | None:
    found = (at for at, name in enumerate(header) if understand(name).meaning == meaning)
    return min(found, key=lambda at: understand(header[at]).rank, default=None)


def _rest(name: Sequence[str], marks: str) -> tuple[str, ...] | None:
    """The name's other words, if its first or its last is one of the marks."""
    if name and name[0] in marks.split():
        return tuple(name[1:])
    return tuple(name[:-1]) if name and name[-1] in marks.split() else None


def link_header(row: Row, below: Sequence[Row], separator: str) -> list[Ends]:
    """The possible ends, if the row is the header of links. `below` are the next few rows."""
    cells = row.cells
    if len(cells) < 2 or len(cells) > 500:
        return []
    meanings = {understand(cell).meaning for cell in cells if not is_quantity(cell)} - {None}
    has_values = not meanings.isdisjoint(UNITS)
    if any(map(is_quantity, cells[:3] if has_values else cells)):
        return []  # a link between nodes named a and b
    numbers_below = any(is_quantity(cell) for each in below[:3] for cell in each.cells)
    if not (ends := end_columns(cells)):
        return _guessed(row) if numbers_below else []
    if not (has_values or _above_numbers(cells, below) or _unlike_names(cells, below, ends[0])):
        return []
    lettered = len(cells[ends[0].tail]) == 1 and not has_values
    if lettered and (ends[0].tail or "".join(cells[:3]).lower() == "abc"):
        return []  # the names over a matrix
    # A title such as "Links from A to B" has the words, but not the shape.
    fits = not below or any(max(each.width, len(each.text.split())) >= len(cells) for each in below)
    is_prose = (separator == SPACES or row.is_comment) and abs(ends[0].tail - ends[0].head) > 1
    known = sum(
        bool(understand(cell).meaning) or at in ends[0][:2] for at, cell in enumerate(cells)
    )
    if separator == SPACES and known <= len(cells) / 2 and not _above_numbers(cells, below):
        return []
    return ends if fits or (has_values and not is_prose) else []


def _above_numbers(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether a column turns from words to numbers under these cells."""
    under = zip(cells, below[0].cells, strict=False) if below else ()
    turns = [top.lower() not in BLANKS and is_quantity(cell) for top, cell in under]
    return any(turns[2:]) or (len(cells) == 2 and turns == [True, True])


def _unlike_names(cells: Sequence[str], below: Sequence[Row], ends: Ends) -> bool:
    """Whether these are not just the ends of a link, such as a and b, or node1 and node2."""
    tail, head = cells[ends.tail], cells[ends.head]
    if len(tail) == 1 or len(head) == 1:
        return False
    if understand(tail).meaning == "tail" and tail[-1].isalpha() and len(words(tail)[-1]) > 1:
        return True
    stems = {_stem(tail), _stem(head)}
    others = (cell for row in below if row.cells != cells for cell in row.cells)
    return bool(below) and stems.isdisjoint(map(_stem, others))


def _stem(name: str) -> str:
    return "".join(word for word in words(name) if len(word) > 1 and not word.isdigit())


def _guessed(row: Row) -> list[Ends]:
    """Ends under names in another language, as in "Von, Nach, capacity"."""
    first, others = row.cells[:2], row.cells[2:]
    named = all(cell and plain(cell) not in _NOT_ENDS and not is_quantity(cell) for cell in first)
    known = others and understand(others[0]).meaning in UNITS
    is_value = any(understand(cell).meaning in UNITS for cell in first)
    return (
        [Ends(0, 1, guessed=True)] if named and known and not (is_value or row.is_comment) else []
    )


def other_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row heads a table of something else, such as nodes."""
    telling = any(
        plain(cell) in _NOT_ENDS or understand(cell).meaning not in (None, "tail", "head")
        for cell in row.cells
    )
    words_only = not any(map(is_quantity, row.cells))
    return len(row.cells) > 1 and telling and words_only and bool(below) and not row.is_comment
