"""Qualities and delays mean the same under every name, and in every form that can hold them."""

import json
import re
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner import InputError, Link, Network, Session, find_rates
from tests.planner.network.test_never_misread import lay_out, networks
from tests.planner.network.writers import lines, workbook

CASES = Path(__file__).with_name("cases")
RADIO = {"medium": "radio", "capacity": 250e3}
RADIO_FLAGS = "--medium=radio", "--capacity=250k"
# The names of the way there and back, and the figure that goes with a percentage delivered.
SPELLINGS = [
    ("link_pdr", "pdr_back", lambda share: share / 100),
    ("PRR (%)", "reverse PRR (%)", lambda share: share),
    ("source_tq", "target_tq", lambda share: share / 100),
    ("nlq", "lq", lambda share: share / 100),
    ("neighborLinkQuality", "linkQuality", lambda share: share / 100),
    ("link_quality_ab", "link_quality_ba", lambda share: f"{share}%"),
    ("mean_delivery_pct", "delivery % back", lambda share: share),
    ("per", "per_back", lambda share: (100 - share) / 100),
    ("Packet loss %", "Loss back %", lambda share: 100 - share),
]


@st.composite
def meshes(draw):
    """For each link, its ends and the percentages delivered there and back."""
    share = st.integers(5, 100)
    return [(f"n{a}", f"n{b}", draw(share), draw(share)) for a, b, _ in draw(networks())]


def table(rows, style=","):
    return (
        workbook(rows)
        if style == "workbook"
        else lines(lay_out([[*map(str, r)] for r in rows], style))
    )


def forms(mesh, there, back, figure):
    """The mesh in each form, by the name of its file."""
    values = [{there: figure(x), back: figure(y)} for _, _, x, y in mesh]
    rows = [[a, b, *each.values()] for (a, b, _, _), each in zip(mesh, values, strict=True)]
    for style in (",", ";", "\t", "left", "workbook"):
        yield "links", table([["from", "to", there, back], *rows], style)
    graph = nx.MultiDiGraph()
    graph.add_edges_from((a, b, each) for (a, b, _, _), each in zip(mesh, values, strict=True))
    graphml = lines(nx.generate_graphml(graph)).replace('"directed"', '"undirected"')
    yield "graphml", graphml.replace(' id="0"', "")
    yield "edgelist", lines(nx.generate_edgelist(graph))
    pairs = (", ".join(f'"{k}"="{v}"' for k, v in each.items()) for each in values)
    yield "dot", lines("graph {", map("{0[0]} -- {0[1]} [{1}]".format, mesh, pairs), "}")
    ends = [{"source": a, "target": b} for a, b, _, _ in mesh]
    nodes = [{"id": node} for node in graph]
    yield "json", json.dumps({"nodes": nodes, "links": [*map(dict.__or__, ends, values)]})
    routed = [
        each | {"cost": 1e4 / (x * y), "properties": own}
        for each, own, (_, _, x, y) in zip(ends, values, mesh, strict=True)
    ]
    yield "netjson", json.dumps({"type": "NetworkGraph", "metric": "ETX", "links": routed})
    if "nlq" not in there and "neighbor" not in there:  # which say more than one direction
        arcs = {(a, b): figure(x) for a, b, x, _ in mesh} | {
            (b, a): figure(y) for a, b, _, y in mesh
        }
        yield "arcs", table([["src", "dst", there], *([*ends, v] for ends, v in arcs.items())])
        cells = [[a, *(arcs.get((a, b), "-") for b in graph)] for a in graph]
        yield "matrix", table([[there, *graph], *cells])
        yield "matrix", table([[*graph, there], *([*row[1:], row[0]] for row in cells)], "workbook")


