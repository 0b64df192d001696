import json
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner import InputError
from tests.planner.network import samples
from tests.planner.network.samples import TRIANGLE, TRIANGLES, links_of
from tests.support import TOPOLOGIES, needs_topologies

PUBLIC = json.loads((TOPOLOGIES / "expected.json").read_text()) if TOPOLOGIES.is_dir() else []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", TRIANGLES)
def test_each_format_is_told_by_its_content(read, name, encoding):
    assert links_of(read(TRIANGLES[name].replace("\n", "\r\n").encode(encoding))) == TRIANGLE


def test_delay_comes_from_the_file_then_distance_then_coordinates(read):
    assert [link.delay for link in read(samples.BRITE).links] == [0.0015, 0.0015, 0.0025]
    assert read(samples.REPETITA).links[0].delay == 0.0004
    assert read(samples.NODE_LINK).links[0].delay == 0.001
    one_degree = 111.195 / 200_000
    assert [link.delay for link in read(samples.GML).links] == pytest.approx(
        [one_degree, 0, 0], rel=1e-4
    )


def test_a_routing_weight_is_never_taken_for_a_capacity(read):
    with pytest.raises(InputError, match=r"2 links have no capacity: San\+Jose.*--capacity"):
        read(samples.ROCKETFUEL)
    network = read(samples.ROCKETFUEL, capacity=1e9)
    assert {(link.capacity, link.duplex) for link in network.links} == {(1e9, "one-way")}


def test_sndlib_without_an_installed_capacity_lacks_one(read):
    with pytest.raises(InputError, match="1 link has no capacity: A – C"):
        read(samples.SNDLIB.replace("2500.00", "0.00"))


def test_a_repeated_label_gets_a_suffix_and_the_bare_label_lists_the_choices(read):
    network = read(samples.GML.replace('"C"', '"A"'))
    assert network.nodes == ("A#0", "B", "A#2")
    with pytest.raises(InputError, match="'A#0', 'A#2'"):
        planner.find_rates(network, planner.Session("B", "A"))


def test_the_user_can_name_the_attribute_and_its_unit(read):
    text = samples.TABLE.replace("capacity", "Durchsatz")
    assert (
        read(text, capacity_attribute="durchsatz", capacity_unit="Gbps").links[0].capacity == 1e10
    )
    with pytest.raises(InputError, match="Did you mean 'Durchsatz'"):
        read(text, capacity_attribute="Durchsats")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            '<!DOCTYPE graphml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
            "entities",
        ),
        ("<graphml>" + "<a>" * 9999, "nested"),
        ("graph [" + " a [" * 9999, "nested"),
        ('{"nodes": ' + "[" * 99999, "nested"),
        (samples.BRITE.rpartition("2 A C")[0], "declares 3 edges but has 2"),
        (samples.GML.replace("target 2", "target 9"), "line 7: no node has the id '9'"),
        (" \n", "empty"),
        ("graph {" + "{" * 9999, "nested"),
        ("a b " + "{'x': " * 999, "nested"),
        ("<gexf>" + "<a>" * 9999, "nested"),
        ("p max 999999999 0", "past the limit"),
        ("*Vertices 999999999", "past the limit"),
        ("graph { {%s} -- {%s} }" % ((" ".join(map(str, range(3000))),) * 2), "past the limit"),
        ("p max 3 2\na 1 2 5", "declares 2 arcs but has 1"),
        ("a b {'capacity': print(1)}", "not of the form"),
        ('{"links": [{"source": 1, "target": 2, "bw": 1, "bw": 2}]}', "given twice"),
    ],
    ids=range(16),
)
def test_a_hostile_or_broken_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "text", [*TRIANGLES.values(), samples.ROCKETFUEL], ids=[*TRIANGLES, "rocketfuel"]
)
@settings(max_examples=120)
@given(data=st.data())
def test_a_garbled_file_gives_a_network_or_a_clear_error(read, text, data):
    content = text.encode()
    start = data.draw(st.integers(0, len(content)))
    end = data.draw(st.sampled_from([start, start + 1, start + 9, len(content)]))
    junk = data.draw(
        st.binary(max_size=4)
        | st.sampled_from([b'"', b"-", b"\n", b"e999", b"[", b",", b"nan", b"null"])
    )
    try:
        network = read(content[:start] + junk + content[end:], capacity=1e6)
    except InputError as error:
        assert "network.dat" in str(error)
    else:
        assert network.links


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_any_networkx_graph(kind):
    graph = kind(
        [(1, (0, 2), {"capacity": 2.5}), ((0, 2), "x", {"capacity": "1 Gbps", "delay": "5 ms"})]
    )
    duplex = "one-way" if graph.is_directed() else "half"
    first = planner.Link("1", "(0, 2)", 2.5e6, duplex=duplex)
    second = replace(first, tail="(0, 2)", head="x", capacity=1e9, delay=0.005)
    assert planner.from_networkx(graph).links == (first, second)


