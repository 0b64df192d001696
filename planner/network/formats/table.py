"""Tables of links, in a workbook or with commas, semicolons, tabs, bars or spaces.

Any text splits into rows and cells, so much of this is the evidence that rows are links at all.
"""

import re
from collections import Counter
from collections.abc import Sequence

from planner.common.errors import InputError, counted, some_of
from planner.network.drafts.attributes import (
    BLANKS,
    ESSENTIAL,
    NEVER_READ,
    UNITS,
    as_unit,
    plain,
    understand,
)
from planner.network.drafts.draft import Draft, DraftLink, Unrecognised
from planner.network.formats import captions
from planner.network.formats.source import Source
from planner.network.formats.tables.blocks import (
    Block,
    Ends,
    blocks,
    choose,
    end_columns,
    other_header,
    several,
)
from planner.network.formats.tables.rows import (
    ERROR_VALUE,
    SPACES,
    TOTALS,
    WHITESPACE,
    Row,
    Sheet,
    is_quantity,
    require_values,
    samples,
    split,
    under,
    with_units,
)
from planner.network.network import connected_parts

_ADD_HEADER = "If the rows are links, put the header from, to, capacity above them."
_RENAME = "If the rows are links, name their columns from, to and capacity."
_NOT_A_NAME = re.compile(
    r"[{}<>=;|\t\"]|  |^\W+$|[:,]$|^[-+−]\d|^\d*[.,]\d+([eE][-+]?\d+)?$|^\d+[-/]\d+[-/]\d+"
)
_HOLDS_A_CELL = re.compile(r"(?i).+[\s;,|]\d[\d.,]{0,30}\s?([kmgt]?(bps|bit/s|b/s))?")
_WIDEST = 6  # columns of numbers, with no header
_LONGEST_PREAMBLE = 6  # rows
_FEWEST_TO_JUDGE = 3  # rows


def recognise(source: Source) -> bool:
    """A table has no signature, so `parse` weighs the evidence."""
    return not source.likeness


def parse(source: Source) -> Draft:
    if source.is_workbook:
        return _from_sheets(source.sheets, source)
    errors = []
    for separator in _separators(source.text):
        try:
            return _from_sheets([split(source.text, separator)], source)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _separators(text: str) -> list[str]:
    """The likeliest separator. Tabs and spaces get mixed, so each of them has the others behind."""
    sheets = samples(text)
    unknown = {}
    for sheet in sheets:
        if headed := [(b.header, b.ends[0]) for b in blocks(sheet) if b.header and b.ends]:
            header, ends = headed[0]
            count = sum(bool(name) and not understand(name).meaning for name in header.cells)
            unknown[sheet.separator] = ends.guessed, header.line, count
    if not unknown:
        return [max(sheets, key=_likeness).separator]
    if (first := min(unknown, key=lambda each: unknown[each][0])) not in WHITESPACE:
        return [first]
    if first == "\t" and "\t\t" in text:  # spaces would move a name's words into an empty cell
        unknown.pop(SPACES, None)
    return sorted((each for each in unknown if each in WHITESPACE), key=unknown.__getitem__)


def _likeness(sheet: Sheet) -> tuple[int, int, int]:
    """How many rows look like links with a capacity, like links, and like rows at all."""
    rows = [[*filter(None, row.cells)] for row in sheet.rows if not row.is_comment]
    rows = [cells for cells in rows if len(cells) > 1]
    named = [c for c in rows if all(_is_name(cell, sheet.separator) for cell in c[:2])]
    return sum(len(c) > 2 and is_quantity(c[2]) for c in named), len(named), len(rows)


def _from_sheets(sheets: Sequence[Sheet], source: Source) -> Draft:
    options = source.options
    found = [block for sheet in sheets for block in blocks(sheet)]
    block, others = choose(found, options.capacity_attribute)
    draft = Draft(warnings=list(block.sheet.warnings))
    if block.sheet.name:
        draft.assumptions.append(f"The links are those on the sheet {block.sheet.name!r}.")
    names, ends, rows = (_named if block.header else _unnamed)(block, source, draft)
    chosen = {plain(name) for name in (options.capacity_attribute, options.delay_attribute) if name}
    values = [(at, name) for at, name in enumerate(names) if name and at not in ends[:2]]
    meanings = {at: understand(name).meaning for at, name in values}
    read = [at for at, name in values if meanings[at] not in NEVER_READ or plain(name) in chosen]
    numbers = [at for at in read if meanings[at] in (*UNITS, "queue", *NEVER_READ)]
    needed = [at for at in numbers if meanings[at] in (*ESSENTIAL, *NEVER_READ)]
    require_values(rows, [ends.tail, ends.head, *needed])
    draft.warnings += _require_ends(rows, ends, len(names), block.sheet.separator)
    for line, cells, *_ in rows:
        attributes = {name: cells[at] for at, name in values}
        draft.links.append(
            DraftLink(cells[ends.tail], cells[ends.head], attributes, f"line {line}")
        )
    draft.decimal = block.sheet.decimal(row.cells[at] for row in rows for at in numbers)
    if unknown := [repr(name) for at, name in values if at not in read]:
        draft.assumptions.append(f"Not read, unless named as an attribute: {some_of(unknown, 12)}.")
    _account_for_the_rest(block, others, draft)
    return draft