def makers_forms(mesh):
    names = dict.fromkeys(end for link in mesh for end in link[:2])
    links = [
        {"type": "wifi5", "source": a, "target": b, "source_tq": x / 100, "target_tq": y / 100}
        for a, b, x, y in mesh
    ]
    yield "meshviewer", json.dumps({"nodes": [{"node_id": n} for n in names], "links": links})
    reports = [*mesh, *((b, a, y, x) for a, b, x, y in mesh)]
    keys = "lastHopIP", "destinationIP", "neighborLinkQuality", "linkQuality"
    topology = [dict(zip(keys, (a, b, x / 100, y / 100), strict=True)) for a, b, x, y in reports]
    yield "olsr", json.dumps({"topology": topology})
    rows = (f"{a},{b},11,{x / 100}" for a, b, x, _ in reports)
    yield "k7", lines('{"channels": [11]}', "src,dst,channel,pdr", rows)
    heard = {(a, b): x / 100 for a, b, x, _ in reports}
    cells = [[heard.get((a, b), int(a == b)) for b in names] for a in names]
    yield (
        "pdr.csv",
        table([["", *names], *([a, *row] for a, row in zip(names, cells, strict=True))]),
    )


def arcs_of(network, figure=lambda link, back: round(100 * (1 - link.losses[back]), 9)):
    found = [(link.tail, link.head, figure(link, False)) for link in network.links]
    found += [(e.head, e.tail, figure(e, True)) for e in network.links if e.duplex != "one-way"]
    return sorted(found)


def optimum(network):
    return find_rates(network, Session("n0", ["n1", "n2"])).sessions[0].optimal_rate


@settings(max_examples=18)
@given(mesh=meshes(), spelling=st.sampled_from(SPELLINGS))
def test_a_lossy_mesh_has_one_optimum_in_every_form(read, mesh, spelling):
    meant = Network(
        [
            Link(a, b, 250e3, 0, 1 - x / 100, loss_back=1 - y / 100, medium="radio")
            for a, b, x, y in mesh
        ]
    )
    distinct = {}
    for name, content in (*forms(mesh, *spelling), *makers_forms(mesh)):
        network = read(content, name, **RADIO)
        assert arcs_of(network) == arcs_of(meant), name
        assert len(network.warnings) == (name == "pdr.csv"), name
        assert not any(note.startswith("Not read") for note in network.assumptions), name
        distinct[network.links] = network
    expected = optimum(meant)
    assert [*map(optimum, distinct.values())] == pytest.approx([expected] * len(distinct), rel=1e-4)


@pytest.mark.parametrize(("there", "back", "figure"), SPELLINGS, ids=[s[0] for s in SPELLINGS])
def test_each_spelling_is_read_or_else_warned_of(read, there, back, figure):
    text = table([["from", "to", there, back], ["a", "b", figure(80), figure(30)]])
    assert arcs_of(read(text, **RADIO)) == [("a", "b", 80), ("b", "a", 30)]
    wires = read(text, capacity=1e6)
    assert wires.links[0].losses == pytest.approx((0.2, 0.7)) or there in wires.warnings[0]


@pytest.mark.parametrize("name", ["rssi", "SNR (dB)", "pdr_ch11", "quality", "tx_per", "ping_p99"])
def test_a_figure_that_is_not_read_is_warned_of(read, name):
    links = [{"source": "a", "target": "b", name: 0.5}]
    for content in (f"from,to,{name}\na,b,0.5", json.dumps({"links": links})):
        assert f"Not read on links: {name!r}" in read(content, **RADIO).warnings[0]


@pytest.mark.parametrize(
    ("content", "losses", "warning"),
    [
        ("from,to,pdr,pdr_back\na,b,,0.5\nb,c,1,1", [(0.5, 0.5), (0, 0)], "'pdr' is empty"),
        ("from,to,pdr,pdr_back\na,b,0.5,\nb,c,1,1", [(0.5, 0.5), (0, 0)], "'pdr_back' is empty"),
        ("graph { a -- b; b -- c [tq=0.5] }", [(0.5, 0.5)], "'tq' is empty .* left out"),
        ("graph { a -- b; b -- c [loss=0.5] }", [(0, 0), (0.5, 0.5)], "'loss' is empty .* line 1"),
        ("digraph { a -> b [pdr=0.5, pdr_back=1] }", [(0.5, 0)], "'pdr_back' is not read"),
        ("PDR,a,b,c\na,,1,1\nb,,,1\nc,1,1,", [(0, 0)] * 5, "no link, as from b to a"),
        ("loss,a,b,c\na,0,0.5,0\nb,0.5,0,0\nc,0,0,0", [(0.5, 0.5)], "0 is read as no link"),
    ],
    ids=range(7),
)
def test_a_gap_among_figures_is_warned_of(read, content, losses, warning):
    network = read(content, **RADIO)
    assert [link.losses for link in network.links] == losses
    [found] = network.warnings
    assert re.search(warning, found)


