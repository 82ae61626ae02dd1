"""Run folders of every format must open for ever. Never write the samples again."""

import shutil
from pathlib import Path

import numpy as np

import torchsaea as ts

SAMPLE = Path(__file__).parents[1] / "samples/format-1"
WING = ts.Problem(
    lambda design: [design["t"], design["ribs"], design["rate"] - 0.5],
    variables={
        "t": ts.Real(0.5, 3),
        "rate": ts.Real(0.01, 1, log=True),
        "ribs": ts.Integer(1, 8),
        "alloy": ts.Choice(["al", "ti", "steel"]),
    },
    objectives={"mass": "min", "range": "max"},
    constraints=["stress"],
    name="wing",
)


def test_the_sample_opens_whole():
    result = ts.load(SAMPLE)
    history = result.history
    assert (result.algorithm, result.seed, result.problem.describe()) == ("random", 7, WING.describe())
    assert history.ids.tolist() == [-1, -1, 1, 0, 2, 3]
    assert history.errors == [None, "The result is None or NaN.", None, "timed out", "mesh error", None]
    assert history.X[0].tolist() == [1.5, 0.1, 2, 1]
    assert history.G[history.ok, 0].tolist() == [-1, -0.5, 0.5]
    assert history.seconds[[2, 4]].tolist() == [1.5, 0.25]
    assert result.F.tolist() == [[3, 40], [2, 30]]


def test_the_sample_carries_on(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    history = ts.minimize(WING, "random", budget=8, path=folder).history
    assert history.ids[6:].tolist() == [0, 4, 5, 6]
    assert np.array_equal(history.X[6], history.X[3])
    old, new = ((path / "journal.jsonl").read_bytes() for path in (SAMPLE, folder))
    assert new.startswith(old.replace(b'"format":1', b'"format":4', 1))


def test_the_sample_of_format_2_opens_whole_and_carries_on(tmp_path):
    """It has a partly measured row, an amendment, a redo, a queue, a revision and a withdrawn trial."""
    result = ts.load(folder := shutil.copytree(SAMPLE.with_name("format-2"), tmp_path / "run"))
    table = result.to_dataframe()
    assert table[["id", "t", "r", "w"]].to_numpy().tolist() == [
        [-1, 1, 100, 4],
        [-1, 2.75, 220, 4],
        [0, 1.5, 220, 4],
        [1, 0.5, 470, 4],
        [2, 2, 100, 4],
    ]
    np.testing.assert_array_equal(table.gain, [np.nan, 90, 40, 60, np.nan])
    assert result.F.tolist() == [[3, 40]] and result.G.tolist() == [[-1]] and table.source[0].endswith("id A1")
    with ts.Study(result.problem, "random", path=folder) as study:
        assert [(trial.id, trial.x.tolist()) for trial in study.ask(2)] == [(2, [2, 0, 4]), (4, [2.25, 1, 4])]
        study.tell(3, [1, 2, 3])
        assert study.result().to_dataframe().r.iloc[-1] == 470


def test_the_sample_of_format_3_opens_whole_and_carries_on(tmp_path):
    """A program's run with properties, a condition, packed candidates, a formula, fail_if, a discard and a stop."""
    result = ts.load(folder := shutil.copytree(SAMPLE.with_name("format-3"), tmp_path / "run"))
    table = result.to_dataframe()
    assert table[["t", "mass", "sag", "sag_sem"]].to_numpy().tolist() == [
        [1, 2.7, 10, 0.1],
        [2, 5.4, 5, 0.1],
        [4, 32, 2.5, 0.1],
        [5, 13.5, 2, 0.1],
    ]
    assert table.status.tolist() == ["failed", "discarded", "dominated", "front"]
    assert table.temper.fillna(0).tolist() == [0, 0, 2, 0]
    assert result.stop_reason == "A design meets stop_when: sag <= 2."
    problem = result.problem
    assert problem.known(result.X[0])["alloy.card"] == "AL" and problem.variables["t"].unit == "mm"
    stock = [[t, *others] for t in range(1, 502) for others in ([0, 1], [2, 2])]
    assert sorted(problem.candidates.X.tolist()) == stock
    with ts.Study(problem, "random", path=folder) as study:
        (trial,) = study.ask()
        assert trial.id == 4 and trial.x.tolist() in stock and study.result().stop_reason is None


def test_the_sample_of_format_4_opens_whole_and_carries_on(tmp_path):
    """A program's run in mm, g and °C, with a fixed value and a table, that was read again in cm, kg and K."""
    result = ts.load(folder := shutil.copytree(SAMPLE.with_name("format-4"), tmp_path / "run"))
    table = result.to_dataframe()
    assert result.problem.units == {"t": "cm", "mass": "kg", "heat": "K"}
    np.testing.assert_array_equal(
        table[["t", "mass", "heat", "heat_sem"]], [[0.2, 0.02, 293.15, np.nan], [0.5, 0.05, 303.15, 2]]
    )
    assert table.status.tolist() == ["front", "infeasible"] and result.history.former[1] == {"rib": 2.5}
    with ts.Study(result.problem, "random", path=folder) as study:
        assert [(trial.id, trial.params["t"]) for trial in study.ask()] == [(1, 0.7)]
        study.tell(1, {"mass": 0.07, "heat": 290})
        ledger = study.run.ledger
    made = [(one.folder, one.fixed, one.program_version) for one in ledger.evaluations]
    assert made == [("00000", (), 1), (None, (), None), (None, ("t",), 2)]
