"""All that a file says of its links is read, warned of or refused, wherever it stands."""

import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import yaml

import planner
from planner import InputError, Link, Network
from planner.common.text import with_plain_spaces
from planner.common.units import parse_size
from tests.planner.network import samples
from tests.planner.network.samples import links_of
from tests.planner.network.writers import FORMATS, workbook

LINKS = [(0, 1, 10), (1, 2, 25), (3, 2, 7)]
COMMENTS = {
    "graphml": "<!-- {} -->", "gexf": "<!-- {} -->", "dot": "// {}", "pajek": "% {}",
    "dimacs": "c {}",
}  # fmt: skip
TEXTS = {
    name: text
    for name, form in FORMATS.items()
    if isinstance(text := form.write(LINKS), str) and text.lstrip()[0] not in "{["
}
GRAPHML = (
    '<graphml><graph edgedefault="undirected"><node id="a"/><node id="b"/>{}</graph></graphml>'
)


def node_link(nodes, ends, **more):
    links = [{"source": tail, "target": head, "capacity": 1} for tail, head in ends]
    return json.dumps({"nodes": nodes, "links": links} | more)


def ends_of(network):
    return [*map(str, network.links)]


@pytest.mark.parametrize("name", TEXTS)
def test_a_format_is_told_under_any_number_of_comments(read, name):
    text, file = TEXTS[name], FORMATS[name].file
    declaration, end, body = text.rpartition("?>")
    preamble = (COMMENTS.get(name, "# {}").format("licence " * 12) + "\n") * 700
    expected = read(text, file, allow_missing=True)
    network = read(f"{declaration}{end}{preamble}{body}", file, allow_missing=True)
    assert (network, network.assumptions[0]) == (expected, expected.assumptions[0])


@pytest.mark.parametrize(
    ("usual", "telling", "name"),
    [
        ("{} 9999 0", "1 2 -1", "CAIDA"),
        ("Paris{} Rome1 2.5", "San+Jose1 Rome1 2", "Rocketfuel weights"),
        ("{} 0", "1 2 {'capacity': 3}", "networkx edge list"),
    ],
)
def test_a_format_is_told_by_its_last_line(read, usual, telling, name):
    lines = [*map(usual.format, range(3, 400)), telling]
    assert name in read("\n".join(lines), allow_missing=True).assumptions[0]


@pytest.mark.parametrize(
    "name", ["brite", "repetita", "sndlib", "steinlib", "dimacs", "dot", "gml"]
)
def test_a_second_network_is_refused(read, name):
    with pytest.raises(InputError, match=r"a second (network|graph) starts|has 2 graphs"):
        read(f"{TEXTS[name]}\n{TEXTS[name]}", allow_missing=True)


@pytest.mark.parametrize("blank", ["NaN", "-nan", "<NA>", "#N/A", "\\N", ".", "missing", "nil"])
@pytest.mark.parametrize(
    "form",
    [
        "from,to,capacity,delay\na,b,5,{0}\nb,c,{0},1 ms\n",
        "a b 5\nb c {0}\n",
        'graph {{ a -- b [capacity=5, delay="{0}"]; b -- c [capacity="{0}"]; c [upload="{0}"] }}',
        '*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2 {0} capacity 5\n2 3 1 capacity "{0}"',
    ],
    ids=["csv", "spaces", "dot", "pajek"],
)
def test_a_missing_value_is_missing_however_it_is_spelt(read, form, blank):
    network = read(form.format(blank), capacity=9e6)
    assert links_of(network) == [("a", "b", 5e6), ("b", "c", 9e6)]
    assert network.links[0].delay == 0
    is_among_filled = "1 ms" in form
    assert [each[:16] for each in network.warnings] == ["'delay' is empty"] * is_among_filled


@pytest.mark.parametrize("blank", [float("nan"), np.float32("nan"), pd.NA, pd.NaT, None])
def test_pythons_missing_values_are_missing(read, blank):
    graph = nx.Graph([("a", "b", {"capacity": 5, "delay": blank, "note": "nan 'inf'"})])
    expected = (Link("a", "b", 5e6),)
    assert planner.from_networkx(graph).links == expected
    assert read("\n".join(nx.generate_edgelist(graph))).links == expected


def test_a_missing_loss_is_said_to_take_the_default(read):
    network = read("from,to,capacity,loss\na,b,5,NaN\nb,c,5,0.1\n", loss=0.02)
    assert [link.loss for link in network.links] == [0.02, 0.1]
    assert "Where 'loss' has no value, the default holds (1 link)." in network.assumptions


