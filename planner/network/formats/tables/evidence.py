"""Whether rows are links at all. Any text splits into rows and cells, so that proves nothing."""

import re
from collections import Counter
from collections.abc import Sequence

from planner.common.errors import InputError, some_of
from planner.network.drafts.attributes import BLANKS, plain
from planner.network.drafts.draft import Unrecognised
from planner.network.formats.tables.blocks import Ends
from planner.network.formats.tables.rows import ERROR_VALUE, WHITESPACE, Row, is_quantity
from planner.network.network import connected_parts

ADD_HEADER = "If the rows are links, put the header from, to, capacity above them."
_RENAME = "If the rows are links, name their columns from, to and capacity."
TOTALS = {
    "total", "totals", "subtotal", "sum", "average", "mean", "grandtotal", "summe", "gesamt",
}  # fmt: skip
_NOT_A_NAME = re.compile(
    r"[{}<>=;|\t\"]|  |^\W+$|[:,]$|^[-+−]\d|^\d*[.,]\d+([eE][-+]?\d+)?$|^\d+[-/]\d+[-/]\d+"
)
_HOLDS_A_CELL = re.compile(r"(?i).+[\s;,|]\d[\d.,]{0,30}\s?([kmgt]?(bps|bit/s|b/s))?")
_WIDEST = 6  # columns of numbers, with no header
_LONGEST_PREAMBLE = 6  # rows
_FEWEST_TO_JUDGE = 3  # rows


def is_name(cell: str, separator: str) -> bool:
    """Whether a cell looks like a node's name, where no header says that it is one."""
    odd = _NOT_A_NAME.search(cell) or (separator in WHITESPACE[1:] and "," in cell)
    return bool(cell) and len(cell) <= 100 and not odd


def require_names(rows: Sequence[Row], ends: Ends, separator: str) -> None:
    """Words such as "from" and "to" head more than links. Most ends must then look like names."""
    cells = [row.cells[at] for row in rows for at in ends[:2]]
    odd = [cell for cell in cells if cell and not (is_name(cell, separator) or is_quantity(cell))]
    if odd and len(odd) >= len(cells) / 2:
        raise _unlike("text", f"{odd[0][:60]!r} stands where a node's name would", _RENAME)


def require_ends(rows: Sequence[Row], ends: Ends, columns: int, separator: str) -> list[str]:
    """Raise an `InputError` for a row that is no link. Return warnings about those in doubt."""
    uses = Counter(row.cells[at] for row in rows for at in ends[:2])
    has_values = any(sum(map(bool, row.cells)) > 2 for row in rows)
    strays = []
    for row in rows:
        tail, head = row.cells[ends.tail], row.cells[ends.head]
        if not (tail and head) or ERROR_VALUE.fullmatch(tail) or ERROR_VALUE.fullmatch(head):
            raise _no_link(row, "does not name both ends of a link")
        cut_short = bool(separator) and row.width < columns
        last = row.cells[row.width - 1] if cut_short else ""
        if last in (tail, head) and uses[last] == 1 and _HOLDS_A_CELL.fullmatch(last):
            raise _no_link(row, "has too few cells, or another separator than the header")
        if uses[tail] == uses[head] == 1 and len(rows) > 1:
            bare = cut_short and has_values and sum(map(bool, row.cells)) == 2
            if bare or plain(tail) in TOTALS:
                raise _no_link(row, "is not like the other rows, and names none of their nodes")
            strays.append(f"{tail} – {head} (line {row.line})")
        elif cut_short and has_values and _could_count(row, rows):
            raise _no_link(row, "could be a link, or the counts of nodes and links")
    warnings = _repeated_below_a_gap(rows, ends)
    if strays and len(rows) >= _FEWEST_TO_JUDGE:
        warnings.append(
            f"Check that these rows, which touch no other, are links: {some_of(strays)}."
        )
    return warnings


def _repeated_below_a_gap(rows: Sequence[Row], ends: Ends) -> list[str]:
    """A second table with no header of its own shows only in that it repeats pairs of nodes."""
    above: set[frozenset[str]] = set()
    since: list[frozenset[str]] = []
    for row in rows if any(row.after_gap for row in rows[1:]) else ():
        if row.after_gap:
            above.update(since)
            since = []
        since.append(frozenset((row.cells[ends.tail], row.cells[ends.head])))
        if since[-1] in above and sum(row.after_gap for row in rows) < len(rows) / 2:
            return [
                f"Line {row.line} repeats a pair of nodes from above an empty line, and is read as "
                "another link. If a second table starts there, remove it."
            ]
        if since[-1] in above:
            break  # every row stands apart
    return []


def _could_count(row: Row, rows: Sequence[Row]) -> bool:
    if row is rows[0]:
        return _counts(row, len(rows) - 1)
    return row.after_gap and "".join(row.cells).isdecimal()


def _no_link(row: Row, cause: str) -> InputError:
    return InputError(f"{row.fault(cause)}. Complete the row, or start it with # to leave it out.")


def _counts(row: Row, links: int) -> bool:
    cells = [*filter(None, row.cells)]
    return all(map(str.isdecimal, cells)) and str(links) in cells


def without_preamble(rows: Sequence[Row], separator: str) -> tuple[list[Row], list[Row]]:
    """The titles and count lines at the top of a table that has no header, and the other rows."""
    start = 0
    while start < len(rows) and _is_preamble(rows, start, separator):
        start += 1
    return list(rows[:start]), list(rows[start:])


