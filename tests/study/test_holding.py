import itertools

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

ROOM = {"humidity": ts.Real(20, 90), "speed": ts.Real(0, 1), "heat": ts.Real(0, 1)}


def problem(variables=ROOM, **more):
    return ts.Problem(None, variables=variables, objectives={"y": "max"}, **more)


def test_the_rules_hold_around_a_fixed_value_and_later_asks_are_free():
    study = ts.Study(problem(dict.fromkeys("abc", ts.Real(0, 1)), require=["a + b + c == 1"]), "random")
    X = np.array([trial.x for trial in study.ask(6, fixed={"a": 0.7})])
    assert (X[:, 0] == 0.7).all() and X.sum(1) == pytest.approx(1) and len(set(X[:, 1])) == 6
    assert 0.7 not in [trial.x[0] for trial in study.ask(6)]


@pytest.mark.usefixtures("short_rule_searches")
def test_a_fixed_variable_is_active():
    variables = {
        "head": ts.Choice(["flat", "cone"]),
        "angle": ts.Real(5, 40, when="head == 'cone'"),
        "t": ts.Real(0, 1),
    }
    study = ts.Study(problem(variables), "random")
    assert {tuple(trial.x[:2]) for trial in study.ask(5, fixed={"angle": 10})} == {(1, 10)}
    with pytest.raises(ts.InputError, match=r"the condition of angle(?!.*count)"):
        study.ask(fixed={"angle": 10, "head": "flat"})


def test_a_plate_of_candidates_is_full_while_one_can_be():
    stock = [[heat, well] for heat, wells in enumerate([1, 4, 1, 2, 4, 1]) for well in range(wells)]
    study = ts.Study(ts.Problem(None, [(0, 9)] * 2, 1, candidates=stock), "random")
    plates = [[trial.x[0] for trial in study.ask(4, same=["x1"])] for _ in range(3)]
    assert sorted(plates) == [[1] * 4, [3] * 2, [4] * 4]
    assert len(study.ask(4, fixed={"x1": 0})) == 1 and len(study.ask(4)) == 2


def test_waiting_designs_that_do_not_fit_wait_on(tmp_path):
    with ts.Study(problem(), "random", path=tmp_path) as study:
        (dry,), (wet,) = (study.ask(fixed={"humidity": value}) for value in (30, 75))
        study.enqueue({"humidity": 50, "speed": 0, "heat": 0})
    with ts.Study(problem(), "random", path=tmp_path) as study:
        assert [(one.id, one.x[0]) for one in study.ask(2, fixed={"humidity": 75})] == [(wet.id, 75), (2, 75)]
        assert [(one.id, one.x[0]) for one in study.ask(2)] == [(dry.id, 30), (3, 50)]


def test_a_finite_space_is_gone_through_value_by_value():
    study = ts.Study(problem({"a": ts.Choice(list("xyz")), "b": ts.Integer(0, 2)}), "random")
    found = [tuple(trial.params.values()) for option in "xyz" for trial in study.ask(5, fixed={"a": option})]
    assert sorted(found) == list(itertools.product("xyz", range(3)))


@pytest.mark.parametrize(
    ("holding", "message"),
    [
        ({"fixed": {"humidity": 95}}, "fixed value of humidity: 95 is outside"),
        ({"fixed": {"humidity": 85}}, "With humidity = 85: .*humidity <= 80"),
        ({"fixed": {"humdity": 50}}, "Did you mean 'humidity'"),
        ({"fixed": ["humidity"]}, "must be a dict"),
        ({"same": ["y"]}, "Unknown variable 'y'"),
        ({"same": {"heat": 1}}, "must be a list"),
    ],
)
def test_a_bad_holding_is_refused_and_issues_nothing(holding, message):
    study = ts.Study(problem(require=["humidity <= 80"]), "random")
    with pytest.raises(ts.InputError, match=message):
        study.ask(2, **holding)
    assert study.n_trials == 0 and len(study.ask(2)) == 2


def coating(d):
    """Dry air is best, and the best speed depends on the air."""
    return 100 - d["humidity"] / 2 - 100 * (d["speed"] - d["humidity"] / 100) ** 2 - 50 * (d["heat"] - 0.4) ** 2


def earlier(seed):
    table = pd.DataFrame(np.random.default_rng(seed).random((30, 3)) * [70, 1, 1] + [20, 0, 0], columns=list(ROOM))
    return table.assign(y=coating(table))


@pytest.mark.filterwarnings("ignore:.*lies outside")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("way", ["fixed", "bounds"])
def test_the_best_design_for_todays_humidity_is_proposed(way, seed):
    study = ts.Study(problem(ROOM if way == "fixed" else ROOM | {"humidity": ts.Real(75, 75)}), seed=seed)
    study.add(earlier(seed))
    designs = [trial.params for trial in study.ask(2, fixed={"humidity": 75} if way == "fixed" else None)]
    assert [one["humidity"] for one in designs] == [75, 75] and max(map(coating, designs)) > 62.5 - 1


@pytest.mark.usefixtures("short_climbs")
def test_plates_share_a_temperature_and_find_the_best():
    study = ts.Study(problem({"heat": ts.Real(20, 120), "acid": ts.Real(0, 1), "time": ts.Real(0, 1)}))
    for _ in range(5):
        plate = study.ask(8, same=["heat"])
        assert len(plate) == 8 and len({trial.params["heat"] for trial in plate}) == 1
        for trial in plate:
            study.tell(trial, 100 * np.exp(-np.square((trial.x - [85, 0.3, 0.6]) / [35, 0.5, 0.7]).sum()))
    assert study.result().F[0, 0] > 97


@pytest.mark.parametrize("algorithm", ["auto", "asf-de"])
def test_the_first_plates_are_spread_over_the_shared_variable(algorithm):
    study = ts.Study(problem(), algorithm)
    heats = [study.ask(8, same=["heat"])[0].params["heat"] for _ in range(3)]
    assert sorted(heats) == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.02)
