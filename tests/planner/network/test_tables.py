import openpyxl
import pytest

import planner
from planner import InputError
from tests.planner.network.samples import TRIANGLE, links_of

AS_PEOPLE_SAVE_THEM = [
    "A,B,10\nB,C,20\nA,C,2.5",
    ",A,,B,10\n,B,,C,20\n,A,,C,2.5\n",
    "A B 10\rB\tC   20\rA C 2.5\r",
    "A,B,10,7,x\nB,C,20,7,x\nA,C,2.5,7,x\n",
    "Capacity;TO;From\n10;B;A\n20,0;C;B\n2,5;C;A\n",
    "sep=;\nfrom;to;capacity (kbps)\nA;B;10.000\nB;C;20.000,0\nA;C;2500\n",
    "Links from A to C, 2024,,\n,,\nNode A,Node B,Bandwidth [Gb/s]"
    "\n\nA , B,0.01\n,,\nB,C,0.02\nA,C,0.0025\n",
    "to_node from_node capacity\nB A 10 Mbps\nC B 2e7 bps\nC A 2.5M\n",
    'src\tdst\tbw_mbps\n"A"\tB\t10\n# B\tC\t99\nB\tC\t20\nA\tC\t2.5\n',
    "# from to capacity\nA B 10\nB C 20\nA C 2.5\n",
    "Von,Nach,capacity\nA,B,10\nB,C,20\nA,C,2.5\n",
    "| from | to | capacity |\n|---|---|---|\n| A | B | 10 |\n| B | C | 20 |\n| A | C | 2.5 |\n",
]


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "links.csv").write_bytes(text.encode(encoding))
    return planner.read_network(tmp_path / "links.csv", **options)


