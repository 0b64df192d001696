"""Text as rows of cells, under each of the separators that people use.

Tabs or spaces may only line the columns up, so `under` puts each cell under its column's name.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from planner.common.errors import InputError
from planner.common.units import EITHER_MARK, decimal_mark
from planner.network.drafts.attributes import UNITS, as_unit, understand

GAPS, SPACES = "  ", " "  # with GAPS, a single space is part of a cell
SEPARATORS = ("\t", ";", "|", ",", GAPS, SPACES)
WHITESPACE = ("\t", GAPS, SPACES)
ERROR_VALUE = re.compile(r"#(N/A|NV|(DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|WERT|BEZUG)!|NAME\?)")
TOTALS = {
    "total", "totals", "subtotal", "sum", "average", "mean", "grandtotal", "summe", "gesamt",
}  # fmt: skip
_RULE = "-:=+_─` "
_SAMPLE = 300  # lines
_COMMENT = r"(?:[^\S\n]*+(?:(?:#|%|//)[^\n]*+)?\n)"
_LONG_PREAMBLE = re.compile(rf"(?:{_COMMENT}(?={_COMMENT}{{20}}))++")
_QUANTITY = re.compile(
    r"[-+−$€£]?[.,]?\d[\d.,_'’\s]*(e[-+]?\d+)?\s?[a-zµμ%/$€£]{0,9}|nan|[-+]?inf|(oc|stm)-?\d+c?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?i)[kmgt]i?(b|bit|byte)?s?(ps|/s)?|bps|bit/s|[mµμun]?s|%|km")
_CELLS = {
    GAPS: re.compile(r'"(?:[^"]|"")*"(?!\S)|[^ \t]+(?: [^ \t]+)*'),
    SPACES: re.compile(r'"(?:[^"]|"")*"(?!\S)|[^ \t]+'),
}
_TAB_WIDTHS = (8, 4)


class Number(str):
    """A workbook's cell that holds a number, and so shows nothing about decimal marks."""


class Faulty(str):
    """A workbook's cell with no usable value. It is an error only in a column that is read."""

    reason = ""


class Row(NamedTuple):
    """The cells on one line, without the empty ones at its end, which `width` counts too.

    `text` is the line itself, where its layout may say which column a cell is in.
    """

    line: int
    cells: list[str]
    width: int
    after_gap: bool = False
    text: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self.cells))

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith(("#", "//", "%")) and not ERROR_VALUE.fullmatch(first)

    @property
    def is_rule(self) -> bool:
        return self.cells[-1][0] in _RULE and not "".join(self.cells).strip(_RULE)

    def without(self, columns: Collection[int]) -> "Row":
        """The row as it would be if the sheet lacked these columns."""
        cells = [cell for at, cell in enumerate(self.cells) if at not in columns]
        while cells and not cells[-1]:
            cells.pop()
        return self._replace(cells=cells, width=self.width - sum(at < self.width for at in columns))

    def fault(self, cause: str) -> str:
        """The start of an error about this row."""
        return f"line {self.line}: {str(self)[:80]!r} {cause}"


class Sheet(NamedTuple):
    """A workbook's sheet, which has a name, or a text, which has a separator."""

    rows: list[Row]
    separator: str = ""
    name: str = ""
    warnings: tuple[str, ...] = ()

    def decimal(self, cells: Iterable[str]) -> str | None:
        """The decimal mark that these of its cells show."""
        mark = decimal_mark(cell for cell in cells if not isinstance(cell, Number))
        if self.separator in (",", "") and mark == ".":
            return None  # a quoted "1,000" is still asked about
        return mark or (EITHER_MARK if self.separator == ";" else None)


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return cell.isdigit() or (len(cell) < 60 and bool(_QUANTITY.fullmatch(cell)))


def samples(text: str) -> list[Sheet]:
    """The first lines with data, under each separator that they may have."""
    declared = re.match(r'"?sep=([\t;|,])', text)
    # Of a long preamble only the last lines count, since one of them may be the header.
    start = preamble.end() if (preamble := _LONG_PREAMBLE.match(text)) else 0
    sample = "\n".join(text[start : start + 2**18].split("\n", _SAMPLE)[:_SAMPLE])
    present = [each for each in SEPARATORS if each in sample or each == SPACES]
    if "\t" in present and GAPS not in present:
        present.insert(-1, GAPS)
    return [split(sample, each, strict=False) for each in ([declared[1]] if declared else present)]


def split(text: str, separator: str, strict: bool = True) -> Sheet:
    """The rows of a text."""
    if separator in (GAPS, SPACES):
        return Sheet(tidy(_spaced(text, separator)), separator)
    return Sheet(tidy(_delimited(text, separator, strict)), separator)


def tidy(lines: Iterable[tuple[int, Sequence[str], str]]) -> list[Row]:
    """The rows that are not empty, with no spaces round their cells."""
    rows, after_gap = [], False
    for line, raw, text in lines:
        cells = [_trimmed(cell) if type(cell) is str else cell for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells, len(raw), after_gap, text))
        after_gap = not cells
    return rows


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _delimited(text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str], str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error("a quote that opens here takes in the rows below")
            yield line, cells, ""
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line}: {error}. Check the quotes.") from None


def _swallows_rows(cells: Sequence[str], separator: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(cells) - 1, 1) for line in inner)


def _spaced(text: str, separator: str) -> Iterator[tuple[int, list[str], str]]:
    for line, content in enumerate(text.split("\n"), 1):
        yield line, [cell for cell, _, _ in spans(content, separator)], content