def test_topohub_by_name():
    network = planner.from_topohub("sndlib/germany50", capacity=1e9)
    assert (len(network.nodes), len(network.links), network.geographic) == (50, 88, True)
    with pytest.raises(InputError, match="no network"):
        planner.from_topohub("../../setup")


@needs_topologies
@pytest.mark.parametrize("entry", PUBLIC, ids=lambda entry: entry["file"])
def test_public_files_give_their_rates(codedflow, entry):
    members = ["--source", entry["source"], *(f"--receiver={node}" for node in entry["receivers"])]
    ran = codedflow(
        "plan",
        TOPOLOGIES / entry["file"],
        *members,
        *entry["options"],
        "--stop-after=rate",
        "--json",
    )
    assert ran.json["sessions"][0]["optimal_bps"] == pytest.approx(entry["optimal"] * 1e6, rel=1e-6)


@needs_topologies
def test_every_public_file_can_be_inspected_and_its_two_forms_agree(codedflow):
    seen = {}
    for path in sorted(TOPOLOGIES.glob("*/*")):
        network = codedflow("inspect", path, "--json").json["network"]
        found = sorted(
            (*sorted([e["from"], e["to"]]), e["capacity_bps"] or 0, round(e["delay_s"], 9))
            for e in network["links"]
        )
        assert seen.setdefault(path.with_suffix(""), found) == found


def test_dot_as_people_write_it(read):
    network = read(
        r"""/* the lab */ strict digraph "lab" {
          capacity_unit = Gbps; edge [capacity=5]
          a -> {b c} [delay="2" + " ms"]; a -> b [capacity=7]  // the same edge
          subgraph cluster { edge [dir=none]; c:port:n -> d }
          d -> e [dir=back]; a -> e [style=invis]
          a [label="Ash\nVale"]; e [label=<<b>Elm</b>>]
        }"""
    )
    assert [(str(link), link.capacity / 1e9, link.delay) for link in network.links] == [
        ("Ash Vale → b", 7, 0.002),
        ("Ash Vale → c", 5, 0.002),
        ("c – d", 5, 0),
        ("Elm → d", 5, 0),
    ]


def test_pajeks_lists_and_matrices(read):
    text = '*Vertices 3\n1 "New York" 0.1 0.2\n*Edgeslist\n2 3 1\n*Matrix\n0 4 0\n0 0 0\n0 0 0'
    links = read(text, capacity=1).links
    assert [*map(str, links)] == ["2 – 3", "2 – New York", "New York → 2"]


def test_nested_properties_are_read_or_named(read):
    link = {"src": "a", "dst": "b", "data": {"capacity": {"value": 10, "unit": "Gbps"}}}
    network = read(json.dumps({"graph": {"edges": [link | {"reverse": {"capacity": 1}}]}}))
    assert links_of(network) == [("a", "b", 1e10)]
    assert "'reverse.capacity'" in network.warnings[0]


def test_an_edge_list_of_a_grid_with_numpy_values(read):
    network = read("(0, 0) (0, 1) {'capacity': np.float64(2.5)}")
    assert links_of(network) == [("(0, 0)", "(0, 1)", 2.5e6)]


def test_shadows_graphml_has_its_own_units(read):
    graph = nx.Graph([("a", "b", {"latency": 50.0, "packetloss": 0.01})])
    graph.add_node("a", bandwidthup=1000, bandwidthdown=2000)
    network = read("\n".join(nx.generate_graphml(graph)), capacity=1e9)
    assert (network.links[0].delay, network.node_limits["a"].upload) == (0.05, 1000 * 8192)


def test_rocketfuel_under_another_name_says_that_it_may_hold_latencies(read):
    assert "rocketfuel-latencies" in read(samples.ROCKETFUEL, capacity=1e9).warnings[0]
    network = read(samples.ROCKETFUEL, capacity=1e9, format="rocketfuel-latencies")
    assert (network.links[0].delay, network.warnings) == (0.0045, ())


def test_topohubs_distances_are_used_unless_they_come_from_pixels():
    for name, has_delays in (
        ("sndlib/polska", True),
        ("gabriel/25/0", True),
        ("sndlib/sun", False),
    ):
        links = planner.from_topohub(name, capacity=1e9).links
        assert {link.delay > 0 for link in links} == {has_delays}
