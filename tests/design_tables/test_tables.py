import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.common import limits
from torchsaea.design_tables.write import write_csv
from torchsaea.results.result import write_result
from torchsaea.study.by_hand import blank_table

WING = ts.Problem(
    None,
    variables={"t": ts.Real(0.5, 3), "ribs": ts.Integer(1, 8), "alloy": ts.Choice(["ál", "ti", "сталь"])},
    objectives={"mass": "min", "range": "max"},
)
HEADER = "t,ribs,alloy,mass,range\n"
CLEAN = HEADER + "1.25,2,ál,-1234.5,3.125\n2.5,3,ti,0.25,7\n"
NUMBERS = [[1.25, 2, 0, -1234.5, 3.125], [2.5, 3, 1, 0.25, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def study():
    return ts.Study(WING, "random")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def numbers(study):
    history = study.result().history
    return np.hstack([history.X, history.F]).tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def filled(study, n=3):
    frame = pd.DataFrame(blank_table(WING, study.ask(n)))
    return frame.assign(mass=frame.t * np.pi, range=frame.ribs / 7)


CELLS = [HEADER.strip().split(","), [1.25, 2, "ál", -1234.5, 3.125], ["2,5", 3.0, "ti", "0.25", 7]]
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman")},
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "quoted decimal commas": HEADER + '"1,25",2,ál,"-1234,5","3,125"\n"2,5",3,ti,"0,25",7',
    "thousands": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("-1234", "−1\u202f234"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Wing tests, March; by A\n\nmass,kg\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\r\n \r\n,,,,\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "decomposed accents": CLEAN.replace("á", "a\u0301"),
    "other columns": 'ID,range,note,mass,alloy,ribs,t\nA1,3.125,"a,\nb",-1234.5,ál,2.0,125e-2\n9,7,,.25,ti,3,2.5',
    "joined files": CLEAN.replace("\n2.5", f"\n{HEADER}2.5"),
    "workbook": workbook(notes=[["see data"]], data=[["Title"], [], *CELLS]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_is_read_however_it_was_saved(study, saved, name):
    assert study.add(saved(SAME[name])) == 2
    assert numbers(study) == NUMBERS
    assert study.add(saved(CLEAN)) == 0


def test_a_dataframe_is_read(study):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"t": "float32"})
    study.add(frame.set_index("alloy"))
    assert numbers(study) == NUMBERS


REFUSED = [
    (CLEAN + "1,2,ti,about 3,4", "Row 4 .*column mass: 'about 3' is not a number"),
    (CLEAN + "1,2,ti,#DIV/0!,4", "Row 4 .*Write 'failed'"),
    (CLEAN + "1,2,ti,10³,4", "Row 4 .*not a number"),
    (CLEAN + "1,2,ti,1e999,4", "Row 4 .*too large"),
    (CLEAN + ",2,ti,3,4", "Row 4 .*column t: the cell is empty"),
    (CLEAN + "1,2.5,ti,3,4", "Row 4 .*not a whole number"),
    (CLEAN + "1,2,wood,3,4", "Row 4 .*'wood' is not one of"),
    (CLEAN + "1,2,ti,3,5,4", "Row 4 .*6 cells"),
    (CLEAN + "1,2,ti,3,5,", "Row 4 .*6 cells"),
    (CLEAN + '1,2,ti,3,"4\n2,2,ti,3,4', "Row 4 .*never closed"),
    (HEADER + '1.5,2,ti,"1,234",4', "Row 2 .*may be 1.234 or 1234"),
    (GERMAN.replace("3,125", "3.125"), "Row 2 .*may be 3.125 or 3125"),
    (CLEAN + '1,2,ti,3,"2,5"', "Row 2 .*may be 3.125 or 3125"),
    ("note," + HEADER + ",1,2,ti,3,4\nMean,1,2,ti,3,4", "Row 3 .*summary"),
    ("error," + HEADER + "0.02,1,2,ti,3,4", "Row 2 .*rename"),
    (CLEAN.replace("range", "reach"), "no column for range.*'reach'"),
    ("mass," + CLEAN, "2 columns for mass"),
    ("id,mass,range\n5,1,2", "Row 2 .*neither the id"),
    ("", "is empty"),
    (b"PK\x03\x04broken", "not a readable xlsx"),
    (b"\xd0\xcf\x11\xe0old", "old .xls"),
    (workbook(a=[CELLS[0], [1, 2, "ti", "=A2*2", 4]]), "Row 2 .*sheet 'a'.*no stored value"),
    (workbook(a=CELLS, b=CELLS), "--sheet"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_table_names_the_cause_and_changes_nothing(study, saved, content, message):
    with pytest.raises(ts.InputError, match=message):
        study.add(saved(content))
    assert numbers(study) == []


def test_options_settle_what_a_file_leaves_in_doubt(study, saved):
    study.add(saved(HEADER + '1.5,2,ti,"1,234",4'), decimal=".")
    with pytest.warns(UserWarning, match="another measurement of a known design"):
        study.add(saved(HEADER + '1.5,2,ti,"1,234",4'), decimal=",")
    study.add(saved(workbook(a=CELLS[:2], b=CELLS)), sheet="a")
    assert [row[3] for row in numbers(study)] == [1234, 1.234, -1234.5]


@pytest.mark.parametrize(
    ("word", "page"),
    [("сталь", "cp1251"), ("żeliwo", "cp1250"), ("钢", "gbk"), ("表", "cp932"), ("강철", "cp949")],
)
def test_a_code_page_is_recognised_by_the_problems_words(saved, word, page):
    study = ts.Study(ts.Problem(None, variables={"c": ts.Choice(["al", word])}, n_obj=1), "random")
    study.add(saved(f"c,f1\n{word},5".encode(page)))
    assert numbers(study) == [[1, 5]]


def test_a_doubtful_code_page_is_asked_for(saved):
    doubtful = ts.Study(ts.Problem(None, variables={"c": ts.Choice(["é", "й"])}, n_obj=1), "random")
    with pytest.raises(ts.InputError, match="--encoding"):
        doubtful.add(saved(b"c,f1\n\xe9,1"))
    doubtful.add(saved(b"c,f1\n\xe9,1"), encoding="cp1251")
    assert numbers(doubtful) == [[1, 1]]


def test_files_beyond_the_limit_are_refused_even_when_packed(study, saved, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    for content in (CLEAN * 1000, buffer.getvalue()):
        with pytest.raises(ts.InputError, match="limit"):
            study.add(saved(content))


def test_names_and_options_survive_a_spreadsheet(saved):
    choices = {"T": ts.Choice(["007", "=x", None]), "t": ts.Choice([False, True]), "k": ts.Choice([1 / 3, 2])}
    study = ts.Study(ts.Problem(None, variables=choices, objectives=["-f"]), "random")
    study.add(saved("t,T,k,'-f\nWAHR,7,0.3333,1\n0,'=x,2.0,2\nFALSE,,2,3"))
    assert numbers(study) == [[0, 1, 0, 1], [1, 0, 1, 2], [2, 0, 1, 3]]


@pytest.mark.parametrize("dropped", [[], ["id"], ["t", "ribs", "alloy"]])
def test_rounded_rows_answer_trials_with_their_exact_designs(study, saved, dropped):
    frame = filled(study).drop(columns=dropped)[::-1]
    exact = [trial.x for trial in study.pending][::-1]
    assert study.add(saved(frame.round(3).to_csv(index=False))) == 3
    assert np.array_equal(study.result().history.X, exact)
    assert (study.spent, study.pending) == (3, [])
    assert study.add(saved(frame.round(3).round(1).to_csv(index=False))) == 0


def test_earlier_data_saved_again_with_rounding_adds_nothing(study, saved):
    frame = filled(ts.Study(WING, "random", seed=1), 20)
    assert study.add(frame) == 20
    study.ask(5)
    for form in ("%.2f", "%.3g", "%.2e"):
        assert study.add(saved(frame.to_csv(float_format=form))) == 0
    assert study.add(frame.astype({"t": "float32", "mass": "float32"})) == 0


def test_a_short_number_among_long_ones_is_not_taken_for_a_rounding(study, saved):
    study.add(saved(HEADER + "2.25,2,ti,5.25,7.25"))
    assert study.add(saved(HEADER + "2,2,ti,5,7\n1.125,2,ti,1.125,1.125\n1.1250000001,2,ti,1.125,1.125")) == 3


def test_a_value_rounded_over_its_bound_is_brought_back(saved):
    study = ts.Study(ts.Problem(None, [(0, 2 / 3)], 1), "random")
    study.add(saved("x1,f1\n0.667,1"))
    assert numbers(study) == [[2 / 3, 1]]
    with pytest.warns(UserWarning, match="outside"):
        study.add(saved("x1,f1\n1,2"))
    assert numbers(study)[1] == [1, 2]


def test_empty_rows_stay_pending_and_marked_ones_fail(study, saved):
    study.ask(7)
    text = "id,mass,range,Error\n0,,,\n1,NaN,1,\n2,Failed,,\n3,,,mesh broke\n4,1,inf,\n5,1,,\n6,1,2,none"
    with pytest.warns(UserWarning, match="Row 7 .* no range"):
        assert study.add(saved(text)) == 6
    assert [trial.id for trial in study.pending] == [0]
    assert study.result().history.errors == [
        "mass: NaN",
        "mass: Failed",
        "mesh broke",
        "range: inf",
        None,
        None,
    ]


def test_nan_in_a_dataframe_leaves_a_trial_pending_and_adds_no_earlier_data(study):
    frame = filled(study, 1).assign(mass=np.nan, range=np.nan)
    assert study.add(frame) == 0 and len(study.pending) == 1
    with pytest.warns(UserWarning, match="no results"):
        assert study.add(frame.assign(id=-1, t=1.0)) == 0


def test_contradictions_are_refused(study):
    frame = filled(study)
    study.add(frame[:2])
    for wrong, message in [
        (frame.assign(mass=99.5), "trial 0 already has mass"),
        (frame.assign(error="crash"), "trial 0 already has a result"),
        (frame.assign(id=[0, 1, 1]), "Row 2 .*trial 1 has t = "),
        (pd.concat([frame, frame[2:].assign(mass=99.5)]), "trial 2 already has mass"),
    ]:
        with pytest.raises(ts.InputError, match=message):
            study.add(wrong)
    assert len(numbers(study)) == 2
    with pytest.warns(UserWarning, match="another measurement of a known design"):
        assert study.add(frame[:1].assign(mass=99.5, id=-1)) == 1


def test_a_design_that_fits_two_trials_needs_its_id(saved):
    study = ts.Study(ts.Problem(None, [(0, 1)], 1), "random")
    study.ask(100)
    with pytest.raises(ts.InputError, match="fits trials"):
        study.add(saved("x1,f1\n0.5,1"))


@pytest.mark.parametrize("seed", [0, 1])
def test_our_own_evaluations_go_into_any_run(study, tmp_path, seed):
    first, second, third = study.ask(3)
    study.fail(first, "=crash", retry=True)
    study.tell(first, [-0.1 - 0.2, 1e-300])
    study.fail(second, "0")
    study.tell(third, [1, 2])
    _, evaluations = write_result(study.result(), tmp_path)
    assert study.add(evaluations) == 0
    other = ts.Study(WING, "random", seed=seed)
    other.ask(3)
    assert [other.add(evaluations), other.add(evaluations)] == [4, 0]
    np.testing.assert_array_equal(numbers(other), numbers(study))
    assert other.result().history.errors == ["=crash", None, "0", None]
    assert len(other.pending) == (3 if seed else 0)


def test_a_blank_table_adds_nothing(study, tmp_path):
    write_csv(blank_table(WING, study.ask(2)), tmp_path / "todo.csv")
    assert study.add(tmp_path / "todo.csv") == 0
    assert len(study.pending) == 2
