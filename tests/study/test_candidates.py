import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.common import limits
from torchsaea.study.problem_file import read_config

VARIABLES = {
    "size": ts.Real(0, 10),
    "coat": ts.Choice([None, "zinc", "tin"]),
    "um": ts.Integer(1, 9, when="coat != None"),
}
STOCK = pd.DataFrame(
    {
        "sku": ["A", "B", "C", "D", "E"],
        "size": [1 / 3, 2.5, 2.5, 7.125, 1 / 3],
        "coat": [None, "zinc", "tin", "tin", None],
        "um": [None, 2, 3, 9, 5],
    }
)
DESIGNS = [[1 / 3, 0, 1], [2.5, 1, 2], [2.5, 2, 3], [7.125, 2, 9]]


def problem(candidates=STOCK, **more):
    return ts.Problem(None, variables=VARIABLES, objectives=["y"], candidates=candidates, **more)


def asked(problem):
    return sorted(trial.x.tolist() for trial in ts.Study(problem, "random").ask(9))


@pytest.mark.parametrize("form", ["frame", "shuffled", "dicts", "csv", "german", "xlsx"])
def test_each_candidate_is_issued_once_however_they_are_given(form, tmp_path):
    STOCK.to_csv(tmp_path / "csv", index=False)
    STOCK.to_csv(tmp_path / "german", sep=";", decimal=",")
    STOCK.to_excel(tmp_path / "xlsx", engine="openpyxl", startrow=2)
    dicts = STOCK.astype(object).where(STOCK.notna(), None).to_dict("records")
    given = {"frame": STOCK, "shuffled": STOCK[::-1].set_index("size"), "dicts": dicts}.get(form, tmp_path / form)
    np.testing.assert_allclose(asked(problem(given)), DESIGNS, rtol=1e-15)


def test_rules_narrow_the_list():
    assert asked(problem(require=["size >= 1", "coat != 'zinc'"])) == DESIGNS[2:]
    with pytest.raises(ts.InputError, match="None of the designs that exist"):
        asked(problem(require=["size >= 9"]))


def test_a_rounded_row_is_its_candidate_and_any_other_is_outside():
    study = ts.Study(problem(), "random")
    with pytest.warns(UserWarning, match="outside the candidates"):
        study.add(pd.DataFrame({"size": [0.333, 5.001], "coat": None, "um": None, "y": [2, 1]}))
    assert study.result().X.tolist() == DESIGNS[:1]
    assert sorted(trial.x.tolist() for trial in study.ask(9)) == DESIGNS[1:]
    with pytest.raises(ts.InputError, match="not in the list of candidates"):
        study.enqueue({"size": 5, "coat": None})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (STOCK.assign(size=[1, 2, 11, 3, 4]), "Row 2 of the DataFrame, column size: 11.0 is outside the bounds"),
        (STOCK.assign(size=[1, 2, "big", 3, 4]), "Row 2.*'big' is not a number"),
        (STOCK.assign(um=[1, None, 1, 1, 1]), "Row 1.*column um: the cell is empty"),
        (STOCK.assign(um=1.5), "Row 1.*not a whole number"),
        (STOCK.assign(coat="gold"), "Row 0.*'gold' is not one of"),
        (STOCK.drop(columns="coat"), "no column for coat"),
        (STOCK[:0], "number of rows"),
        (STOCK.iloc[np.zeros(limits.CANDIDATES + 1, int)], "100,000"),
        ({"size": [1]}, "give a DataFrame"),
    ],
)
def test_bad_candidates_are_refused(table, message):
    with pytest.raises(ts.InputError, match=message):
        problem(table)


def test_the_folder_holds_the_list_and_a_new_list_is_a_revision(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((1200, 2)), columns=["a", "b"])
    table.to_csv(tmp_path / "stock.csv", index=False)
    text = 'candidates = "stock.csv"\n[variables]\na = {low=0, high=1}\nb = {low=0, high=1}\n[objectives]\ny = "min"'
    (file := tmp_path / "p.toml").write_text(text)
    with ts.Study(read_config(file).problem(), "random", path=tmp_path / "run") as study:
        done, waiting = study.ask(2)
        study.tell(done, 1)
    table[table.a != waiting.x[0]].to_csv(tmp_path / "stock.csv", index=False)
    assert sorted(ts.load(tmp_path / "run").problem.candidates.X.tolist()) == sorted(table.to_numpy().tolist())
    with pytest.raises(ts.InputError, match="its candidates differ"):
        ts.Study(read_config(file).problem(), "random", path=tmp_path / "run")
    with pytest.warns(UserWarning, match="no longer allows 1 open design"):
        ts.Study(read_config(file).problem(), "random", path=tmp_path / "run", revise=True).close()


def test_auto_finds_half_as_many_again_of_the_best_ten_as_random_picks():
    stock = np.random.default_rng(0).random((150, 4))
    losses = np.square((stock - [0.2, 0.7, 0.5, 0.9]) * [1, 2, 0.5, 1]).sum(1) + 0.05 * np.sin(9 * stock[:, 0])
    loss_of = dict(zip(map(tuple, stock), losses, strict=True))
    result = ts.minimize(ts.Problem(lambda x: loss_of[tuple(x)], [(0, 1)] * 4, 1, candidates=stock), budget=40)
    assert (np.sort(losses)[9] >= result.history.F).sum() >= 1.5 * 10 * 40 / 150
