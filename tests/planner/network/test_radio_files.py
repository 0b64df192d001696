"""The files of meshes and testbeds, and their figures of quality."""

import json

import pytest

from planner import InputError, Session, find_rates, read_network
from tests.radio_support import MESHES, needs_meshes


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        path = tmp_path / "mesh"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return read_network(path, capacity=1e6, **options)

    return reading


def losses(network):
    return [(e.tail, e.head, e.medium, *(round(x, 9) for x in e.losses)) for e in network.links]


def says(notes, words):
    return any(words in note for note in notes)


def meshviewer(**changed):
    link = {"type": "wifi", "source": "a", "target": "b", "source_tq": 0.9, "target_tq": 0.5}
    tunnel = {"type": "vpn", "source": "b", "target": "gw", "source_tq": 1, "target_tq": 0}
    place = {"latitude": 51.3, "longitude": 12.4}
    nodes = [{"node_id": "a", "hostname": "Attic", "location": place}, {"node_id": "b"}]
    return {"timestamp": "2020", "nodes": nodes, "links": [link | changed, tunnel]}


def test_meshviewer_has_radios_wires_and_a_quality_each_way(read):
    network = read(meshviewer())
    assert losses(network) == [("a", "b", "radio", 0.1, 0.5), ("b", "gw", "wire", 0, 1)]
    assert network.positions == {"a": (12.4, 51.3)}
    assert says(network.assumptions, "batman-adv's estimates")
    assert says(network.warnings, "may mean unknown")
    assert says(network.warnings, "not listed: gw")
    assert not read(meshviewer(), medium="wire").has_radios


K7 = """{"channels": [11, 12], "location": "lab"}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
t,0,1,11,-70,1.0,100
t,0,1,11,-70,0.6,100
t,0,1,12,-70,0.4,100
t,1,0,12,-80,0.5,100
t,2.0,1.0,,-80,0.9,100
t,2,,11,,0,100
"""


def test_k7_takes_the_mean_over_all_the_channels(read):
    assert losses(read(K7)) == [("0", "1", "radio", 0.4, 0.75), ("2", "1", "radio", 0.1, 1)]


def report(reporter, neighbour, heard, sent, keys=("lastHopIP", "destinationIP")):
    ends = dict(zip(keys, (reporter, neighbour), strict=True))
    return ends | {"linkQuality": heard, "neighborLinkQuality": sent, "tcEdgeCost": 1024}


def test_olsr_believes_the_listener(read):
    entries = [report("a", "b", 0.9, 0.4), report("b", "a", 0.5, 0.8), report("b", "c", 1, 0.7)]
    expected = [("a", "b", "radio", 0.5, 0.1), ("b", "c", "radio", 0.3, 0)]
    assert losses(read({"pid": 1, "topology": entries})) == expected
    assert losses(read({"data": [{"links": []}, {"topology": entries}]})) == expected
    own = read({"links": [report("a", "b", 0.9, 0.4, ("localIP", "remoteIP"))]})
    assert losses(own) == [("a", "b", "radio", 0.6, 0.1)]
    assert says(own.warnings, "one router's links")


def netjson(metric="ETX", cost=4):
    links = [{"source": "a", "target": "b", "cost": cost}]
    nodes = [{"id": "a"}, {"id": "b"}]
    return {"type": "NetworkGraph", "metric": metric, "nodes": nodes, "links": links}


def test_etx_is_read_only_on_radios_and_split_evenly(read):
    assert losses(read(netjson())) == [("a", "b", "wire", 0, 0)]
    assert losses(network := read(netjson(), medium="radio")) == [("a", "b", "radio", 0.5, 0.5)]
    assert says(network.assumptions, "taken as equal")
    assert says(read(netjson("TQ"), medium="radio").warnings, "only ETX")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("from,to,pdr\na,b,0.9\n", (0.1, 0.1)),
        ("from,to,Delivery ratio (%),delivery back (%)\na,b,90,50\n", (0.1, 0.5)),
        ("src;dst;PRR\na;b;0,9\nb;a;0,5\n", (0.1, 0.5)),
        ("from,to,loss (%)\na,b,10\nb,a,50\n", (0.1, 0.5)),
        ("from,to,etx\na,b,4\n", (0.5, 0.5)),
        ("from,to,loss,pdr\na,b,0.2,0.9\n", (0.2, 0.2)),
    ],
)
def test_a_table_gives_a_delivery_ratio(read, table, expected):
    assert losses(network := read(table, medium="radio")) == [("a", "b", "radio", *expected)]
    assert not network.warnings
    assert not says(network.assumptions, "Not read")


def test_a_delivery_ratio_is_not_read_without_radios(read):
    assert losses(read("from,to,pdr\na,b,0.9\n")) == [("a", "b", "wire", 0, 0)]
    assert losses(read("from,to,pdr,medium\na,b,0.9,radio\n")) == [("a", "b", "radio", 0.1, 0.1)]


def test_where_most_links_are_listed_each_way_a_lone_row_is_heard_one_way(read):
    network = read("from,to,pdr\na,b,1\nb,a,1\nb,c,1\nc,b,1\na,c,0.2\n", medium="radio")
    assert losses(network)[-1] == ("a", "c", "radio", 0.8, 1)
    assert says(network.assumptions, "heard only that way")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (meshviewer(source_tq=230), "link 1: source_tq: '230' is not a share"),
        (K7 + "t,0,1,13,-70,1,100\n", "line 9: the channel '13'"),
        (K7 + "t,0,1\n", "line 9: it has 3 cells"),
        ({"topology": [report("a", "", 1, 1)]}, "entry 1: it needs lastHopIP"),
        (netjson(cost=0.5), "link 1: ETX: '0.5' is below 1"),
        ("from,to,pdr\na,b,90\n", "line 2: pdr: .*90"),
    ],
)
def test_a_wrong_figure_is_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content, medium="radio")


@needs_meshes
def test_the_public_meshes():
    grenoble = read_network(MESHES / "grenoble.k7", capacity=250e3)
    assert losses(grenoble)[0] == ("0", "18", "radio", 0.01, 0.039375)
    leipzig = read_network(MESHES / "leipzig.meshviewer.json", capacity=1e6)
    radios = sum(link.is_radio for link in leipzig.links)
    assert (len(leipzig.nodes), len(leipzig.links), radios) == (279, 347, 309)
    rate = find_rates(leipzig, Session("n8", "n219")).sessions[0].optimal_rate
    assert rate > 246_469 * 0.99  # its wires add to what the radios alone carry
