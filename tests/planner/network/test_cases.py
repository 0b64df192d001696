"""Small files that were each misread once, through the command as a user runs it."""

from pathlib import Path

import pytest

CASES = Path(__file__).with_name("cases")
MS, G = 1e-3, 1000

# For each file, what its links have in some of the JSON's keys. Capacities are in Mbit/s.
LINKS = {
    "tab-aligned.txt": {"capacity": [100, 100], "delay_s": [5 * MS] * 2},
    "matrix-bare.csv": {"capacity": [40, 25, 10, 60, 5, 30, 20], "from": [*"0001123"]},
    "matrix-named.csv": {"capacity": [40, 25, 60], "to": ["Beech", "Cork", "Cork"]},
    "two-tables.tsv": {"capacity": [100, 10]},
    "inet.txt": {"capacity": [None] * 3, "from": [*"001"], "to": [*"123"]},
    "routers.cch": {"from": [*"11"], "to": [*"23"]},
    "label-multiplier.gml": {"capacity": [7464.96, 7464.96, 3866.24, None]},
    "latencies.intra": {"delay_s": [9 * MS, 9 * MS, 24 * MS, 24 * MS], "capacity": [None] * 4},
    "thousands-points.xlsx": {"capacity": [12.5, 2500, 1200.5]},
    "percent.xlsx": {"loss": [0.05, 0.2]},
    "merged.xlsx": {"delay_s": [20 * MS] * 3, "loss": [0.1] * 3},
    "gephi-directed.csv": {"duplex": ["one-way"] * 2},
    "unit-column.csv": {"capacity": [10 * G, 100]},
    "graph-units.graphml": {"capacity": [10 * G, 40 * G], "delay_s": [1.5 * MS, 0.8 * MS]},
    "netjson.json": {"capacity": [50], "delay_s": [8 * MS], "cost": [None]},
    "nested.graphml": {"from": ["B", "S"], "duplex": ["one-way", "half"]},
    "oneline.gml": {"from": ["A"], "capacity": [10]},
    "links.dot": {"capacity": [G, G], "duplex": ["one-way"] * 2},
    "dimacs.max": {"capacity": [5, 7], "duplex": ["one-way"] * 2},
    "steiner.stp": {"capacity": [None, None], "cost": [5, 7]},
    "networkx.edgelist": {"capacity": [10, 40]},
    "region-columns.csv": {"from": ["ash-1", "beech-1"], "to": ["beech-1", "cork-1"]},
    "as-rel.txt": {"capacity": [None, None], "to": ["64502", "64503"]},
    "atlanta.yaml": {"delay_s": [0] * 22},
    "pajek-partition-first.paj": {"capacity": [10], "from": ["a"], "to": ["b"]},
    "pajek-two-mode.net": {"capacity": [10, 20], "to": ["b", "c"], "duplex": ["half"] * 2},
    "dot-reopened-subgraph.dot": {"capacity": [100, 100]},
    "dot-key.dot": {"capacity": [10]},
    "dot-entities.dot": {"from": ["AT&T", "R&D"], "to": ["R&D", "Zürich"]},
    "dot-indented-hash.dot": {"capacity": [10]},
    "rocketfuel-externals-first.cch": {"from": ["1"], "to": ["2"]},
    "nodelink-by-index.json": {"from": ["a"], "to": ["b"], "capacity": [10]},
    "netjson-local-addresses.json": {"from": ["10.0.0.1"], "to": ["10.0.0.2"]},
    "missing-value.gml": {"capacity": [10, 10], "delay_s": [2 * MS, 0]},
    "matrix-remarks.csv": {"capacity": [40, 2.5, 1250, 10, 7.5]},
    "nbsp.yaml": {"capacity": [2.5, 10, 1.5]},
    "peer-mesh.json": {"duplex": ["full"] * 2, "delay_s": [140 * MS, 90 * MS]},
    "rtt-matrix.csv": {"delay_s": [105 * MS, 70 * MS, 165 * MS], "capacity": [None] * 3},
    "latency-diagonal.csv": {"from": ["Oslo"] * 3 + ["Lima"] * 3 + ["Pune"] * 3 + ["Kobe"] * 3},
    "netjson-broken-link.json": {"from": [*"abcd"], "to": [*"badc"]},
}
WARNINGS = {
    "bare-bps.txt": "Pbit/s is not likely",
    "loss-one.csv": "A loss of 1 is 100%",
    "lookalike.yaml": "'Ash' and 'ASH'",
    "milliseconds.graph": "network.delay_unit",
    "two-tables.tsv": "Not read: 'DEMANDS'",
    "drawn.graphml": "--duplex half",
    "pajek-relations.net": "2 relations ('capacity', 'delay')",
    "gexf-timestamps.gexf": "The graph changes over time",
    "latencies.csv": "the file's name speaks of latencies",
    "latency-unequal-names.csv": "only a row: 'Cork'",
    "radio-empty-loss.csv": "'loss' is empty in 1 place, such as line 2",
    "nodelink-tq.json": "Not read on links: 'source_tq', 'target_tq'",
}
ERRORS = {
    "formula.xlsx": "cell E2",
    "commented.json": "JSON has no comments",
    "pajek-second-network.paj": "'*Network old' at line 1, '*Network new' at line 11",
}


