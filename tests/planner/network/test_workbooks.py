"""A workbook is read as its owner sees it."""

import io
from datetime import date

import openpyxl
import pytest

from planner import InputError
from planner.common.text import UserFile
from planner.network.formats.tables.records import read_records

HEADER = ["from", "to", "capacity", "delay", "Loss (%)"]


def saved(*rows, formats=(), merged=(), change=lambda book: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    for cells in merged:
        book.active.merge_cells(cells)
    change(book)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("column", "value", "number_format", "shown"),
    [
        ("E", 0.005, "0.0%", "0.5%"),
        ("E", 5, '0"%"', "5%"),
        ("E", 5, "General", "5"),
        ("C", 10, '0 "Gbps"', "10 Gbps"),
        ("C", 10, r"General\ \k\b\p\s", "10 kbps"),
        ("C", 2500, '0.0,"G"', "2.5G"),
        ("C", 2500, '[>=1000]0.0," Gbps";0" Mbps"', "2.5 Gbps"),
        ("C", 250, '[>=1000]0.0," Gbps";0" Mbps"', "250 Mbps"),
        ("C", 2.125, "#,##0.000_);[Red](#,##0.000)", "2.125"),
        ("C", 1e4, "0.00E+00", "1.00E+04"),
        ("D", 12.5, '0.0" ms"', "12.5 ms"),
        ("A", 7, "000", "007"),
        ("A", 7, '"R"0', "R7"),
    ],
)
def test_a_workbook_and_its_csv_give_the_same_network(read, column, value, number_format, shown):
    row, at = ["A", "B", 1, 0, 0], "ABCDE".index(column)
    book = saved(HEADER, [*row[:at], value, *row[at + 1 :]], formats={f"{column}2": number_format})
    text = f"{','.join(HEADER)}\n{','.join(map(str, [*row[:at], shown, *row[at + 1 :]]))}"
    assert read(book) == read(text)


def test_numbers_do_not_take_the_decimal_mark_of_text(read):
    book = saved(HEADER, ["A", "B", "12,5"], ["B", "C", 2.125], ["C", "D", "2.125"])
    assert [link.capacity for link in read(book).links] == [12.5e6, 2.125e6, 2125e6]


def test_merged_ends_titles_and_headers(read):
    book = saved(
        ["Our backbone"],
        ["from", "to", "capacity"],
        [None, None, "Gbps"],
        ["A", "B", 1],
        [None, "C", 2],
        merged=["A1:C1", "A2:A3", "B2:B3", "A4:A5"],
    )
    assert read(book) == read("A,B,1000\nA,C,2000")


@pytest.mark.parametrize(
    ("value", "cause"),
    [("=1+1", "no stored value"), ("#DIV/0!", "an error"), (date(2024, 10, 1), "a date")],
)
def test_a_cell_with_no_usable_value_is_named_if_its_column_is_read(read, value, cause):
    for column in "ABCD":
        row = ["A", "B", 1, 0]
        row["ABCD".index(column)] = value
        with pytest.raises(InputError, match=f"cell {column}2 .*{cause}"):
            read(saved(HEADER, row), capacity=1e6)
    assert read(saved([*HEADER[:3], "notes"], ["A", "B", 1, value])) == read("A,B,1")


def test_hidden_rows_are_read_with_a_warning_and_hidden_sheets_are_not(read):
    def hide(book):
        book.active.row_dimensions[3].hidden = True
        book.copy_worksheet(book.active).sheet_state = "hidden"

    network = read(saved(HEADER, ["A", "B", 1], ["B", "C", 1], change=hide))
    assert len(network.links) == 2
    assert network.warnings == ("Hidden rows are read too (1 row): 3.",)


def test_a_sheet_of_demands_is_left_and_a_second_of_links_is_refused(read):
    def add(title):
        return lambda book: setattr(book.copy_worksheet(book.active), "title", title)

    assert "'Demands'" in read(saved(HEADER, ["A", "B", 1], change=add("Demands"))).warnings[0]
    with pytest.raises(InputError, match="2 sheets could hold the links"):
        read(saved(HEADER, ["A", "B", 1], change=add("Next year")))


@pytest.mark.parametrize(
    "content",
    [
        "Timeline\n\nAt (ms);Action;Node\n1,5;join;Köln\n# 2;leave;B\n".encode("utf-16"),
        saved(["Timeline"], [], ["At (ms)", "Action", "Node", "Session"], ["1,5", "join", "Köln"]),
    ],
    ids=["csv", "xlsx"],
)
def test_any_table_is_read_with_the_same_care(content):
    table = read_records(UserFile("events", content), ("at", "action"))
    assert table.rows == [("line 4", {"At (ms)": "1,5", "Action": "join", "Node": "Köln"})]
    assert table.decimal == ","
    with pytest.raises(InputError, match="no row is a header with the columns at, colour"):
        read_records(UserFile("events", content), ("at", "colour"))
