import pytest

import torchsaea as ts

PROBLEM = ts.Problem(
    None,
    variables={"id": ts.Integer(0, 9), "alloy": ts.Choice(["al", "ti"])},
    objectives={"mass": "min", "range": "max"},
    constraints=["stress"],
)
VALUES = [[1, 10, 0], [2, 80, -1], [9, 100, -1], [3, 50, -1], [0, 999, 0.5], None]


def result_of(values, path=None):
    with ts.Study(PROBLEM, "random", path=path) as study:
        study.add([[index, "ti"] for index in range(len(values))], values)
        return study.result()


def test_the_front_is_feasible_and_in_the_users_signs():
    result = result_of(VALUES)
    assert result.F.tolist() == [[1, 10], [2, 80], [9, 100]]
    assert result.least_violating is None
    assert result.message == "3 designs on the front after 6 evaluations, of which 1 failed."


def test_with_nothing_feasible_the_least_violating_design_is_offered():
    result = result_of([[1, 1, 3], [2, 2, 0.5], None])
    assert not result.feasible and result.F.shape == (0, 2)
    assert result.least_violating.params == {"id": 1, "alloy": "ti"}
    with pytest.raises(ts.InputError, match="No feasible design"):
        result.compromise()


def test_an_empty_run_has_a_result():
    result = result_of([])
    assert result.X.shape == (0, 2) and result.to_dataframe().empty and result.least_violating is None


@pytest.mark.parametrize(("weights", "mass"), [(None, 2), ({"range": 100}, 9), ([1, 0], 1)])
def test_the_compromise_follows_the_weights(weights, mass):
    assert result_of(VALUES).compromise(weights).values["mass"] == mass


@pytest.mark.parametrize("weights", [{"cost": 1}, [1], [0, 0], [-1, 1], ["a", "b"]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ts.InputError, match="mass, range"):
        result_of(VALUES).compromise(weights)


def test_the_dataframe_keeps_the_users_names_and_options():
    frame = result_of(VALUES).to_dataframe()
    assert list(frame)[:4] == ["_id", "id", "alloy", "mass"]
    assert set(frame.alloy) == {"ti"}
    assert frame.front.tolist() == [True] * 3 + [False] * 3
    assert len(result_of(VALUES).to_dataframe(front_only=True)) == 3


def test_load_gives_the_same_result(tmp_path):
    with pytest.raises(ts.InputError, match="not a run folder"):
        ts.load(tmp_path)
    assert result_of(VALUES, tmp_path).to_dataframe().equals(ts.load(tmp_path).to_dataframe())


@pytest.mark.parametrize("condition", ["angle <= 10", "tip == flat", "tip != sharp", "angle <= 10 or f > 5"])
def test_an_inactive_variable_meets_no_condition(condition):
    variables = {
        "head": ts.Choice(["cone", "ball"]),
        "angle": ts.Real(5, 40, when="head == 'cone'"),
        "tip": ts.Choice(["flat", "sharp"], when="head == 'cone'"),
    }
    study = ts.Study(ts.Problem(None, variables=variables, objectives=["f"]), "random")
    study.add([{"head": "ball"}, {"head": "cone", "angle": 8, "tip": "flat"}], [[1], [2]])
    assert study.result().compromise(where=[condition]).params["head"] == "cone"