@pytest.mark.parametrize(
    "text", ["1e6", "1,000,000", "1.000.000", "1\u202f000\xa0kB", "1 MByte", "1 megabyte", "1.0MB"]
)
def test_a_size_may_be_spelt_in_many_ways(text):
    assert parse_size(text) == 1_000_000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("500.000", "could be 500000 or 500.000"),
        ("8 Mb", "may mean bits"),
        ("1M", "'M' is not a unit of size"),
        ("1,000,000", "the comma in message: 1,000 ends the value"),
        ("0,5 MB", "the comma in message: 0,5 MB ends the value"),
    ],
)
def test_a_size_that_is_in_doubt_is_refused_with_its_cause(codedflow, text, cause):
    session = f"{{source: a, receivers: [b], message: {text}}}"
    Path("m.yaml").write_text(f"network: {{links: [[a, b, 1]]}}\nsessions: [{session}]")
    assert cause in codedflow("inspect", "m.yaml").err


def test_a_missing_delivery_ratio_makes_no_perfect_link(read):
    text = "src,dst,pdr,medium\na,b,NaN,radio\nb,a,0.75,radio\nb,c,,wire\n"
    network = read(text, capacity=1e6)
    assert [(str(link), link.loss) for link in network.links] == [("b – a", 0.25), ("b – c", 0)]
    assert any("quality is missing is left out (1 link)" in note for note in network.assumptions)


def test_nan_is_no_link_in_a_matrix(read):
    network = read(",a,b,c\na,nan,4,nan\nb,nan,nan,6\nc,nan,nan,nan")
    assert links_of(network) == [("a", "b", 4e6), ("b", "c", 6e6)]


@pytest.mark.parametrize(
    ("nodes", "ends", "expected"),
    [
        (["a", "b", "c"], [(0, 2)], "a – c"),
        (["a", "b", "c"], [(1, 3)], "a – c"),
        ([10, 20], [(1, 0)], "20 – 10"),
        ([{"id": 5, "label": "a"}, {"id": 6, "label": "b"}], [("b", 5)], "b – a"),
        ([{"id": "a", "mac": "0:1"}, {"id": "b", "mac": "0:2"}], [("0:1", "0:2")], "a – b"),
        ([{"key": "a"}, {"key": "b"}], [("b", "a")], "b – a"),
        (["a", "b"], [({"id": "b", "index": 1}, {"id": "a", "index": 0})], "b – a"),
    ],
)
def test_ends_go_by_position_or_by_another_id(read, nodes, ends, expected):
    network = read(node_link(nodes, ends))
    assert (ends_of(network), network.warnings) == ([expected], ())


@pytest.mark.parametrize(
    ("nodes", "ends"),
    [
        ([1, 2, 3], [(0, 1), (1, 2)]),
        ([0, 1, 3], [(0, 1), (1, 2)]),
        ([{"id": 0, "label": "1"}, {"id": 1, "label": "2"}], [(1, 2)]),
        ([{"id": 5, "label": "a"}, {"id": 6, "label": "a"}], [("a", 6)]),
        ([{"id": "a", "index": 1}, {"id": "b", "index": 0}], [(0, 1)]),
    ],
)
def test_ends_that_could_be_read_in_two_ways_are_refused(read, nodes, ends):
    with pytest.raises(InputError, match=r"more than one way\. Write each end as its node's id"):
        read(node_link(nodes, ends))


@pytest.mark.parametrize(
    "content",
    [
        node_link(["a", "b"], [("a", "b")], edges=[]),
        node_link(["a", "b"], [("a", "b")]).replace("links", "Links").replace("nodes", "Nodes"),
        json.dumps({"graphs": [json.loads(node_link(["a", "b"], [("a", "b")]))]}),
        '[{"data": {"id": "a"}}, {"data": {"id": "b"}}, {"data": {"source": "a", "target": "b"}}]',
        'graph [ Node [ ID 1 label "a" ] node [ id 2 label "b" ] Edge [ Source 1 Target 2 ] ]',
        'graph [ node [ id 1 label "a" ] node [ label "b" ] edge [ source "a" target "b" ] ]',
        '*Vertices 2\n1 "a"\n2 "b"\n*Edges\n"a" "b"',
        node_link(["a", "b"], [("a", "b")]).replace(" ", "\xa0"),
        "graph\xa0{\xa0a\xa0--\xa0b\xa0}",
    ],
    ids=range(9),
)
def test_what_a_file_has_is_not_asked_for(codedflow, content):
    Path("network.dat").write_text(content, encoding="utf-8")
    [link] = codedflow("inspect", "network.dat", "--json").json["network"]["links"]
    assert (link["from"], link["to"], link["duplex"]) == ("a", "b", "half")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("graph { edge [style=invis]; a -- b }", "every edge has style=invis"),
        ("strict graph { a -- b; a -- b [key=x] }", "line 1: the key 'x' asks for a second edge"),
        ("graph [ node [ id 1 ] ] edge [ source 1 target 1 ]", "this edge stands outside"),
        ("graph [ node [ id 1 edge [ source 1 target 1 ] ] ]", "this edge stands inside"),
        ("graph [ directed 0 directed 1 ]", "directed is given twice"),
        ("*Vertices 2\n*Events\nTI 1\nAV 1", "time events"),
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 0", "6 numbers, and not 3 rows of 3"),
        (GRAPHML.format('<locator href="rest.graphml"/>'), "locator.*'rest.graphml'"),
        (GRAPHML.format("<hyperedge/>"), "only hyperedges"),
        ('{"graphs": [{"edges": []}, {"edges": []}]}', "2 graphs"),
        ('{"links": [],\n}', "comma"),
        ("```dot\ngraph { a -- b }\n```", "Markdown code block"),
        ("{“links”: []}", "'“' is a LEFT DOUBLE QUOTATION MARK"),
        (node_link(["Ash", "Elm"], [("ash", "Elm")]), "Did you mean 'Ash'"),
        ("Von,Nach,Durchsatz\na,b,3\nb,c,4", "name their columns from, to and capacity"),
        (",a,b,c\na,-,-,-\nb,4,-,-", "matrix"),
    ],
    ids=range(16),
)
def test_what_cannot_be_links_is_refused_by_name(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, capacity=1e6)


