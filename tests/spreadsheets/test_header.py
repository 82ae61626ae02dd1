"""One finder serves tables of results, lists of candidates and tables of options."""

import openpyxl
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.design_tables.read import read_table
from torchsaea.spreadsheets.plain_table import columns_of


def as_designs(source, names):
    problem = ts.Problem(None, variables=dict.fromkeys(names, ts.Real(0, 9)), objectives=["y"])
    return [row.x.tolist() for row in read_table(source, problem, designs_only=True).rows]


def as_plain_table(source, names):
    table = columns_of(source, 100, names)
    columns = [table.numbers(table.place(name)) for name in names]
    return [list(row) for row in zip(*columns, strict=True)]


readers = pytest.mark.parametrize("read", [as_designs, as_plain_table])


def saved(folder, text):
    path = folder / "table.csv"
    path.write_text(text)
    return path


def workbook(folder, *sheets, merged=None):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


@readers
@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,2\n3,4\n",
        "Trial of a, May\n\nnote; B ;A\nx;2;1,5\ny;4;3\n",
        "a\tb\t\n1.5\t2\t\na\tb\t\n3\t4\t\n",
        "A|a|b\n7|1.5|2\n7|3|4\n",
        # At commas, the quotation mark in the note opens a cell that never ends.
        'a;b;note\n1,5;2;pipe,"6\n3;4;\n',
    ],
)
def test_the_header_is_found_among_titles_separators_and_spellings(read, text, tmp_path):
    assert read(saved(tmp_path, text), ["a", "b"]) == [[1.5, 2], [3, 4]]


@readers
def test_the_rows_decide_the_separator_of_a_single_column(read, tmp_path):
    assert read(saved(tmp_path, "a\n1,5\n2,25\n3\n"), ["a"]) == [[1.5], [2.25], [3]]


@readers
@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("", ["a"], "is empty"),
        ("Title\na;c\n1;2\n", ["a", "b"], "no column for b. The row nearest to a header has: 'a', 'c'"),
        ("a,b,a\n1,2,3\n", ["a", "b"], "2 columns for a"),
        ("t,b\n1,2\n", ["t", "T"], "no column for T"),
        ('"Title\na,b\n1,2\n', ["a", "b"], "never closed"),
        ('a\n1\n"2\n3\n', ["a"], "never closed"),
    ],
)
def test_a_header_in_doubt_is_refused(read, text, names, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        read(saved(tmp_path, text), names)


@readers
def test_one_column_of_a_dataframe_does_not_serve_two_names(read):
    with pytest.raises(ts.InputError, match="no column for T"):
        read(pd.DataFrame({"t": [1.0]}), ["t", "T"])


@readers
def test_one_worksheet_must_hold_the_table(read, tmp_path):
    table = [["a", "b"], [1, 2]]
    assert read(workbook(tmp_path, [["Notes on", "a"]], table), ["a", "b"]) == [[1, 2]]
    with pytest.raises(ts.InputError, match=r"Both .* hold such a table"):
        read(workbook(tmp_path, table, table), ["a", "b"])


@readers
def test_a_merged_name_may_have_one_value_in_each_row(read, tmp_path):
    assert read(workbook(tmp_path, [["a", None, "b"], [1, None, 2]], merged="A1:B1"), ["a", "b"]) == [[1, 2]]
    with pytest.raises(ts.InputError, match="several cells under a"):
        read(workbook(tmp_path, [["a", None, "b"], [1, 5, 2]], merged="A1:B1"), ["a", "b"])


@pytest.mark.parametrize("text", ["Alloys\n;E\nal;70,5\nti;114,5\n", "name;E;\nal;70,5;\nti;114,5;\n"])
def test_with_no_names_to_look_for_the_header_is_the_first_full_row(text, tmp_path):
    choice = ts.Choice(saved(tmp_path, text))
    assert choice.options == ("al", "ti")
    assert choice.properties.numbers["E"].tolist() == [70.5, 114.5]
