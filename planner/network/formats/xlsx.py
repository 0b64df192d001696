"""A table of links in an Excel workbook."""

import io
import warnings
import zipfile

from planner.common.errors import InputError, some_of
from planner.common.limits import MAX_FILE_BYTES, MAX_LINKS
from planner.network.formats.draft import Draft
from planner.network.formats.table import Row, from_rows, header_at, tidy

NAME = "Excel workbook"
SIGNATURE = b"PK\x03\x04"
_WIDEST = 256


def parse(data: bytes) -> Draft:
    try:
        sheets = _sheets(data)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in openpyxl in every way there is
        raise InputError(
            f"this is not a workbook that can be read ({error}). Save it again as xlsx or CSV."
        ) from None
    names = [name for name, rows in sheets.items() if header_at(rows) is not None] or list(sheets)
    if len(names) != 1:
        raise InputError(
            f"{len(names)} sheets could hold the links ({some_of(names)}). Give exactly one the "
            "columns from, to and capacity."
        )
    draft = from_rows(sheets[names[0]])
    draft.assumptions.append(f"The links are those on the sheet {names[0]!r}.")
    return draft


def _sheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"the workbook unpacks to more than {MAX_FILE_BYTES // 2**20} MiB. Save the links "
                "alone as CSV."
            )
    sheets: dict[str, list[Row]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            for line, values in zip(range(1, MAX_LINKS), sheet.values, strict=False):
                cells = ["" if value is None else str(value) for value in values[:_WIDEST]]
                for row in tidy(line, cells):
                    sheets.setdefault(sheet.title, []).append(row)
    return sheets