def _named(block: Block, source: Source, draft: Draft) -> tuple[list[str], Ends, list[Row]]:
    """The names of the columns, the ends among them, and the rows, under a header."""
    assert block.header
    options, units = source.options, [block.units] if block.units else []
    names, rows = under(block.header, [*units, *block.rows], block.sheet.separator)
    if units:
        names = with_units(names, rows.pop(0))
    names = _distinct(names, block.header.line)
    pairs = block.ends if block.ends[0].guessed else end_columns(names)
    ends = max(pairs, key=lambda pair: len({row.cells[at] for row in rows for at in pair[:2]}))
    if ends.guessed and not options.format:
        _require_links(rows, block.sheet.separator, has_header=True)
    elif not (block.has_capacity(options.capacity_attribute) or options.format):
        _require_names(rows, ends, block.sheet.separator)
    if understand(names[ends.tail]).meaning != "tail" or ends.guessed:
        note = f"The columns {names[ends.tail]!r} and {names[ends.head]!r} are the ends."
        if len(pairs) > 1:
            draft.warnings.append(f"{note} If others are, name them from and to.")
        else:
            draft.assumptions.append(note)
    return names, ends, rows


def _distinct(header: Sequence[str], line: int) -> list[str]:
    """The names, where a column called just "unit" is that of the quantity before it."""
    names = list(header)
    if sum(understand(name).meaning == "unit" for name in names) > 1:
        for at, name in enumerate(header[1:], 1):
            if understand(name).meaning == "unit":
                names[at] = f"{names[at - 1]} {name}"
    folded = [name.casefold() for name in names]
    for at, name in enumerate(folded):
        if name and name in folded[:at]:
            if understand(name).meaning in ESSENTIAL:
                count = folded.count(name)
                raise InputError(f"line {line}: {count} columns are named {name!r}. Keep one.")
            names[at] += f" (column {at + 1})"
    return names


def _unnamed(block: Block, source: Source, draft: Draft) -> tuple[list[str], Ends, list[Row]]:
    """As `_named`, with the columns in the order from, to, capacity."""
    separator = block.sheet.separator
    rows = _without_empty_columns(block.rows, separator)
    block.title, rows = _without_preamble(rows, separator)
    if not rows:
        raise Unrecognised("it looks like text, or a single column: no line names two nodes.")
    if not source.options.format:
        _require_links(rows, separator, has_header=False)
    width = max(len(row.cells) for row in rows)
    names = ["from", "to", "capacity", *(f"column {n}" for n in range(4, width + 1))][:width]
    if width == 4 and all(as_unit(row.cells[-1], "capacity") for row in rows):
        names[3] = "unit"
    elif width > 2:
        cells, title = [c for row in rows for c in row.cells[2:3]], [*map(str, block.title)]
        names[2] = captions.quantity(cells, title, block.sheet, source, draft)
    third = names[2] if width > 2 else "capacity"
    draft.assumptions.append(f"The table has no header: its columns are from, to and {third}.")
    if "column 4" in names:
        draft.warnings.append(
            f"The table has {width} columns and no header, so the third is taken for the {third} "
            "and those after it are not read. Name the columns to be sure."
        )
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return names, Ends(0, 1), rows


def _without_empty_columns(rows: Sequence[Row], separator: str) -> Sequence[Row]:
    if separator == "\t" and len({sum(map(bool, row.cells)) for row in rows[1:]}) == 1:
        packed = ((row, [*filter(None, row.cells)]) for row in rows)
        return [row._replace(cells=cells) for row, cells in packed]
    filled = {at for row in rows for at, cell in enumerate(row.cells) if cell}
    empty = {*range(max(filled, default=0))} - filled
    return [row.without(empty) for row in rows] if empty else rows


