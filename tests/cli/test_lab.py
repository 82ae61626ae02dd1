import io
import json
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.algorithms.random_search import RandomSearch
from torchsaea.cli import main

TOML = """
[variables]
t = { low = 0.5, high = 3.0 }
alloy = { options = ["ál", "ti"] }
[objectives]
mass = "min"
range = "max"
[run]
algorithm = "random"
seed = 4
"""
PROBLEM = ts.get_problem("dtlz2", n_obj=2, n_var=4)
ALGORITHM = "asf-de:population=6"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wing.toml").write_text(TOML, encoding="utf-8")

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["torchsaea", *line.split()])
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings(action="always"):
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return call


def table(printed):
    return pd.read_csv(io.StringIO(printed.out))


def settings(folder):
    return [line for line in (folder / "journal.jsonl").read_text().splitlines() if '"settings"' in line]


def test_a_round_through_csv(cli):
    todo = table(cli("ask run --config wing.toml -n 4"))
    assert list(todo) == ["id", "t", "alloy", "mass", "range"] and todo.mass.isna().all()
    todo.assign(mass=[1, 2, "failed", None], range=[5, 4, None, None]).round(3).to_csv("done.csv", sep=";", decimal=",")
    summary = json.loads(cli("tell run done.csv --json").out)
    assert [summary[key] for key in ("told", "failed", "empty", "pending")] == [2, 1, 1, [3]]
    assert pd.read_csv("run/front.csv").id.tolist() == [0]
    assert len(pd.read_csv("run/evaluations.csv")) == 3
    assert "3 already known" in cli("tell run done.csv").out
    result = ts.load("run")
    assert (result.algorithm, result.seed, result.X[0, 0]) == ("random", 4, pytest.approx(todo.t[0]))


def test_a_round_through_xlsx(cli):
    cli("ask run --config wing.toml -n 2 --out todo.xlsx")
    book = openpyxl.load_workbook("todo.xlsx")
    book.active["D2"], book.active["E2"] = 1.5, -2
    book.save("todo.xlsx")
    assert "may hold results" in cli("ask run --out todo.xlsx", 2).err
    assert "1 told" in cli("tell run todo.xlsx").out
    assert ts.load("run").F.tolist() == [[1.5, -2]]


def test_a_second_ask_gives_new_designs_and_pending_lists_all(cli):
    assert cli("ask run --config wing.toml -n 2").err == ""
    second = cli("ask run --json")
    assert [trial["id"] for trial in json.loads(second.out)] == [2]
    assert "Still open from before: 2" in second.err
    assert table(cli("ask run --pending")).id.tolist() == [0, 1, 2]


def test_earlier_data_starts_a_folder_but_a_bad_table_does_not(cli, tmp_path):
    (tmp_path / "old.csv").write_text("t,alloy,mass,range\n2,wood,1,2")
    assert "Row 2 of old.csv" in cli("tell run old.csv --config wing.toml", 2).err
    assert not (tmp_path / "run").exists()
    (tmp_path / "old.csv").write_text("t,alloy,mass,range\n2,ti,1,2")
    assert "1 imported" in cli("tell run old.csv --config wing.toml").out
    (tmp_path / "wing.toml").write_text(TOML + 'data = "old.csv"', encoding="utf-8")
    cli("ask other --config wing.toml")
    assert ts.load("run").F.tolist() == ts.load("other").F.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ask run", "--config"),
        ("tell run missing.csv --config wing.toml", "Cannot read missing.csv"),
        ("ask run --config wing.toml -n 0", "-n must be"),
        ("ask run --config wing.toml -n 2 --pending", "either"),
        ("ask run --config wing.toml --out a.txt", ".csv or .xlsx"),
        ("ask run --config wing.toml --out no/a.csv", "no folder"),
    ],
)
def test_a_mistake_exits_with_2_and_makes_nothing(cli, tmp_path, line, message):
    assert message in cli(line, 2).err
    assert not (tmp_path / "run").exists()


