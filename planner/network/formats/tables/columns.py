"""Each cell under its column's name, where tabs or spaces may only line the columns up."""

import re
from collections.abc import Sequence

from planner.common.errors import InputError
from planner.network.drafts.attributes import UNITS, as_unit, understand
from planner.network.formats.tables.rows import GAPS, SPACES, Faulty, Row, is_quantity, spans

_TAB_WIDTHS = (8, 4)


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
