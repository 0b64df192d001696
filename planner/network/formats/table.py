"""Tables of links, with commas, semicolons, tabs, bars or spaces between the columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from planner.common.errors import InputError, some_of
from planner.common.units import EITHER_MARK, decimal_mark
from planner.network.formats.attributes import understand
from planner.network.formats.draft import Draft, DraftLink

NAME = "table"
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LOOK_AHEAD = 50  # rows in which to find the header
_QUANTITY = re.compile(r"[-+−]?[.,]?\d|nan$|inf$|(oc|stm)-?\d", re.IGNORECASE)


class Row(NamedTuple):
    """The cells on one line."""

    line: int
    cells: list[str]


def recognise(text: str) -> bool:
    markup = text.lstrip().startswith("<") and text.rstrip().endswith(">")
    return not markup and not re.search(r"[\x01-\x08]", text[:4096])


def parse(text: str) -> Draft:
    sample = "\n".join(text.split("\n", 20 * _LOOK_AHEAD)[: 20 * _LOOK_AHEAD])
    tried = {separator: _rows(sample, separator, strict=False) for separator in _SEPARATORS}
    separator = next((each for each, rows in tried.items() if header_at(rows) is not None), None)
    separator = separator or max(tried, key=lambda each: _tabular_rows(tried[each]))
    draft = from_rows(_rows(text, separator, strict=True))
    values = (value for link in draft.links for value in link.attributes.values())
    draft.decimal = decimal_mark(values) or (EITHER_MARK if separator == ";" else None)
    if separator == "," and draft.decimal == ".":
        draft.decimal = None  # a quoted "1,000" is still asked about
    return draft


def header_at(rows: Sequence[Row]) -> int | None:
    """The index of the row that names both ends of a link."""
    for index, row in enumerate(rows[:_LOOK_AHEAD]):
        if any(_QUANTITY.match(cell) for cell in row.cells[2:]):
            continue  # a link between nodes named a and b
        meanings = {cell.casefold(): understand(cell).meaning for cell in row.cells}
        ends = {cell for cell, meaning in meanings.items() if meaning in ("tail", "head")}
        telling = any(len(cell) > 1 for cell in ends) or len(set(meanings.values()) - {None}) > 2
        below = [len(each.cells) for each in rows[index + 1 : index + 2]]
        # A title such as "Links from A to B" has the words, but not the shape.
        fits = not below or below[0] >= len(row.cells) or len(set(meanings.values()) - {None}) > 2
        if {"tail", "head"} <= set(meanings.values()) and telling and fits:
            return index
    return None


def from_rows(rows: Sequence[Row]) -> Draft:
    """The links in rows of cells, under a header or in the order from, to, capacity."""
    draft, rows = Draft(), _without_empty_columns(rows)
    if (at := header_at(rows)) is not None:
        names, above, body = _distinct(rows[at]), rows[:at], rows[at + 1 :]
    else:
        names, above, body = _without_header(rows, draft)
    if above:
        draft.assumptions.append(f"The text above line {rows[len(above)].line} is a title.")
    tail, head = (_column(names, end) for end in ("tail", "head"))
    others = [(at, name) for at, name in enumerate(names) if at not in (tail, head) and name]
    if unknown := [repr(name) for _, name in others if not understand(name).meaning]:
        draft.assumptions.append(f"Not read, unless named as an attribute: {some_of(unknown, 12)}.")
    comments = [str(row.line) for row in body if _is_comment(row)]
    for line, cells in body:
        if cells == names or _is_comment(Row(line, cells)) or not "".join(cells).strip("-:= "):
            continue  # a repeated header, or a rule
        if len(cells) > len(names):
            raise InputError(
                f"line {line}: it has {len(cells)} cells where the table has {len(names)} columns. "
                "Quote any cell that holds the separator, or name every column."
            )
        cells = cells + [""] * (len(names) - len(cells))
        if not (cells[tail] and cells[head]):
            raise InputError(
                f"line {line}: {' '.join(cells).strip()[:80]!r} does not name both ends of a link. "
                "Complete the row, or start it with # to leave it out."
            )
        attributes = {name: cells[at] for at, name in others}
        draft.links.append(DraftLink(cells[tail], cells[head], attributes, f"line {line}"))
    if comments:
        draft.assumptions.append(f"Lines that start with # are comments: {some_of(comments)}.")
    return draft


def tidy(line: int, cells: Sequence[str]) -> list[Row]:
    """The row without spaces round its cells or empty cells at its end; nothing if it is empty."""
    stripped = [re.sub(r'^="(.*)"$', r"\1", cell.strip().strip("\u200b\ufeff")) for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return [Row(line, stripped)] if stripped else []


def _rows(text: str, separator: str, strict: bool) -> list[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            rows += tidy(reader.line_num, _joined_units(cells) if separator == " " else cells)
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: {error}. Check the quotes.") from None
    return rows


def _joined_units(cells: Sequence[str]) -> list[str]:
    """Undo the split that spaces make in "10 Gbps", "capacity (Gbps)" and "# from"."""
    joined: list[str] = []
    for cell in cells:
        unit = re.fullmatch(r"(?i)[kmgt]i?(b|bit|byte)?s?(ps|/s)?|bps|bit/s|[mµun]?s|%", cell)
        after_number = unit and len(joined) > 2 and re.fullmatch(r"[\d.,e+-]+", joined[-1])
        if joined and (after_number or cell[:1] in ("(", "[") or joined == ["#"]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _without_empty_columns(rows: Sequence[Row]) -> Sequence[Row]:
    filled = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell})
    if filled == list(range(len(filled))):
        return rows
    return [Row(line, [cells[at] for at in filled if at < len(cells)]) for line, cells in rows]


def _tabular_rows(rows: Sequence[Row]) -> int:
    return sum(len(row.cells) > 1 and not _is_comment(row) for row in rows)


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _distinct(header: Row) -> list[str]:
    for name, count in Counter(cell.casefold() for cell in header.cells).items():
        if count > 1 and understand(name).meaning:
            raise InputError(f"line {header.line}: {count} columns are named {name!r}. Keep one.")
    return header.cells


def _column(names: Sequence[str], end: str) -> int:
    found = (at for at, name in enumerate(names) if understand(name).meaning == end)
    return min(found, key=lambda at: understand(names[at]).rank)


def _without_header(
    rows: Sequence[Row], draft: Draft
) -> tuple[list[str], Sequence[Row], Sequence[Row]]:
    """Names for the columns, the rows above the links, and the links' rows."""
    links = [
        (at, row) for at, row in enumerate(rows) if len(row.cells) > 1 and not _is_comment(row)
    ]
    if not links:
        raise InputError("no links were found. A table needs the columns from, to and capacity.")
    first, top = links[0]
    width = max(len(row.cells) for _, row in links)
    if len(top.cells) > 2 and not _QUANTITY.match(top.cells[2]) and top.cells[2]:
        if not all(understand(name).meaning for name in top.cells[2:]):
            raise InputError(
                f"line {top.line}: {' '.join(top.cells)[:80]!r} is neither a link nor a header "
                "that is known. Name the columns from, to and capacity."
            )
        draft.assumptions.append(f"The columns {top.cells[0]!r} and {top.cells[1]!r} are the ends.")
        return ["from", "to", *top.cells[2:]], rows[:first], rows[first + 1 :]
    if width > 3 and any(len(row.cells) == 3 for _, row in links):
        line = next(row.line for _, row in links if len(row.cells) > 3)
        raise InputError(
            f"line {line}: it has more cells than other rows, in a table with no header. Name the "
            "columns, and quote any cell that holds the separator."
        )
    draft.assumptions.append("The table has no header: its columns are from, to and capacity.")
    extra = [f"column {number}" for number in range(4, width + 1)]
    return ["from", "to", "capacity", *extra], rows[:first], rows[first:]
