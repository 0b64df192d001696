"""Tables of links, in a workbook or with commas, semicolons, tabs, bars or spaces."""

from collections.abc import Sequence

from planner.common.errors import InputError, counted, some_of
from planner.network.drafts.attributes import (
    ESSENTIAL,
    NEVER_READ,
    UNITS,
    as_unit,
    plain,
    understand,
)
from planner.network.drafts.draft import Draft, DraftLink, Unrecognised
from planner.network.formats.source import Source
from planner.network.formats.tables import captions, columns, evidence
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
    SPACES,
    WHITESPACE,
    Row,
    Sheet,
    is_quantity,
    samples,
    split,
)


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
    named = [c for c in rows if all(evidence.is_name(cell, sheet.separator) for cell in c[:2])]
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
    read = [
        at
        for at, name in values
        if understand(name).meaning not in NEVER_READ or plain(name) in chosen
    ]
    numbers = [at for at in read if understand(names[at]).meaning in (*UNITS, "queue", *NEVER_READ)]
    needed = [at for at in numbers if understand(names[at]).meaning in (*ESSENTIAL, *NEVER_READ)]
    columns.require_values(rows, [ends.tail, ends.head, *needed])
    draft.warnings += evidence.require_ends(rows, ends, len(names), block.sheet.separator)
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
    names, rows = columns.under(block.header, [*units, *block.rows], block.sheet.separator)
    if units:
        names = columns.with_units(names, rows.pop(0))
    names = _distinct(names, block.header.line)
    pairs = block.ends if block.ends[0].guessed else end_columns(names)
    ends = max(pairs, key=lambda pair: len({row.cells[at] for row in rows for at in pair[:2]}))
    if ends.guessed and not options.format:
        evidence.require_links(rows, block.sheet.separator, has_header=True)
    elif not (block.has_capacity(options.capacity_attribute) or options.format):
        evidence.require_names(rows, ends, block.sheet.separator)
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
    block.title, rows = evidence.without_preamble(rows, separator)
    if not rows:
        raise Unrecognised("it looks like text, or a single column: no line names two nodes.")
    if not source.options.format:
        evidence.require_links(rows, separator, has_header=False)
    width = max(len(row.cells) for row in rows)
    names = ["from", "to", "capacity", *(f"column {n}" for n in range(4, width + 1))][:width]
    if width == 3:
        cells = [cell for row in rows for cell in row.cells[2:]]
        names[2] = captions.quantity(cells, [*map(str, block.title)], block.sheet, source, draft)
    third = names[2] if width > 2 else "capacity"
    draft.assumptions.append(f"The table has no header: its columns are from, to and {third}.")
    if width == 4 and all(as_unit(row.cells[-1], "capacity") for row in rows):
        names[3] = "unit"
    elif width > 3:
        draft.warnings.append(
            f"The table has {width} columns and no header, so the third is taken for the capacity "
            "and those after it are not read. Name the columns to be sure."
        )
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return names, Ends(0, 1), rows


def _without_empty_columns(rows: Sequence[Row], separator: str) -> Sequence[Row]:
    if separator == "\t" and len({sum(map(bool, row.cells)) for row in rows[1:]}) == 1:
        packed = ((row, [*filter(None, row.cells)]) for row in rows)
        return [row._replace(cells=cells) for row, cells in packed]
    filled = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell})
    if filled == list(range(len(filled))):
        return rows
    return [
        row._replace(
            cells=[row.cells[at] for at in filled if at < len(row.cells)],
            width=sum(at < row.width for at in filled),
        )
        for row in rows
    ]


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
