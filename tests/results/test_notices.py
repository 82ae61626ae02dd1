import json
import sys

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts


def kinds_of(result):
    return [finding.kind for finding in result.findings()]


def test_designs_that_all_give_the_same_outputs_are_pointed_out():
    deaf = ts.Problem(lambda x: [3.25, 8], [(0, 1)] * 2, 2)
    assert "10 different designs gave exactly the same outputs" in ts.minimize(deaf, "random", budget=10).message
    assert "identical" not in kinds_of(ts.minimize(deaf, "random", budget=3))
    one_is_flat = ts.Problem(lambda x: [3.25, x[0]], [(0, 1)] * 2, 2)
    assert "identical" not in kinds_of(ts.minimize(one_is_flat, "random", budget=10))


def test_earlier_data_does_not_hide_a_program_that_ignores_its_input():
    study = ts.Study(ts.Problem(None, [(0, 1)], 1), "random")
    study.add([[0.1], [0.2]], [[1], [2]])
    for trial in study.ask(6):
        study.tell(trial, [7])
    assert "6 different designs" in study.result().message


def test_repeats_of_one_design_may_be_equal():
    study = ts.Study(ts.Problem(None, [(0, 1)], 1), "random")
    study.add(np.full((8, 1), 0.5), np.ones((8, 1)))
    assert "identical" not in kinds_of(study.result())


@pytest.mark.filterwarnings("ignore:Changed since")
@pytest.mark.usefixtures("unrendered")
def test_results_of_a_changed_command_are_told_apart(tmp_path, cli):
    def run(script, budget, **more):
        command = [sys.executable, "-Sc", script, "{{t}}"]
        problem = ts.Command(command, variables={"t": ts.Real(0, 1)}, objectives=["y"], **more)
        return ts.minimize(problem, "random", budget=budget, path=tmp_path)

    coarse = "import sys; print('y =', 5 + float(sys.argv[1]))"
    fine = coarse.replace("5 +", "")
    run(coarse, 1)
    # Another way of reading the output is not another program.
    unchanged = run(coarse, 2, fail_on=["diverged"])
    assert "program" not in kinds_of(unchanged)
    assert "program_version" not in unchanged.to_dataframe()

    run(fine, 3)
    result = run(coarse, 4)
    assert result.to_dataframe().program_version.tolist() == [1, 1, 2, 1]
    said = "3 from version 1 and 1 from version 2"
    picked = cli("pick", tmp_path)[1]
    assert said in picked and "made by version 2" in picked
    assert json.loads(cli("pick", tmp_path, "--json")[1])["program_version"] == 2
    assert said in " ".join(cli("report", tmp_path)[1].split())
    assert pd.read_csv(tmp_path / "tables" / "designs.csv").program_version.tolist() == [2]


def test_the_search_does_not_press_on_a_bound_that_the_user_fixed(tmp_path):
    problem = ts.Problem(None, variables={"humidity": ts.Real(20, 80), "t": ts.Real(0, 1)}, objectives=["y"])
    with ts.Study(problem, "random", path=tmp_path) as study:
        for humidity in [20, 50, 80] * 8:
            (trial,) = study.ask(fixed={"humidity": humidity})
            study.tell(trial, [humidity + (trial.params["t"] - 0.5) ** 2])
    result = ts.load(tmp_path)
    assert result.compromise().params["humidity"] == 20
    assert "bound" not in kinds_of(result)

    # The same designs, without `fixed`.
    study = ts.Study(problem, "random")
    study.enqueue(result.history.X)
    for trial, y in zip(study.ask(24), result.history.F, strict=True):
        study.tell(trial, y)
    assert "bound" in kinds_of(study.result())
