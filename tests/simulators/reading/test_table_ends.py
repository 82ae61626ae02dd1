"""Where a table ends. Rows of its shape that follow an interruption are read, or the design fails."""

import itertools

import pytest

import torchsaea as ts

REFUSALS = (ts.InputError, ts.EvaluationError)
REMARKS = [
    *("Step size reduced", "solver restarted", "restart", "# restart", "! cut back", "*WARNING: slow", "Total 3"),
    *("\f Page 2", "\fpage two", "Results of the beam (continued)", "of the beam", "Warning, reduced", "-----", "0.5"),
    "\n".join(["The mesh is refined again"] * 9),
]
SHAPES = {
    "one column": ["s", "1", "2", "9"],
    "spaces": ["n s", "1 1", "2 2", "3 9"],
    "three columns": ["n s t", "1 1 0.5", "2 2 0.5", "3 9 0.5"],
    "commas": ["n,s", "1,1", "2,2", "3,9"],
    "labels": ["part s", "web 1", "rib 2", "lug 9"],
    "labels and commas": ["part,s", "web,1", "rib,2", "lug,9"],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("after", [{}, {"after": "beam, step"}])
def test_no_interruption_ends_a_table_in_silence(read, shape, after):
    header, *rows, last = SHAPES[shape]
    for above, remark, below in itertools.product([[], [""]], ["", *REMARKS], [[], [""], [header]]):
        text = "\n".join(["Results of the beam, step 1", header, *rows, *above, remark, *below, last, ""])
        try:
            assert read(text, gain={"column": "s", "take": "max", **after}) == {"gain": 9}, text
        except REFUSALS as error:
            assert "line" in str(error)
            # An empty line or a repeated header leaves no doubt.
            assert remark or (shape == "labels" and below != [header]), text


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("ending", [" ! cut", " (not converged)", " *", " <- max"])
@pytest.mark.parametrize("place", [1, 3])
def test_a_row_with_a_remark_is_not_passed_over(read, shape, ending, place):
    lines = list(SHAPES[shape])
    lines[place] += ending
    with pytest.raises(REFUSALS, match=f"line {place + 1}: "):
        read("\n".join([*lines, ""]), gain={"column": "s", "take": "sum"})


def test_a_refusal_gives_both_meanings_and_each_can_be_said(read):
    text = "Displacements\n1 1\n2 2\n\nReactions\n3 9\n"
    entry = {"after": "Disp", "column": 2, "take": "max"}
    with pytest.raises(ts.EvaluationError, match=r"line 5: .*line 6 .*another table's row.*after.*goes on.*pattern"):
        read(text, gain=entry)
    assert read(text, gain=entry, force={"after": "Reactions", "column": 2}) == {"gain": 2, "force": 9}
    assert read(text, gain={"pattern": r"^\d+ (\S+)", "take": "max"}) == {"gain": 9}
    assert read(text, gain=entry | {"take": "first"}) == {"gain": 1}


@pytest.mark.parametrize(
    "following",
    [
        "Case 2\nn s\n3 9",
        "\nForces\nelement f\n3 9",
        "\nn f\n3 9",
        "\nEnergies\n3 9 27",
        "Total 3\nDone in 9 s",
        "max 2\n2026-01-01 12:30:00 finished",
    ],
)
def test_another_table_or_other_text_ends_a_table(read, following):
    text = f"Case 1\nn s\n1 1\n2 2\n{following}\n"
    assert read(text, gain={"after": "Case 1", "column": "s", "take": "max"}) == {"gain": 2}


def test_a_column_that_another_entry_reads_marks_another_table(read):
    entries = {"gain": {"column": "b", "take": "max"}, "loss": {"column": "d"}}
    assert read("a b\n1 2\nc d\n3 9\n", **entries) == {"gain": 2, "loss": 9}


def test_after_does_not_pick_the_last_page_in_silence(read):
    page = "Index   time   v(out)\n---------------------\n"
    text = f"Transient Analysis\n{page}0\t0.0\t9.0\t\n\f\n{page}1\t0.1\t2.0\t\n"
    entry = {"column": "v(out)", "take": "max"}
    assert read(text, gain={"after": "Transient", "column": 3, "take": "min"}) == {"gain": 2}
    with pytest.raises(ts.InputError, match=r"line 6: after matches on a new page"):
        read(text, gain=entry | {"after": "Index"})
    assert read(text, gain=entry | {"after": "Transient"}) == {"gain": 9}
    text += "\f\nTransient Analysis\nIndex   time   v(in)\n0\t0.0\t5.0\t\n"
    assert read(text, gain=entry | {"take": "last", "where": "time < 0.05"}) == {"gain": 9}


@pytest.mark.parametrize("heading", ["\fStresses", "1  BEAM  PAGE {}\n\nStresses", "Stresses   page {}", "\nStresses"])
def test_a_title_on_each_page_is_told_from_one_for_each_iteration(read, heading):
    def listing(nodes):
        first = f"{heading.format(1)}\nstep 1\nnode s\n1 9\n2 1\n"
        return first + f"{heading.format(2)}\nstep 1\nnode s\n{nodes[0]} 3\n{nodes[1]} 2\n"

    entry = {"after": "Stresses", "column": "s", "take": "max"}
    with pytest.raises(ts.InputError, match="may be of this page or of all"):
        read(listing([3, 4]), gain=entry)
    assert read(listing([3, 4]), gain=entry | {"take": "last"}) == {"gain": 2}
    assert read(listing([3, 4]), gain={"after": "Stresses", "pattern": r"^\d (\d)$", "take": "max"}) == {"gain": 3}
    assert read(listing([1, 2]), gain=entry) == {"gain": 3}


def test_a_table_with_a_title_of_its_own_is_no_later_page(read):
    text = "Web\nnode s\n1 9\n2 1\n\fFlange\nnode s\n3 3\n4 2\n"
    assert read(text, gain={"after": "Flange", "column": "s", "take": "max"}) == {"gain": 3}


@pytest.mark.parametrize("remark", ["Stress in the web  page 2\nn s", "Note: yield in the web", "WARNING\nbad mesh"])
def test_a_page_number_or_a_warning_starts_no_other_table(read, remark):
    text = f"Stress in the web  page 1\nn s\n1 1\n2 2\n\n{remark}\n3 9\n"
    with pytest.raises(ts.EvaluationError, match="line 6: this interrupts the table"):
        read(text, gain={"after": "page 1", "column": "s", "take": "max"})


@pytest.mark.parametrize("first", ["1", "web"])
@pytest.mark.parametrize("total", [",13", "\n,13", '"",13'])
def test_a_row_with_no_label_may_be_a_total(read, first, total):
    text = f"node,s\n{first},1\n2,9\n3,3\n{total}\n"
    with pytest.raises(ts.EvaluationError, match="may be a total"):
        read(text, gain={"column": "s", "take": "sum"})
    assert read(text, gain={"column": "s", "take": "sum", "where": "node != ''"}) == {"gain": 13}


@pytest.mark.parametrize("other", ["Web", "WEB", "web.", "'web'", "ｗeb"])
def test_a_label_that_is_spelt_nearly_alike_is_not_skipped(read, other):
    text = f"part,s\nweb,1\n{other},2\nrib,4\n"
    entry = {"column": "s", "take": "sum"}
    with pytest.raises(ts.InputError, match=r"line 3: .* may be 'web', or another label"):
        read(text, gain=entry | {"where": "part == 'web'"})
    assert read(text, gain=entry | {"where": f"part == 'web' or part == {other!r}"}) == {"gain": 3}
    assert read(text, gain=entry | {"where": f"part == 'web' and part != {other!r}"}) == {"gain": 1}