@pytest.mark.parametrize("text", AS_PEOPLE_SAVE_THEM)
def test_the_same_links_however_the_table_was_saved(tmp_path, text):
    assert links_of(read(tmp_path, text)) == TRIANGLE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('from,to,capacity\nA,B,"1,000"\n', "line 2: capacity: '1,000' is ambiguous"),
        ("from;to;capacity\nA;B;1.000\n", "line 2: capacity: '1.000' is ambiguous"),
        ("from,to,capacity\nA,B,1,000\n", "line 2: it has 4 cells"),
        ("A,B,10\nB,C,1,000\n", "line 2: it has more cells"),
        ("from,to,capacity\nA,B,1\nTotal,,1\n", "line 3: .* both ends"),
        ("from,to,capacity,Capacity\nA,B,1,2\n", "2 columns are named"),
        ("from,to,capacity\nA,B,-3\n", "line 2: capacity: '-3' is negative"),
        ("from,to,weight\nA,B,3\n", "no capacity.*'weight'"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_windows_code_page_is_read_with_a_warning_and_another_can_be_named(tmp_path):
    network = read(tmp_path, "Zürich;Köln;10\n", "cp1252")
    assert network.nodes == ("Zürich", "Köln")
    assert "Windows-1252" in network.warnings[0]
    (tmp_path / "links.csv").write_bytes("Łódź,Kraków,1".encode("cp1250"))
    assert planner.read_network(tmp_path / "links.csv", encoding="cp1250").nodes[0] == "Łódź"


def test_links_listed_both_ways_get_a_warning(tmp_path):
    assert "--duplex one-way" in read(tmp_path, "a,b,1\nb,a,1\n").warnings[0]
    assert not read(tmp_path, "a,b,1\nb,a,1\n", duplex="one-way").warnings


def test_a_workbook_with_a_title_and_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Links")
    for row in (
        ["Our backbone"],
        [],
        ["From", "To", "Capacity"],
        ["A", "B", 10],
        ["B", "C", "20 Mbps"],
        ["A", "C", 2.5],
    ):
        sheet.append(row)
    book.save(tmp_path / "links.xlsx")
    assert links_of(planner.read_network(tmp_path / "links.xlsx")) == TRIANGLE
    whole = (tmp_path / "links.xlsx").read_bytes()
    for length in range(10, len(whole) - 30, 397):
        (tmp_path / "cut.xlsx").write_bytes(whole[:length])
        with pytest.raises(InputError, match="not a workbook"):
            planner.read_network(tmp_path / "cut.xlsx")


def test_names_that_differ_only_in_case_get_a_warning(tmp_path):
    assert "'Köln' and 'köln'" in read(tmp_path, "Köln,b,1\nköln,c,1\n").warnings[0]


def test_columns_that_are_not_read_are_named(tmp_path):
    assert "'dealy'" in str(read(tmp_path, "from,to,capacity,dealy\na,b,1,5 ms\n").assumptions)
    assert "'column 4'" in str(read(tmp_path, "a,b,1,5 ms\n").assumptions)


def described(network):
    return [f"{e} {e.capacity / 1e6:g} {e.delay * 1000:g}" for e in network.links]


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (
            "from\tto\tcapacity\tdelay_ms\nA\tB\t\t100\t5\nB\tC\t10\t5",
            ["A – B 100 5", "B – C 10 5"],
        ),
        ("from\tto\tcapacity\nA\tB 10\nB\tC\t20", ["A – B 10 0", "B – C 20 0"]),
        ("Node A  Node B  Capacity\nNew York  San Jose  10", ["New York – San Jose 10 0"]),
        ("from  to  delay_ms  capacity\nA     B             5", ["A – B 5 0"]),
        (",from,to,capacity\n0,A,B,1\n1,B,C,2", ["A – B 1 0", "B – C 2 0"]),
        ("from,to,Gbps,km\nA,B,1,200", ["A – B 1000 1"]),
        ("from,to,capacity,unit,delay,unit\nA,B,1,Gbps,5,ms", ["A – B 1000 5"]),
        ("From,To,Capacity,Delay\n,,Gbps,ms\nA,B,1,5", ["A – B 1000 5"]),
        ("from,to,capacity,direction\nA,B,1,both\nB,C,1,<-", ["A – B 1 0", "C → B 1 0"]),
        ("from,to,capacity,bidirectional\nA,B,1,no\nB,C,1,TRUE", ["A → B 1 0", "B – C 1 0"]),
        (
            "src_ip,src_port,dst_ip,dst_port,bw\n10.0.0.1,1,10.0.0.2,2,5",
            ["10.0.0.1 – 10.0.0.2 5 0"],
        ),
        ("A,B,10,Gbps\nB,C,20,kbps", ["A – B 10000 0", "B – C 0.02 0"]),
        ("node,x,y\n1,2,1\n2,3,4\n\nfrom,to,capacity\n1,2,5", ["1 – 2 5 0"]),
        (",ASH,KÖLN\nAsh,0,7\nKöln,7,0", ["Ash – Köln 7 0"]),
        ("3 2\n0 1 10\n1 2 20", ["0 – 1 10 0", "1 – 2 20 0"]),
        ("node1,node2,1\nnode2,node3,2", ["node1 – node2 1 0", "node2 – node3 2 0"]),
        ("from,to,capacity\n0,1,5\n1,0,5\n1,2,0", ["0 – 1 5 0", "1 – 0 5 0", "1 – 2 0 0"]),
        ("0 5 3\n0 0 2\n0 0 0", ["0 → 1 5 0", "0 → 2 3 0", "1 → 2 2 0"]),
        ("Gbps,A,B,C\nA,-,5,\nB,,-,3\nC,,,-", ["A – B 5000 0", "B – C 3000 0"]),
        (",B,A\nA,7,0\nB,0,7", ["B – A 7 0"]),
    ],
)
def test_layouts_units_and_directions(tmp_path, text, links):
    assert described(read(tmp_path, text)) == links


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,,capacity\nA,B,100,5", "column 3, which has no name"),
        ("from,to,capacity\nA,B;10\nB,C,20", "line 2: .* another separator"),
        ("from to capacity\nA B 10\nB C 20\nTotal capacity 30", "line 4: .* not like the other"),
        ('from,to,capacity,note\nA,B,1,"oops\nB,C,2,x\nC,D,3,y', "line 2: a quote"),
        ("from;to;capacity;date\nA;B;1.000;01.02.2024", "ambiguous"),
        ("from,to,capacity,delay (ms),Delay unit\nA,B,1,20,us", "different units"),
        ("from,to,capacity,delay_ms\n,,Gbps,s\nA,B,1,2", "'s' is no unit for the column"),
        ("from,to,capacity\nA,B,1\n\n# demands\nA,B,3", "2 tables"),
        ("NOW\nfrom,to,capacity\nA,B,1\n\nNEXT\nfrom,to,capacity\nA,B,3", "'NOW'.*'NEXT'"),
        ("4 3\n0 1\n1 2\n2 3", "counts of nodes and links.*--format"),
        ("1 2 3\n2 1 3 4\n3 1 2\n4 2", "adjacency list.*--format"),
        ("0 310 720\n1 880 150\n2 460 930", "share too few names.*--format"),
        ("0,40,25,0\n40,0,60,5\n25,60,0,30", "matrix that is not square"),
        (",A,B,C\nA,0,1,2\nB,1,0,3\nC,2,3,0\nTotal,3,4,5", "looks like a matrix"),
        ("id,name,capacity\n1,Ash,10\n2,Beech,20", "neither a link nor a header"),
        ("Dear all,\nthe link from Ash to Cork is down.\nBest wishes", "looks like text"),
        ("%%MatrixMarket matrix coordinate\n3 3 2\n1 2 1\n2 3 1", "Matrix Market"),
        ("<!DOCTYPE html>\n<html><body>a b 1</body></html>", "a web page"),
    ],
)
def test_what_is_no_table_of_links_is_refused_whatever_the_capacity(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, capacity=1e6)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Capacities in Gbps\nfrom,to,capacity\nA,B,1", "mentions 'Gbps'"),
        ("# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2", "says 'Directed'"),
        ("from,to,capacity (furlongs)\nA,B,1", "Not read on links: 'capacity (furlongs)'"),
        ("from,to,capacity,bandwidth\nA,B,1,2", "Not read on links: 'bandwidth'"),
        ("from,to,capacity,rtt_max_ms\nA,B,1,20", "Not read on links: 'rtt_max_ms'"),
        ("from,to,notes\nA,B,10 Gbps", "Not read on links: 'notes'"),
        ("from,to,capacity,direction\nA,B,1,sideways", "'sideways' is not one-way"),
        ("from,to,capacity,unit\nA,B,1,Sales", "Not read on links: 'unit'"),
        ("9\n5\nA B 10\nB C 20", "do not count its 2 links"),
        ("from,to,delay\nA,B,1", "The delay is 1 second or more"),
    ],
)
def test_what_is_stated_and_not_used_gets_a_warning(tmp_path, text, warning):
    assert warning in " ".join(read(tmp_path, text, capacity=1e6).warnings)