def test_a_number_under_any_name_may_be_the_quality_of_perfect_radios(read):
    [warning] = read("from,to,Güte\na,b,0.5", **RADIO).warnings
    assert "lose nothing. If one of 'Güte' is a quality" in warning


@pytest.mark.parametrize("content", ["a b 0.8\nb c 0.5", ",a,b\na,0,80%\nb,80%,0"])
def test_unnamed_shares_are_no_rates_of_radios(read, content):
    with pytest.raises(InputError, match="could be delivery ratios, losses or rates"):
        read(content, **RADIO)


def olsr_forms(costs):
    """A chain of links with these costs, each listed from both ends."""
    ends = [(f"n{at}", f"n{at + 1}", cost) for at, cost in enumerate(costs)]
    entries = [*ends, *((b, a, cost) for a, b, cost in ends)]
    links = [{"source": a, "target": b, "cost": cost} for a, b, cost in entries]
    yield json.dumps({"type": "NetworkGraph", "metric": "etx_ffeth", "links": links})
    yield table([["from", "to", "ETX"], *entries])
    rows = [(a, b, *[min(cost**-0.5, 1)] * 2, cost) for a, b, cost in entries]
    yield table([["from", "to", "LQ", "NLQ", "Cost"], *rows])
    keys = "lastHopIP", "destinationIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost"
    for scaled in (float, lambda cost: min(round(cost * 1024), 2**22)):
        topology = [dict(zip(keys, (*row[:4], scaled(row[4])), strict=True)) for row in rows]
        yield json.dumps({"topology": topology})


@pytest.mark.parametrize("content", [*olsr_forms([0.099609, 1.5625, 4194304.0, 1.0])], ids=range(5))
def test_olsrds_cables_are_wires_and_its_broken_links_are_none(read, content):
    network = read(content, medium="radio", capacity=1e8, radio_capacity=1e6)
    assert (network.warnings, len(network.nodes)) == ((), 5)
    assert network.links == (
        Link("n0", "n1", 1e8),
        Link("n1", "n2", 1e6, loss=0.2, medium="radio"),
        Link("n3", "n4", 1e6, medium="radio"),
    )


@pytest.mark.parametrize("node", ["id", "node_id"])
@pytest.mark.parametrize(
    ("kind", "cost", "loss"),
    [("wifi", 256, 0), ("wifi", 1024, 0.5), ("vpn", 96, 0), ("other", 400, 0)],
)
def test_babels_quality_is_a_cost(read, node, kind, cost, loss):
    quality = dict.fromkeys(("source_tq", "target_tq"), round(1 - cost / 65535, 7))
    link = {"source": "a", "target": "b", "type": kind, "source_addr": "fe80::1"} | quality
    [found] = read(
        json.dumps({"nodes": [{node: "a"}, {node: "b"}], "links": [link]}), **RADIO
    ).links
    assert (found.losses, found.is_radio) == ((loss, loss), kind == "wifi")