def spans(content: str, separator: str) -> list[tuple[str, int, int]]:
    """The cells between spaces, each with the columns of text in which it starts and ends."""
    found: list[tuple[str, int, int]] = []
    for match in _CELLS[separator].finditer(content):
        cell = match[0]
        if found and cell.partition(" ")[0] == "#" and not found[0][0].startswith("#"):
            break  # a comment at the end of a row
        if len(cell) > 1 and cell[0] == cell[-1] == '"':
            cell = cell[1:-1].replace('""', '"')
        if found and match.start() == found[-1][2] + 1 and _belongs_before(cell, found):
            found[-1] = f"{found[-1][0]} {cell}", found[-1][1], match.end()
        else:
            found.append((cell, *match.span()))
    return found


def _belongs_before(cell: str, found: Sequence[tuple[str, int, int]]) -> bool:
    """Whether a space has split "10 Gbps", "capacity (Gbps)" or "# from"."""
    before = found[-1][0]
    if cell[:1] in ("(", "[") or (before == "#" and len(found) == 1):
        return before[:1] not in ("(", "[")
    return len(found) > 2 and bool(_UNIT.fullmatch(cell) and re.fullmatch(r"[\d.,e+-]+", before))


def under(header: Row, rows: Sequence[Row], separator: str) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows with a cell for each. No value is left under no column."""
    names = header.cells
    if separator == "\t" and _padded_with_tabs(names, rows):
        names = [*filter(None, names)]
        rows = [row._replace(cells=[*filter(None, row.cells)]) for row in rows]
        for row in rows:
            if len(row.cells) < len(names):
                raise _misplaced(row, len(names))
    elif separator in (GAPS, SPACES):
        rows = _lined_up(header, rows, separator)
    unnamed = [at for at, name in enumerate(names) if not name]
    if unnamed[:1] == [0] and _is_index(rows):
        unnamed = unnamed[1:]
    for row in rows:
        if len(row.cells) > len(names):
            raise InputError(
                f"line {row.line}: it has {len(row.cells)} cells where the table has {len(names)} "
                "columns. Quote any cell that holds the separator, or name every column."
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))
        for at in unnamed:
            if row.cells[at]:
                raise InputError(
                    f"line {row.line}: {row.cells[at][:40]!r} stands in column {at + 1}, which has "
                    "no name. Move it, or name every column."
                )
    return names, list(rows)


def with_units(names: Sequence[str], units: Row) -> list[str]:
    """The names, each with the unit that stands under it."""
    joined = []
    for name, cell in zip(names, units.cells, strict=True):
        meaning, _, own, _ = understand(name)
        unit = as_unit(cell, meaning or "")
        if cell in (name, "", "-") or (own and unit == own):
            joined.append(name)
        elif meaning in ("tail", "head") or (meaning in UNITS and (own or not unit)):
            raise InputError(
                f"line {units.line}: {cell!r} is no unit for the column {name!r}. Fix it."
            )
        else:
            joined.append(f"{name} ({cell.strip('()[]')})")
    return joined


def require_values(rows: Sequence[Row], columns: Sequence[int]) -> None:
    """Raise an `InputError` if a workbook has no usable value in one of these columns."""
    for row in rows:
        for at in columns:
            if isinstance(cell := row.cells[at], Faulty):
                raise InputError(cell.reason)


def _is_index(rows: Sequence[Row]) -> bool:
    """pandas and R number the rows, in a first column that has no name."""
    return all(row.cells[0].isdigit() for row in rows)


def _padded_with_tabs(names: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether taking each tab as a separator would leave a value under no column."""
    first = int(not names[0] and _is_index(rows) and _all_filled(names, rows))
    return any(
        cell and (at >= len(names) or not names[at])
        for row in rows
        for at, cell in enumerate(row.cells[first:], first)
    )


def _all_filled(names: Sequence[str], rows: Sequence[Row]) -> bool:
    return any(sum(map(bool, row.cells)) > sum(map(bool, names)) for row in rows)


def _lined_up(header: Row, rows: Sequence[Row], separator: str) -> Sequence[Row]:
    """Between spaces an empty cell leaves no mark, so only its place can show which it is."""
    count = len(header.cells)
    if any("unit" in str(understand(name).meaning) for name in header.cells):
        rows = [_with_unit_apart(row, count) for row in rows]
    short = [row for row in rows if len(row.cells) < count]
    if not (gapped := [row for row in short if re.search(r"\t|  |^ ", row.text.rstrip())]):
        return rows
    for tab in _TAB_WIDTHS:
        columns = spans(header.text.expandtabs(tab), separator)
        placed = [_placed(row, columns, tab, separator) for row in rows]
        if len(columns) == count and all(placed):
            return [row for row in placed if row]
    raise _misplaced(gapped[0], count)


def _with_unit_apart(row: Row, count: int) -> Row:
    """Under a column of units, "10 Gbps" is two cells."""
    cells = [part for cell in row.cells for part in (cell.split() if is_quantity(cell) else [cell])]
    return row._replace(cells=cells, width=len(cells)) if len(cells) <= count else row


def _placed(
    row: Row, columns: Sequence[tuple[str, int, int]], tab: int, separator: str
) -> Row | None:
    """The row, if each of its cells starts or ends where the name of a column does."""
    cells = [""] * len(columns)
    for cell, start, end in spans(row.text.expandtabs(tab), separator):
        over = [at for at, (_, left, right) in enumerate(columns) if start == left or end == right]
        if len(over) != 1 or cells[over[0]]:
            return None
        cells[over[0]] = cell
    return row._replace(cells=cells, width=max(at for at, cell in enumerate(cells, 1) if cell))


def _misplaced(row: Row, columns: int) -> InputError:
    return InputError(
        f"{row.fault(f'has {len(row.cells)} values for {columns} columns')}, and its spacing does "
        "not show which is missing. Write - for a missing value."
    )
