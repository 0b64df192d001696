"""An Excel workbook's sheets as their owner sees them.

A cell's number format is part of its value: 0.05 may show as 5%, and 10 as 10 Gbps.
"""

import io
import operator
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from planner.common.errors import InputError, counted, some_of
from planner.common.limits import MAX_FILE_BYTES, MAX_LINKS
from planner.network.formats.tables.rows import Faulty, Number, Sheet, tidy
from planner.network.formats.xml import elements

SIGNATURE = b"PK\x03\x04"
_Range = tuple[int, int, int, int]  # first column, first row, last column, last row
_PIECE = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].|(?i:general)|[eE][+-]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(-?[\d.]+(?:[eE][+-]?\d+)?)\]")
_HOLDS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip


@dataclass
class _Layout:
    """What openpyxl's quick reader leaves out. `formulas` has those without a stored value."""

    merged: list[_Range] = field(default_factory=list)
    formulas: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_rows: list[str] = field(default_factory=list)


def sheets(data: bytes) -> list[Sheet]:
    """The sheets that hold something, without the hidden ones unless there are no others."""
    # About styles and extensions. A filter that is taken back again would not be safe in threads.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.")
    try:
        return _sheets(data)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in openpyxl in every way there is
        raise InputError(
            f"this is not a workbook that can be read ({error}). Save it again as xlsx or CSV; "
            "if it is a zip archive, unpack it."
        ) from None


def _sheets(data: bytes) -> list[Sheet]:
    from openpyxl.reader.excel import ExcelReader

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"the workbook unpacks to more than {MAX_FILE_BYTES // 2**20} MiB. Save the links "
                "alone as CSV."
            )
    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
    reader.read()
    paths = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    # Programs that cannot calculate store 0 for a formula, and ask Excel to do it on opening.
    never_calculated = b'fullCalcOnLoad="1"' in reader.archive.read(
        reader.parser.workbook_part_name
    )
    visible: list[Sheet] = []
    hidden: list[Sheet] = []
    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        layout = _layout(reader.archive.read(paths[sheet.title]), never_calculated)
        if rows := tidy(_lines(sheet, layout)):
            count, numbers = counted(len(layout.hidden_rows), "row"), some_of(layout.hidden_rows)
            notes = (f"Hidden rows are read too ({count}): {numbers}.",) if numbers else ()
            found = Sheet(rows, name=sheet.title, warnings=notes)
            (visible if sheet.sheet_state == "visible" else hidden).append(found)
    return visible or hidden


def _layout(xml: bytes, never_calculated: bool) -> _Layout:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    layout = _Layout()
    if not any(sign in xml for sign in (b"mergeCell", b"<f", b":f", b"hidden=")):
        return layout
    for element in elements(io.BytesIO(xml)):
        if element.tag == "mergeCell":
            layout.merged.append(range_boundaries(element.get("ref")))
        elif element.tag == "row":
            if element.get("hidden") in ("1", "true") and len(element):
                layout.hidden_rows.append(element.get("r", "?"))
            element.clear()
        elif element.tag == "c" and (formula := element.findtext("f")) is not None:
            value = element.findtext("v") or element.findtext("is/t")
            lacking = not value and element.get("t") != "str"
            if (lacking or (never_calculated and value == "0")) and element.get("r"):
                layout.formulas[coordinate_to_tuple(element.get("r"))] = formula
    return layout


def _lines(sheet: Any, layout: _Layout) -> Iterator[tuple[int, list[str], str]]:
    waiting = sorted(layout.merged, key=lambda merged: -merged[1])
    spread: list[tuple[_Range, str]] = []
    for line, row in zip(range(1, MAX_LINKS), sheet.iter_rows(), strict=False):
        cells = [
            _text(cell, sheet.title, line, column, layout) for column, cell in enumerate(row, 1)
        ]
        while waiting and waiting[-1][1] <= line:
            merged = waiting.pop()
            spread.append((merged, cells[merged[0] - 1] if merged[0] <= len(cells) else ""))
        spread = [each for each in spread if each[0][3] >= line]
        yield line, _filled(cells, spread) if any(cells) else [], ""


def _filled(cells: list[str], spread: Sequence[tuple[_Range, str]]) -> list[str]:
    """A merged value holds in each of its rows. Only a number does in each of its columns too."""
    for (first, _, last, _), value in spread:
        last = last if isinstance(value, Number) else first
        cells += [""] * (last - len(cells))
        cells[first - 1 : last] = [value] * (last - first + 1)
    return cells


def _text(cell: Any, sheet: str, line: int, column: int, layout: _Layout) -> str:
    value = cell.value
    if (formula := layout.formulas.get((line, column))) is not None:
        faulty = Faulty(f"={formula}")
        cause = "a formula with no stored value. Open the workbook in a spreadsheet and save it"
    elif value is None:
        return ""
    elif cell.data_type == "e":
        faulty, cause = Faulty(value), "an error. Fix its formula"
    elif hasattr(value, "year"):
        faulty = Faulty(str(value).removesuffix(" 00:00:00"))
        cause = "a date. Type it again, in a cell formatted as text or as a number"
    else:
        return _shown(value, cell.number_format)
    from openpyxl.utils import get_column_letter

    place = f"{get_column_letter(column)}{line}"
    faulty.reason = f"cell {place} on the sheet {sheet!r} holds {faulty[:60]}, {cause}."
    return faulty


class _Section(NamedTuple):
    """One of a format's alternatives. `digits` is the width to which it pads with zeros."""

    condition: tuple[str, float] | None
    before: str
    after: str
    factor: float
    digits: int


def _shown(value: object, number_format: str | None) -> str:
    """A cell as text, with its unit and with all its digits."""
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        return Number(f"{_figures(value.total_seconds())} s")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    sections = _sections(number_format or "General")
    fitting = (
        each
        for each in sections
        if not each.condition or _HOLDS[each.condition[0]](value, each.condition[1])
    )
    section = next(fitting, sections[0])
    figures = _figures(value if section.factor == 1 else float(f"{value * section.factor:.15g}"))
    padded = figures.zfill(section.digits) if figures.isdigit() else figures
    return Number(f"{section.before}{padded}{section.after}".strip())


def _figures(value: float) -> str:
    text = str(value).removesuffix(".0")
    # A fourth decimal keeps 2.125 from being taken for thousands.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    groups: list[list[str]] = [[]]
    for piece in _PIECE.findall(number_format):
        if piece == ";":
            groups.append([])
        else:
            groups[-1].append(piece)
    return [_section(pieces) for pieces in groups]


def _section(pieces: list[str]) -> _Section:
    condition, mask, before, after = None, "", "", ""
    for piece in pieces:
        if match := _CONDITION.fullmatch(piece):
            condition = match[1], float(match[2])
        elif piece in "0#?.,@" or piece.lower() in ("general", "e+", "e-"):
            mask += piece
        elif piece[0] not in "[_*":
            literal = piece.strip('"') if piece[0] == '"' else piece[-1]
            before, after = (before, after + literal) if mask else (before + literal, after)
    thousands = len(mask) - len(mask.rstrip(","))
    factor = 100.0 ** pieces.count("%") / 1000.0**thousands
    is_fraction = "?" in mask and "/" in after
    digits = len(mask) if not mask.strip("0") else 0
    return _Section(condition, before, "" if is_fraction else after, factor, digits)
