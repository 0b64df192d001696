"""Which row is the header of a table of links, and which of its columns name the ends."""

from collections.abc import Sequence
from typing import NamedTuple

from planner.network.drafts.attributes import BLANKS, UNITS, plain, understand, words
from planner.network.formats.tables.rows import SPACES, Row, is_quantity

_PAIRS = (
    ("from source src origin start local tail", "to target dst dest destination end remote head"),
    ("a", "b z"),
    ("1", "2"),
)
# What a pair such as src_port and dst_port gives of an end, if not its name.
_DETAILS = {
    "port", "if", "iface", "intf", "interface", "lat", "latitude", "lon", "lng", "long",
    "longitude", "x", "y", "time", "date", "type", "tier", "capacity", "cap", "bw", "bandwidth",
    "speed", "rate", "delay", "latency", "loss", "cost", "weight", "col", "column", "unnamed",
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
            if rest is not None and rest in rests and telling and _DETAILS.isdisjoint(rest):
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
