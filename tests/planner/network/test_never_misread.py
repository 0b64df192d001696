"""Random networks in every format, and in tables as people lay them out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner import InputError
from tests.planner.network.writers import FORMATS, tally, workbook

NAMES = ["Ash", "Beechwood", "C", "New York", "Köln", "r1", "r2", "10.0.0.1", "Site 7", "a", "b"]


@st.composite
def networks(draw):
    """A connected network of 3 to 8 nodes, with at most one link between two."""
    nodes = draw(st.permutations(range(draw(st.integers(3, 8)))))
    pairs = [(nodes[at], nodes[draw(st.integers(0, at - 1))]) for at in range(1, len(nodes))]
    pairs += draw(st.lists(st.tuples(*[st.sampled_from(nodes)] * 2), max_size=6))
    unique = {frozenset(pair): pair for pair in pairs if pair[0] != pair[1]}
    figure = st.integers(2, 9) | st.integers(10, 40_000)
    return [(*pair, draw(figure)) for pair in draw(st.permutations([*unique.values()]))]


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=12)
@given(links=networks())
def test_each_format_reads_back(read, name, links):
    form = FORMATS[name]
    network = read(form.write(links), form.file, allow_missing=True)
    figures = {
        "capacity": lambda link: link.capacity / 1e6,
        "cost": lambda link: link.cost,
        "delay": lambda link: round(link.delay * 1000, 6),
        None: lambda link: None,
    }
    found = [(link.tail, link.head, figures[form.holds](link)) for link in network.links]
    expected = [(form.name(a), form.name(b), form.holds and c) for a, b, c in links]
    assert tally(found, form.directed) == tally(expected, form.directed)
    assert {link.duplex for link in network.links} == {"one-way" if form.directed else "half"}
    assert len(network.missing_capacities) == (0 if form.holds == "capacity" else len(links))


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=40)
@given(data=st.data())
def test_a_cut_or_garbled_file_gives_a_network_or_a_clear_error(read, name, data):
    content = _SAMPLES[name]
    start = data.draw(st.integers(0, len(content)))
    end = data.draw(st.sampled_from([start, start + 1, start + 9, len(content)]))
    junk = [b'"', b"-", b"\n", b"e999", b"[", b"{", b"<", b",", b" ", b"nan", b"null", "²".encode()]
    garbled = content[:start] + data.draw(st.binary(max_size=3) | st.sampled_from(junk))
    named = data.draw(st.sampled_from([None, name if name in _NAMED else None]))
    try:
        network = read(garbled + content[end:], FORMATS[name].file, capacity=1e6, format=named)
    except InputError as error:
        assert FORMATS[name].file in str(error)
    else:
        assert network.links


_NAMED = FORMATS.keys() - {"cytoscape", "named-matrix", "matrix-workbook", "workbook"}
_TEXTS = {name: form.write([(0, 1, 10), (1, 2, 25), (3, 2, 7)]) for name, form in FORMATS.items()}
_SAMPLES = {name: text if type(text) is bytes else text.encode() for name, text in _TEXTS.items()}


def lay_out(table, style, tab=8):
    """Rows of cells as text. A row of one cell is a title, and does not widen its column."""
    if style not in ("tabs", "left", "right"):
        quote = lambda cell: f'"{cell}"' if style in cell else cell  # noqa: E731
        return [style.join(map(quote, row)) for row in table]
    full = [row for row in table if len(row) > 1]
    widths = [
        max(len(row[at]) for row in full if at < len(row)) for at in range(max(map(len, full)))
    ]
    pad = {
        "left": lambda cell, width: cell.ljust(width + 2),
        "right": lambda cell, width: cell.rjust(width + 2),
        "tabs": lambda cell, width: cell + "\t" * (width // tab + 1 - len(cell) // tab),
    }[style]
    return ["".join(map(pad, row, widths)).rstrip() for row in table]


@st.composite
def tables(draw):
    """A file's content, and the links that it holds as (tail, head, Mbit/s or None, ms)."""
    links = draw(networks())
    names = draw(st.just([*map(str, range(9))]) | st.permutations(NAMES))
    style = draw(st.sampled_from([",", ";", "\t", "|", " ", "tabs", "left", "right", "workbook"]))
    has_header, has_gaps = draw(st.integers(0, 3)) > 0, draw(st.integers(0, 3)) == 0
    units = (
        draw(st.sampled_from(["none", "name", "column", "cell", "row"])) if has_header else "none"
    )
    ends = draw(st.sampled_from([("from", "to"), ("Source", "Target"), ("src_pop", "dst_pop")]))
    header = [*ends, "Capacity (Gbps)" if units == "name" else "capacity", "delay_ms", "unit"]
    columns = [0, 1, 2, *([4] * (units == "column")), *([3] * (has_header and draw(st.booleans())))]
    if has_header and draw(st.booleans()):
        columns = draw(st.permutations(columns))
    expected, body = [], []
    for a, b, figure in links:
        unit = draw(st.sampled_from(["Gbps", "Mbps"])) if units in ("column", "cell") else "Gbps"
        capacity = figure * (1000 if unit == "Gbps" and units != "none" else 1)
        text, delay = (
            f"{figure} {unit}" if units == "cell" else str(figure),
            draw(st.integers(1, 99)),
        )
        if has_gaps and body and draw(st.booleans()):
            text, capacity = "", None
        body.append([[names[a], names[b], text, str(delay), unit][at] for at in columns])
        expected.append((names[a], names[b], capacity, delay if 3 in columns else 0))
    if units == "row":
        body.insert(0, ["Gbps" if at == 2 else "" for at in columns])
    nodes = str(len({end for link in links for end in link[:2]}))
    above = draw(
        st.sampled_from(
            [[], [["Our backbone"], []], [["# links"]], [[nodes]], [[nodes, str(len(links))]]]
        )
    )
    table = [*above, *([[header[at] for at in columns]] * has_header), *body]
    one, other = expected[0][:2]
    extra = draw(
        st.sampled_from(
            [
                None,
                [["DEMANDS"], ["source", "dest", "traffic"], [one, other, "3"]],
                [["Planned for later"], ["from", "to", "capacity"], [one, other, "3"]],
                [["node", "x", "y"], [one, "1", "2"], [other, "3", "4"]],
            ]
        )
    )
    is_plain = has_header and not has_gaps and units != "row" and not extra
    if extra:
        below = not has_header or draw(st.booleans())  # or its rows would continue the other
        table = [*table, [], *extra] if below else [*extra, [], *table]
    if style == "workbook":
        return (
            workbook([[int(c) if c.isdigit() else c or None for c in r] for r in table]),
            expected,
            is_plain,
        )
    return "\n".join(lay_out(table, style, draw(st.sampled_from([4, 8])))), expected, is_plain


@settings(max_examples=250)
@given(tables())
def test_a_table_reads_right_or_is_refused_and_a_plain_one_is_never_refused(read, table):
    content, expected, is_plain = table
    try:
        network = read(content, allow_missing=True)
    except InputError as error:
        assert not is_plain, error
        assert "line" in str(error) or "--format" in str(error)
        return
    assert [
        (e.tail, e.head, e.capacity / 1e6 or None, round(e.delay * 1000)) for e in network.links
    ] == expected
