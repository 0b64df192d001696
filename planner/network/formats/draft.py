"""A network as its file states it: ids and text, before names, units and defaults are settled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from planner.common.errors import InputError


class DraftNode(NamedTuple):
    """`attributes` may give a label and coordinates."""

    id: str
    attributes: Mapping[str, str]


class DraftLink(NamedTuple):
    """`tail` and `head` are node ids, and `place` says where the file has the link."""

    tail: str
    head: str
    attributes: Mapping[str, str]
    place: str
    directed: bool = False


@dataclass
class Draft:
    """What a parser found.

    nodes: None for a format that names nodes only in its links.
    decimal: the decimal mark, where the file has shown it.
    own_names: the attributes are a scenario's keys, so none can mean anything else.
    """

    links: list[DraftLink] = field(default_factory=list)
    nodes: list[DraftNode] | None = None
    decimal: str | None = None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    own_names: bool = False


def data_lines(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each line that is neither empty nor a comment, with its number and its fields."""
    for line, content in enumerate(text.split("\n"), 1):
        if (fields := content.split()) and not fields[0].startswith("#"):
            yield line, content, fields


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
