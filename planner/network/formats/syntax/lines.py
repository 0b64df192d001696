"""Formats that are lines of fields."""

from collections.abc import Iterator
from itertools import islice

from planner.common.errors import InputError
from planner.network.drafts.draft import DraftNode, require_size

COUNT = r"[0-9]{1,12}"
_SAMPLE = 200


def data_lines(text: str, comment: str = "#") -> Iterator[tuple[int, str, list[str]]]:
    """Each line that is neither empty nor a comment, with its number and its fields."""
    for line, content in enumerate(text.split("\n"), 1):
        if (fields := content.split()) and not fields[0].startswith(comment):
            yield line, content, fields


def first_lines(text: str, comment: str = "#") -> list[str]:
    """Enough of the lines with data to recognise a format by."""
    return [content.strip() for _, content, _ in islice(data_lines(text, comment), _SAMPLE)]


def comments(text: str, mark: str = "#") -> list[str]:
    """The lines that are comments."""
    return [line for line in text.split("\n") if line.lstrip().startswith(mark)]


def unexpected(line: int, content: str, form: str) -> InputError:
    """The error for a line that is not of the form that is due."""
    return InputError(
        f"line {line}: {content.strip()[:80]!r} is not of the form {form}. Fix it, or check that "
        "the file is whole."
    )


def count_in(line: int, field: str) -> int:
    """A field that counts nodes or links."""
    if not (field.isascii() and field.isdigit() and len(field) <= 12):
        raise InputError(f"line {line}: {field[:40]!r} is not a count. Write a whole number.")
    return int(field)


def numbered_nodes(count: int) -> list[DraftNode]:
    """The nodes of a format that only counts them, from 1."""
    require_size(nodes=count)
    return [DraftNode(str(number), {}) for number in range(1, count + 1)]


def require_fields(line: int, fields: list[str], columns: str) -> None:
    """Raise an `InputError` unless a line has a field for each of the named columns."""
    if len(fields) < len(columns.split(",")):
        raise InputError(
            f"line {line}: {' '.join(fields)[:80]!r} is too short. It needs {columns}; check that "
            "the file is whole."
        )


def require_total(kind: str, declared: int | None, found: int) -> None:
    """Raise an `InputError` unless the file has as many nodes or links as it says."""
    if declared is None:
        raise InputError(f"the file has no section of {kind}. Check that it is whole.")
    if declared != found:
        raise InputError(
            f"the file declares {declared:,} {kind} but has {found:,}. Check that it is whole, or "
            "correct the count."
        )