def test_a_changed_problem_file_is_refused(cli, tmp_path):
    cli("ask run --config wing.toml")
    (tmp_path / "wing.toml").write_text(TOML.replace("3.0", "4.0"), encoding="utf-8")
    assert "another problem" in cli("ask run --config wing.toml", 2).err


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_round_by_hand_is_a_step_of_the_run_even_past_its_budget(cli, tmp_path, dtype):
    ts.minimize(PROBLEM, ALGORITHM, budget=9, seed=2, path="run", dtype=dtype)
    before = settings(tmp_path / "run")
    (trial,) = json.loads(cli("ask run --json").out)
    f1, f2 = PROBLEM.evaluate(list(trial["params"].values()))[0]
    (tmp_path / "done.csv").write_text(f"id,f1,f2\n{trial['id']},{f1},{f2}")
    cli("tell run done.csv")
    assert settings(tmp_path / "run") == before
    resumed, whole = (
        ts.minimize(PROBLEM, ALGORITHM, budget=13, seed=2, path=path, dtype=dtype) for path in ("run", None)
    )
    assert np.array_equal(resumed.history.X, whole.history.X)


def test_an_algorithm_object_gets_a_stand_in_that_leaves_its_state_alone(cli, tmp_path):
    ts.minimize(PROBLEM, ts.algorithms.asf_de(population=6), budget=8, path="run")
    before = settings(tmp_path / "run"), (tmp_path / "run/state-8.npz").read_bytes()
    printed = cli("ask run -n 2")
    assert table(printed).id.tolist() == [8, 9] and "come from auto" in printed.err
    assert (settings(tmp_path / "run"), (tmp_path / "run/state-8.npz").read_bytes()) == before
    result = ts.minimize(PROBLEM, ts.algorithms.asf_de(population=6), budget=12, path="run")
    assert result.history.ids.tolist() == list(range(12))


@pytest.mark.parametrize("stored", ["my_search:Search", "asf-de:surrogate=my_search.Model"])
def test_a_run_folder_cannot_make_ask_import_code(cli, tmp_path, stored):
    (tmp_path / "my_search.py").write_text("open('imported', 'w').close()")
    ts.Study(PROBLEM, "random", path="run").close()
    journal = tmp_path / "run/journal.jsonl"
    journal.write_text(journal.read_text().replace("random", stored))
    assert "needs your Python code" in cli("ask run").err
    assert not (tmp_path / "imported").exists()


def test_a_run_in_use_can_be_listed_but_not_changed(cli):
    with ts.Study(PROBLEM, RandomSearch(), path="run") as study:
        study.ask(2)
        assert len(table(cli("ask run --pending"))) == 2
        assert "another writer" in cli("ask run", 2).err


def test_terminal_escapes_and_lone_surrogates_stay_text(cli, tmp_path):
    odd, spelt = "a\x1b[2J\x9b\udc80\uffff", r"a\x1b[2J\x9b\udc80\uffff"
    problem = ts.Problem(None, variables={"t": ts.Real(0, 1), odd: ts.Choice([odd])}, objectives=["y"])
    with ts.Study(problem, "random", path="run") as study:
        failing, good = study.ask(2)
        study.fail(failing, odd)
        study.tell(good, [1])
    assert ts.load("run").history.errors == [spelt, None]
    for line in ("status run", "pick run", "ask run", "ask run --out todo.xlsx"):
        printed = cli(line).out
        assert printed.replace("\n", "").isprintable() and (spelt in printed or "--out" in line)
    book = openpyxl.load_workbook("todo.xlsx")
    assert book.active["C1"].value == book.active["C2"].value == spelt
    book.active["D2"] = 5
    book.save("done.xlsx")
    assert "1 told" in cli("tell run done.xlsx").out
    assert "3 already known" in cli("tell run run/evaluations.csv").out


def test_fixed_and_same_hold_for_a_table_and_a_forbidden_value_leaves_no_folder(cli, tmp_path):
    (tmp_path / "ruled.toml").write_text('require = ["t <= 2"]' + TOML, encoding="utf-8")
    cli("ask run --config ruled.toml --fixed t=2.5", status=2)
    assert not (tmp_path / "run").exists()
    cli("ask run --config ruled.toml -n 3 --fixed alloy=TI --out first.csv")
    cli("ask run -n 2 --same t --out second.csv")
    first, second = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("first", "second"))
    assert first.alloy.tolist() == ["ti"] * 3 and second.t.nunique() == 1 and second.alloy.nunique() == 2
