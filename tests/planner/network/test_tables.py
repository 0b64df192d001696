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