@pytest.mark.parametrize("name", LINKS)
def test_the_links_are_right(codedflow, name):
    flags = ["--capacity-attribute=weight"] if name.startswith("pajek") else []
    links = codedflow("inspect", CASES / name, *flags, "--json").json["network"]["links"]
    for link in links:
        link["capacity"] = link["capacity_bps"] and link["capacity_bps"] / 1e6
    for key, expected in LINKS[name].items():
        assert [link[key] for link in links] == pytest.approx(expected)


@pytest.mark.parametrize("name", WARNINGS)
def test_what_is_unlikely_gets_a_warning(codedflow, name):
    ran = codedflow("inspect", CASES / name)
    assert ran.status == 0
    assert WARNINGS[name] in ran.err


@pytest.mark.parametrize("name", ERRORS)
def test_what_cannot_be_read_is_refused_with_its_cause(codedflow, name):
    ran = codedflow("inspect", CASES / name)
    assert ran.status == 2
    assert ERRORS[name] in ran.err


def test_shadows_bandwidths_limit_the_nodes(codedflow):
    network = codedflow("inspect", CASES / "shadow.gml", "--json").json["network"]
    assert network["node_limits"]["Ash"] == {"upload_bps": 20e6, "download_bps": 200e6}


def test_one_way_links_are_named_as_why_a_receiver_is_unreachable(codedflow):
    given = CASES / "drawn.graphml", "--capacity=1", "--source=Ash", "--receivers=Cork"
    ran = codedflow("plan", *given, "--stop-after=rate")
    assert ran.status == 2
    assert "unreachable from 'Ash': the links are one-way" in ran.err
    assert "use --duplex half (network.duplex)" in ran.err
    assert codedflow("plan", *given, "--stop-after=rate", "--duplex=half").status == 0


@pytest.mark.parametrize("export", ["out.graphml", "out.dot"])
def test_a_mixed_network_is_exported_as_it_is(codedflow, export):
    before = codedflow("inspect", CASES / "mixed.yaml", "--export", export, "--json").json
    after = codedflow("inspect", export, "--json").json
    assert after["network"] == before["network"]


def test_the_format_can_be_named_by_a_flag_or_in_a_scenario(codedflow):
    Path("square.txt").write_text("0 40\n40 0\n")
    Path("square.yaml").write_text("network: {file: square.txt, format: matrix}")
    refused = codedflow("inspect", "square.txt")
    assert refused.status == 2
    assert "--format" in refused.err
    assert "graphml, gexf" in refused.err
    for given in (["square.txt", "--format", "matrix"], ["square.yaml"]):
        assert codedflow("inspect", *given, "--json").json["links"] == 1
    assert "Did you mean 'matrix'" in codedflow("inspect", "square.txt", "--format=matirx").err