def test_a_percent_sign_in_a_name_is_its_unit(tmp_path):
    assert read(tmp_path, "from,to,capacity,loss%\nA,B,1,0.5").links[0].loss == 0.005


def test_a_chosen_attribute_has_the_unit_in_its_name(tmp_path):
    text = "from,to,Durchsatz (Gbps)\nA,B,2"
    assert read(tmp_path, text, capacity_attribute="Durchsatz (Gbps)").links[0].capacity == 2e9


def test_a_symmetric_matrix_read_one_way_keeps_both_arcs(tmp_path):
    network = read(tmp_path, ",A,B\nA,0,7\nB,7,0", duplex="one-way")
    assert described(network) == ["A → B 7 0", "B → A 7 0"]


@pytest.mark.parametrize("text", ["0,1,1\n1,0,1\n1,1,0", "latency (ms),A,B\nA,0,5\nB,5,0"])
def test_a_matrix_of_something_else_gives_no_capacities(tmp_path, text):
    with pytest.raises(InputError, match="no capacity"):
        read(tmp_path, text)


def test_a_stray_byte_does_not_turn_utf_8_into_another_encoding(tmp_path):
    (tmp_path / "links.csv").write_bytes("Köln,Zürich,1\nKöln,B".encode() + b"\xe9,2")
    with pytest.raises(InputError, match="line 2: this is not utf-8"):
        planner.read_network(tmp_path / "links.csv")
