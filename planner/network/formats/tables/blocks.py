"""The tables on a sheet, and which of them holds the links."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from planner.common.errors import InputError, some_of
from planner.network.drafts.attributes import UNITS, as_unit, plain, understand, words
from planner.network.formats.tables.headers import Ends, link_header, other_header
from planner.network.formats.tables.rows import WHITESPACE, Row, Sheet, is_quantity

_LOOK_AHEAD = 50  # rows in which any may be the first header
_BELOW = 20  # rows by which a header is judged
_DEMANDS = re.compile(r"(?i)(?<![a-z])(demand|traffic|flow|session|commodit|request|volume)")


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