@pytest.mark.parametrize(
    ("name", "source", "receiver", "rate"),
    [
        ("pdr-matrix.csv", "a", "c", 100e3),
        ("nodelink-tq.json", "hut", "barn", 62.5e3),
        ("meshviewer-wifi24.json", "hut", "barn", 62.5e3),
        ("meshviewer-babel.json", "a", "b", 125e3),
        ("netjson-cable.json", "10.0.0.1", "10.0.0.3", 200e3),
    ],
)
def test_the_cases_have_their_rates(codedflow, name, source, receiver, rate):
    session = f"--source={source}", f"--receiver={receiver}", "--stop-after=rate", "--json"
    ran = codedflow("plan", CASES / name, *RADIO_FLAGS, *session)
    assert (ran.json["sessions"][0]["optimal_bps"], ran.err) == (pytest.approx(rate), "")


def test_radios_can_have_a_rate_that_wires_do_not_get(codedflow):
    given = CASES / "netjson-cable.json", "--medium=radio", "--radio-capacity=250k", "--json"
    links = codedflow("inspect", *given).json["network"]["links"]
    assert [(e["medium"], e["capacity_bps"]) for e in links] == [("wire", None), ("radio", 250e3)]
    Path("s.yaml").write_text("network: {generate: {model: geometric, nodes: 9}}")
    ran = codedflow("inspect", "s.yaml", "--radio-capacity=2M", "--json")
    assert {link["capacity_bps"] for link in ran.json["network"]["links"]} == {2e6}


def test_inspect_shows_the_connected_parts(codedflow):
    chain = [f"c{at},c{at + 1},0" for at in range(299)]
    pairs = [f"p{at},q{at},0" for at in range(9)]
    Path("parts.csv").write_text(lines("from,to,loss", chain, pairs, "c0,p0,1"))
    shown = codedflow("inspect", "parts.csv", *RADIO_FLAGS).out
    assert "parts: 10\n  300 nodes: c0, c1, c2, c3, c4, c5 and 294 more\n  2 nodes: p0, q0" in shown
    assert "and 2 more, of at most 2 nodes" in shown
    assert "c200" not in shown


ODD = Network(
    (
        Link("a", "A", 2e14, 3, 0.82),
        Link("A", "a", 50, loss=1.0),
        Link("a", "c", 1e6, medium="radio"),
    )
)


@pytest.mark.parametrize("name", ["odd.graphml", "odd.dot"])
def test_our_own_exports_read_back_with_no_warning(tmp_path, name):
    planner.write_network(ODD, tmp_path / name)
    for network in (
        planner.read_network(tmp_path / name),
        planner.from_networkx(ODD.to_networkx()),
    ):
        assert (arcs_of(network), network.warnings) == (arcs_of(ODD), ())


CITIES = ["Oslo", "Lima", "São Paulo", "Kobe", "eu-west-1", "Pune", "Cork"]


@st.composite
def latency_matrices(draw):
    """A file's name and content, and the one-way delay in ms from each node to each other."""
    names = draw(st.permutations(CITIES))[: draw(st.integers(4, 7))]
    sides = draw(st.sampled_from(["both", "both, last", "unequal", "over", "first", "last"]))
    tails, heads = (names[:-1], names[1:]) if sides == "unequal" else (names, names)
    figure, is_symmetric = st.integers(40, 700).map(lambda n: n / 2), draw(st.booleans())
    own = draw(st.sampled_from([st.just(0), st.just("-"), st.integers(1, 9)]))
    cells = {(a, b): draw(own if a == b else figure) for a in names for b in names}
    cells = {pair: cells[tuple(sorted(pair)) if is_symmetric else pair] for pair in cells}
    title, file, trips = draw(
        st.sampled_from(
            [
                ("Latency (ms)", "m", 1),
                ("RTT (ms)", "m", 2),
                ("Median round-trip times in ms", "m", 2),
                ("", "ping_ms.csv", 2),
                ("", "latencies-in-ms.csv", 1),
            ]
        )
    )
    in_corner = sides in ("both", "both, last", "unequal") and draw(st.booleans())
    top, body = [title * in_corner, *heads], [[a, *(cells[a, b] for b in heads)] for a in tails]
    rows = [top, *body] if sides not in ("first", "last") else body
    rows = [[*r[1:], r[0]] if "last" in sides else r[1:] if sides == "over" else r for r in rows]
    rows = [[title], *rows] if title and not in_corner else rows
    style = draw(st.sampled_from([",", ";", "\t", "|", "workbook"]))
    delays = {(a, b): cells[a, b] / trips for a in tails for b in heads if a != b}
    return file, table(rows, style), delays