def _account_for_the_rest(block: Block, others: Sequence[Block], draft: Draft) -> None:
    """Say what became of each line that is not a link."""
    nodes = {end for link in draft.links for end in link[:2]}
    title, comments, unread = list(block.title), list(block.comments), []
    for other in others:
        here = other.sheet is block.sheet
        filled = [cells for row in other.rows if len(cells := [*filter(None, row.cells)]) > 1]
        headed = other.header or any(other_header(row, other.rows) for row in other.rows[:2])
        if here and not headed and any(nodes.issuperset(cells[:2]) for cells in filled):
            raise several([other, block])
        of_numbers = sum(len(cells) > 2 and is_quantity(cells[-1]) for cells in filled) > 1
        if block.is_of_demands() and any(is_quantity(c) for cells in filled[1:] for c in cells):
            raise several([other, block])
        if other.ends or (here and (other.header or of_numbers)):
            unread.append(str(other))
        elif here:
            title, comments = [*other.rows, *title], [*other.comments, *comments]
    if unread:
        draft.warnings.append(f"The links are the table {block}. Not read: {some_of(unread)}.")
    if block.is_of_demands():
        draft.warnings.append(f"The table {block} is read as links, but speaks of traffic.")
    if block.repeats:
        lines = some_of([str(row.line) for row in block.repeats])
        above = sum(row.line < block.repeats[0].line for row in block.rows)
        pairs = [frozenset(link[:2]) for link in draft.links]
        apart = above and block.repeats[0].line > block.rows[above - 1].line + 1
        if apart and not set(pairs[:above]).isdisjoint(pairs[above:]):
            raise several([block, Block(block.sheet, header=block.repeats[0])])
        draft.warnings.append(f"The header is repeated at line {lines}. All rows are one network.")
    counts = [cell for row in title for cell in row.cells if "".join(row.cells).isdecimal()]
    fitting = {len(draft.links), *([len(nodes)] if len(counts) == 1 else ())}
    if counts and set(counts).isdisjoint(map(str, fitting)):
        draft.warnings.append(
            f"The numbers above the table do not count its {counted(len(draft.links), 'link')}. "
            "Check that the file is whole."
        )
    if title:
        draft.assumptions.append(f"The text down to line {title[-1].line} is a title.")
    if comments:
        lines = some_of([str(row.line) for row in comments])
        draft.assumptions.append(f"Lines that start with # are comments: {lines}.")
    draft.remarks = [str(row) for row in (*title, *comments)]


def _is_name(cell: str, separator: str) -> bool:
    """Whether a cell looks like a node's name, where no header says that it is one."""
    odd = _NOT_A_NAME.search(cell) or (separator in WHITESPACE[1:] and "," in cell)
    return bool(cell) and len(cell) <= 100 and not odd


def _require_names(rows: Sequence[Row], ends: Ends, separator: str) -> None:
    """Words such as "from" and "to" head more than links. Most ends must then look like names."""
    cells = [row.cells[at] for row in rows for at in ends[:2]]
    odd = [cell for cell in cells if cell and not (_is_name(cell, separator) or is_quantity(cell))]
    if odd and len(odd) >= len(cells) / 2:
        raise _unlike("text", f"{odd[0][:60]!r} stands where a node's name would", _RENAME)


def _require_ends(rows: Sequence[Row], ends: Ends, columns: int, separator: str) -> list[str]:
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


def _without_preamble(rows: Sequence[Row], separator: str) -> tuple[list[Row], list[Row]]:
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


def _require_links(rows: Sequence[Row], separator: str, has_header: bool) -> None:
    """Raise `Unrecognised` unless rows whose first two cells would be the ends look like links."""
    top, *body = rows
    is_grid = len(top.cells) > 3 and body and all(is_quantity("".join(e.cells[1:2])) for e in body)
    if is_grid and _is_worded(top) and not has_header:
        names = some_of([repr(row.cells[0]) for row in body], 3)
        cause = f"has {len(top.cells)} names over {len(body)} rows, which start with {names}"
        advice = (
            f"A matrix needs a row for each column, or the columns' names on its rows. {_RENAME}"
        )
        raise _unlike("a matrix", top.fault(cause), advice)
    advice = _RENAME if has_header or _is_worded(rows[0]) else _ADD_HEADER
    for row in rows:
        if len(row.cells) < 2 or not all(_is_name(cell, separator) for cell in row.cells[:2]):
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
            advice = _RENAME if _is_worded(rows[0]) else _ADD_HEADER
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
        raise Unrecognised(f"{rows[0].fault(cause)}. If it counts, start it with #. {_ADD_HEADER}")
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


def _unlike(likeness: str, reason: str, advice: str = _ADD_HEADER) -> Unrecognised:
    return Unrecognised(f"{reason}. It looks like {likeness}, not a table of links. {advice}")
