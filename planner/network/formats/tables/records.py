"""Any small table with named columns, read with the same care as a table of links."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from planner.common.errors import InputError
from planner.common.text import UserFile
from planner.network.drafts.attributes import words
from planner.network.formats.tables import workbook
from planner.network.formats.tables.rows import Row, Sheet, require_values, samples, split, under


class Record(NamedTuple):
    """A row's cells that are not empty, by their columns' names as they were typed."""

    place: str
    cells: dict[str, str]


class Records(NamedTuple):
    """`decimal` is the decimal mark, where the table has shown it."""

    header: list[str]
    rows: list[Record]
    decimal: str | None
    warnings: list[str]


def read_records(file: UserFile, required: Collection[str]) -> Records:
    """The table in a text or a workbook whose header has a column for each required word.

    A column's name starts with that word, in any case: "At (ms)" is the column "at".
    """
    if file.data.startswith(workbook.SIGNATURE):
        sheets = [each for each in workbook.sheets(file.data) if _header(each, required)]
        warnings: list[str] = []
    else:
        text, warnings = file.decoded()
        fitting = [each for each in samples(text) if _header(each, required)]
        sheets = [split(text, each.separator) for each in fitting[:1]]
    if len(sheets) != 1 or not (header := _header(sheets[0], required)):
        found = f"{len(sheets)} sheets have" if sheets else "no row is"
        raise InputError(f"{found} a header with the columns {', '.join(required)}. Give it one.")
    for name, count in Counter(filter(None, map(str.casefold, header.cells))).items():
        if count > 1:
            raise InputError(f"line {header.line}: {count} columns are named {name!r}. Keep one.")
    sheet = sheets[0]
    body = [
        row
        for row in sheet.rows
        if row.line > header.line
        and not (row.is_comment or row.is_rule or row.cells == header.cells)
    ]
    names, body = under(header, body, sheet.separator)
    require_values(body, range(len(names)))
    rows = [
        Record(f"line {row.line}", {n: c for n, c in zip(names, row.cells, strict=True) if n and c})
        for row in body
    ]
    decimal = sheet.decimal(cell for row in body for cell in row.cells)
    return Records([*filter(None, names)], rows, decimal, [*warnings, *sheet.warnings])


def _header(sheet: Sheet, required: Collection[str]) -> Row | None:
    for row in sheet.rows:
        firsts = {name[0] for name in map(words, row.cells) if name}
        if len(row.cells) > 1 and firsts.issuperset(required):
            return row
    return None