@pytest.mark.parametrize("size", [4, 5, 7])
def test_a_workbooks_title_is_no_node_where_only_the_rows_are_named(read, size):
    names = CITIES[:size]
    rows = [[a, *("-" if a == b else 40 for b in names)] for a in names]
    network = read(table([["RTT (ms)"], *rows], "workbook"), "m", capacity=1e6)
    assert [*network.nodes] == [*names] and {link.delay for link in network.links} == {0.02}


@settings(max_examples=150)
@given(latency_matrices())
def test_a_latency_matrix_reads_alike_however_it_is_laid_out(read, matrix):
    name, content, delays = matrix
    network = read(content, name, capacity=1e6)
    found = arcs_of(network, lambda link, _: round(link.delay * 1000, 9))
    assert {(a, b): delay for a, b, delay in found}.items() >= delays.items()
    assert len(found) == len({(a, b) for a, b, _ in found})
    assert all((a, b) in delays or delays[b, a] == delay for a, b, delay in found)
    assert {link.capacity for link in network.links} == {1e6}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ms,a,b,c\na,0,slow,2\nb,1,0,3\nc,2,?!,0", r"'slow' \(line 2, column b\), '\?!' \(line 4"),
        ("Oslo,Lima,Pune\n1,9,8\n9,1,slow\n8,7,1", r"'slow' \(line 3, column Pune\)"),
        ("a,b,c,ms\n0,1,2,a\nslow,0,3,b\n2,3,0,c", r"'slow' \(line 3, column a\)"),
        ("ms,a,b,c\na,0,1,2\nb,1,0,3\nb,2,3,0", "more than one row is named 'b'"),
        ("ms,a,b,c\na,0,1,2\nb,1,0,3,4\nc,2,3,0", "column 4 of the matrix has no name"),
        ("ms a b c\na 0 1 2\nb 1 3\nc 2 3 0", "line 3: it has 2 values, but the matrix has 3"),
        ("PDR,a,b\na,0,80\nb,80,0", r"line 2, column b: PDR: '80' .* put \(%\) after"),
        ("Oslo,Lima,Pune,Kobe\n1,9,8,7\n9,1,6,5\n8,6,1,4", "4 names over 3 rows"),
        ("ms,osl,lim,pnq\nOslo,0,1,2\nLima,1,0,3\nPune,2,3,0", "start with 'Oslo', 'Lima'"),
        ("Mbps,a,b\na,0,inf\nb,inf,0", "line 2, column b: Mbps: 'inf'"),
    ],
    ids=range(10),
)
def test_a_matrix_is_refused_by_the_cells_at_fault(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **RADIO)


@pytest.mark.parametrize(
    ("name", "delay"),
    [("rtt_ms", 0.01), ("avg ping (ms)", 0.01), ("p99_rtt_ms", 0.01), ("rtt/2 ms", 0.02)],
)
def test_a_round_trip_is_halved_even_if_it_is_chosen_by_name(read, name, delay):
    network = read(f"from,to,{name}\na,b,20", capacity=1e6, delay_attribute=name)
    assert (network.links[0].delay, network.warnings) == (delay, ())


@pytest.mark.parametrize(
    "name", ["cost-266.csv", "content-delivery.csv", "per-source.csv", "us-west.csv"]
)
def test_an_everyday_word_in_a_files_name_leaves_capacities_as_they_are(read, name):
    assert read(",a,b\na,0,7\nb,7,0", name).links == (Link("a", "b", 7e6),)


def test_the_us_in_a_name_are_no_microseconds(read):
    network = read("US latency\n,a,b\na,0,7\nb,7,0", "us-east-ms.csv", capacity=1e6)
    assert network.links[0].delay == 0.007