def _is_preamble(rows: Sequence[Row], at: int, separator: str) -> bool:
    row = rows[at]
    if sum(map(bool, row.cells)) == 1:
        return True
    if len(row.cells) > 2 or at > _LONGEST_PREAMBLE:
        return False
    rest = rows[at + 1 :]
    if not rest or any(len(each.cells) < 3 for each in rest):
        return False
    nodes = {cell for each in rest for cell in each.cells[:2]}
    if row.cells[0].isdigit() and row.cells[1].isdigit():
        return _counts_both(row, len(rest), len(nodes))
    return separator in WHITESPACE and nodes.isdisjoint(row.cells)


def _counts_both(row: Row, links: int, nodes: int) -> bool:
    """Whether the row could count these links and nodes. Some nodes may have no link."""
    if not _counts(row, links):
        return False
    cells = [*filter(None, row.cells)]
    if len(cells) > 2:  # as in "nodes links terminals", or "rows columns entries"
        return cells[0] == str(nodes) and str(links) == cells[2 if cells[0] == cells[1] else 1]
    cells.remove(str(links))
    return any(float(other) >= nodes for other in cells)


def require_links(rows: Sequence[Row], separator: str, has_header: bool) -> None:
    """Raise `Unrecognised` unless rows whose first two cells would be the ends look like links."""
    advice = _RENAME if has_header or _is_worded(rows[0]) else ADD_HEADER
    for row in rows:
        if len(row.cells) < 2 or not all(is_name(cell, separator) for cell in row.cells[:2]):
            raise _unlike("text", row.fault("does not start with the names of two nodes"), advice)
    if not has_header:
        _require_alike(rows, separator)
    tails, heads = ({row.cells[at] for row in rows} for at in (0, 1))
    two_columns = all(len(row.cells) == 2 for row in rows)
    if len(rows) >= _FEWEST_TO_JUDGE or two_columns:
        parts = len(connected_parts((row.cells[0], row.cells[1]) for row in rows))
        scattered = parts > 1 and (tails.isdisjoint(heads) or parts > len(rows) / 2 + 0.5)
        if scattered or (len(rows) == 1 and not has_header):
            raise _unlike(
                "a list of something else", "its rows share too few names to join up", advice
            )
    if (
        len(rows) >= _FEWEST_TO_JUDGE
        and not has_header
        and (two_columns or separator in WHITESPACE)
    ):
        uses = Counter(cell for row in rows for cell in row.cells[:2])
        for row in (rows[0], rows[-1]):
            if uses[row.cells[0]] == uses[row.cells[1]] == 1 and not row.cells[0].isdigit():
                raise _unlike("text", row.fault("names none of the other rows' nodes"))


def _is_worded(row: Row) -> bool:
    """Whether the first row may be a header, though not one that is known."""
    return len(row.cells) > 2 and not any(map(is_quantity, row.cells))


def _require_alike(rows: Sequence[Row], separator: str) -> None:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    numeric = all(cell.isdigit() for row in rows for cell in row.cells[:2])
    widest = max(len(row.cells) for row in rows)
    for row in rows:
        third = row.cells[2] if len(row.cells) > 2 else ""
        if third.lower() not in BLANKS and not is_quantity(third):
            cause = "is neither a link nor a header that is known"
            advice = _RENAME if _is_worded(rows[0]) else ADD_HEADER
            raise _unlike("text, or a table of something else", row.fault(cause), advice)
        # Only a missing capacity may shorten a row.
        short = len(row.cells) == 2 and widest == 3 and (row.width > 2 or not numeric)
        padded = separator not in WHITESPACE[1:] and len(row.cells) > 3 and row.width >= widest
        if len(row.cells) < widest and not (short or padded):
            odd = row if width == widest else next(r for r in rows if len(r.cells) == widest)
            odd = odd if row is not rows[0] or len(rows) > 2 else rows[1]
            more = "more" if len(odd.cells) == widest else "fewer"
            raise _unlike(
                "an adjacency list, or several tables",
                f"line {odd.line}: it has {more} cells than other rows, and there is no header",
            )
    nodes = len({cell for row in rows[1:] for cell in row.cells[:2]})
    if (len(rows[0].cells) == 2 or len(rows) > 4) and _counts_both(rows[0], len(rows) - 1, nodes):
        cause = "could be a link, or the counts of nodes and links"
        raise Unrecognised(f"{rows[0].fault(cause)}. If it counts, start it with #. {ADD_HEADER}")
    if numeric and widest > 3:
        _require_no_grid(rows, widest)


def _require_no_grid(rows: Sequence[Row], width: int) -> None:
    diagonal = ("".join(row.cells[at : at + 1]) for at, row in enumerate(rows[:width]))
    if len(rows) > 1 and not "".join(diagonal).strip("0."):
        reason = f"its {len(rows)} rows of {width} numbers have zeros on the diagonal"
        raise _unlike("a matrix that is not square", reason, "Check that it is whole.")
    if width > _WIDEST:
        raise _unlike("a grid of numbers", f"it has {width} columns, and is not square")
    numbered = [row.cells[0] for row in rows] in (
        [str(n) for n in range(first, len(rows) + first)] for first in (0, 1)
    )
    seconds, thirds = ({row.cells[at] for row in rows if len(row.cells) > 2} for at in (1, 2))
    if (
        numbered
        and len(rows) >= _FEWEST_TO_JUDGE
        and len(thirds) > 1
        and len(thirds & seconds) >= len(thirds) / 2
    ):
        raise _unlike("a numbered list", "its first column may count the rows and not name an end")


def _unlike(likeness: str, reason: str, advice: str = ADD_HEADER) -> Unrecognised:
    return Unrecognised(f"{reason}. It looks like {likeness}, not a table of links. {advice}")