@pytest.mark.parametrize(
    ("content", "links", "warning"),
    [
        (GRAPHML.format('<edge id="e" source="a" target="b"/>' * 2), 1, "its id 'e'"),
        (node_link(["a", "b"], ["ab", "ba"], multigraph=False), 1, '"multigraph": false'),
        ("graph [ multigraph 1 " + "edge [ source 1 target 2 key 0 ] " * 2 + "]", 1, "its key"),
        ("graph { 10.0.0.1 -- 5th }", 1, "would split these names.*'10.0.0.1', '5th'"),
        ("graph { a -- b [layer=old]; a -- b [layer=new] }", 2, "several layers"),
        ("*Vertices 2\n*Edges\n1 2 5 [1-3]\n1 2 7 [4-*]", 2, "changes over time"),
        ("from,to,medium\na,b,ｒａｄｉｏ\nb,c,raido", 2, "'raido' is not radio or wire"),
        ("p edge 3 4\ne 1 2\nv 1 0 0\ne 2 3 7", 2, "may count both directions"),
        (
            '{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [{"source": "a", "target": "b"}]}}',
            1,
            "does not say is directed",
        ),
    ],
    ids=range(9),
)
def test_what_changes_the_links_gets_a_warning(read, content, links, warning):
    network = read(content, capacity=1e6)
    assert len(network.links) == links
    assert [each for each in network.warnings if re.search(warning, each)]


def test_opposite_edges_stay_apart_if_the_user_says_that_they_are_arcs(read):
    network = read(node_link(["a", "b"], ["ab", "ba"], multigraph=False), duplex="one-way")
    assert (ends_of(network), network.warnings) == (["a → b", "b → a"], ())


@pytest.mark.parametrize(
    ("content", "name", "warns"),
    [
        ("a b 12\nb c 30\n", "rtt_2024.txt", True),
        (workbook([[None, "a", "b"], ["a", 0, 3], ["b", 3, 0]]), "Distances.xlsx", True),
        ("a b 12\nb c 30\n", "latency-study-capacities.txt", False),
        ("Mbps,a,b\na,0,3\nb,3,0", "latencies.csv", False),
        ("from,to,capacity\na,b,3", "latencies.csv", False),
    ],
    ids=range(5),
)
def test_a_files_name_may_say_that_unnamed_numbers_are_no_capacities(read, content, name, warns):
    network = read(content, name, capacity=1e6)
    assert any("name speaks of" in each for each in network.warnings) == warns


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c,Notes\na,0,1,2,\nb,1,0,3,since 2020\nc,2,3,0,",
        ",Country,a,b,c\na,UK,0,1,2\nb,IE,1,0,3\nc,UK,2,3,0",
        ",a,b,c\na,0,1,2,new\nb,1,0,3\nc,2,3,0\n\nSource: the survey",
    ],
    ids=range(3),
)
def test_remarks_beside_a_matrix_are_named_and_left_out(read, content):
    network = read(content)
    assert links_of(network) == [("a", "b", 1e6), ("a", "c", 2e6), ("b", "c", 3e6)]
    assert any("names no node" in note for note in network.assumptions)


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u200b "])
def test_odd_spaces_are_plain_ones_except_within_a_name(space):
    text = "a:\n  - {from: New_York, to: 'b:_c'} # x\n  - [it's, 10_Mbps]\nb: \"_\" \n"
    pasted = with_plain_spaces(text.replace(" ", space).replace("_", "\xa0"))
    assert yaml.safe_load(pasted) == yaml.safe_load(text.replace("_", "\xa0"))


def test_a_name_that_looks_like_an_entity_survives_export(tmp_path):
    network = Network((Link("AT&amp;T", "R&D", 1e6),))
    planner.write_network(network, tmp_path / "out.dot")
    assert planner.read_network(tmp_path / "out.dot").links == network.links


def test_repetitas_demands_may_follow_its_edges(read):
    text = f"{samples.REPETITA}\nDEMANDS 1\nlabel src dest bw\ndemand_0 0 1 500\n"
    assert links_of(read(text)) == samples.TRIANGLE
