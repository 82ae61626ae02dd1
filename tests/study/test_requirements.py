"""Problems as their users state them."""

import numpy as np
import pytest

import torchsaea as ts
from tests.fakes import QUICK


def amplifier(design):
    gain = 40 + 80 * design["a"]
    return {"gain": gain, "power": design["a"] + design["b"], "pm": 20 + 50 * design["b"], "area": 2, "note": "ok"}


def amplifier_problem(*require, fn=amplifier, **more):
    variables = {"a": ts.Real(0, 1), "b": ts.Real(0, 1)}
    return ts.Problem(fn, variables=variables, objectives={"gain": "max", "power": "min"}, require=require, **more)


def test_limits_are_in_the_users_units_and_steer_the_search():
    result = ts.minimize(amplifier_problem("pm >= 60", "gain >= 100"), budget=24)
    table = result.to_dataframe()
    assert list(table)[:7] == ["id", "a", "b", "gain", "power", "pm", "area"]
    assert table.pm.tolist() == (20 + 50 * table.b).tolist()
    assert np.array_equal(result.history.G, np.column_stack([60 - table.pm, 100 - table.gain]))
    assert table.feasible.equals((table.pm >= 60) & (table.gain >= 100))
    # A twentieth of the box is feasible.
    assert table.feasible[12:].mean() > 0.5 and result.compromise().values["pm"] >= 60


def test_margins_follow_the_constraints_and_may_mix_variables_with_outputs():
    problem = ts.Problem(None, [(0, 4)], 1, 1, require=["1 < heat / x1 <= 2", "sqrt(f1) <= 9"])
    study = ts.Study(problem, "random")
    study.add([[2], [3], [4]], [[4, -1, 3], [4, -1, 3], [-4, -1, 6]])
    history = study.result().history
    assert history.G[0].tolist() == [-1, -0.5, -0.5, -7] and history.feasible.tolist() == [True, False, False]


def test_a_limit_on_an_objective_is_the_algorithms_reference():
    study = ts.Study(amplifier_problem("2 * gain >= 200", "gain <= 118", "pm >= 60"), "random")
    assert study.algorithm.task.reference == (-100, np.inf)


def test_a_recorded_name_never_takes_the_place_of_ours():
    study = ts.Study(amplifier_problem(), "random")
    study.tell(study.ask()[0], {"gain": 1, "power": 2, "id": 7, "a": 9, "seconds": np.float32(3), "big": 10**400})
    row = study.result().to_dataframe().iloc[0]
    assert (row.id, row.id_, row.seconds_) == (0, 7, 3) and row.a < 1 and "big" not in row


@pytest.mark.parametrize("typed", ["powr", "Power", "gian", "A"])
def test_a_slip_in_a_name_is_not_taken_for_another_output(typed):
    with pytest.raises(ts.InputError, match="did you mean"):
        amplifier_problem(f"{typed} <= 1")
    assert amplifier_problem(f"`{typed}` <= 1", "gain2 + gain_db + power1 <= 1").outputs[2] == typed


def test_a_comparison_among_the_constraints_gets_a_warning():
    with pytest.warns(UserWarning, match=r"require=\['pm >= 60'\]"):
        amplifier_problem(constraints=["pm >= 60"])


def blend_value(shares):
    return [((shares - target) ** 2).sum() for target in ([0.5, 0.3, 0.2, 0, 0, 0, 0], [0, 0.1, 0.2, 0.3, 0.4, 0, 0])]


@pytest.mark.usefixtures("short_climbs")
def test_seven_ingredients_sum_to_one_and_do_as_well_as_a_function_that_normalises():
    ruled = ts.Problem(blend_value, [(0, 1)] * 7, 2, require=[" + ".join(f"x{i + 1}" for i in range(7)) + " == 1"])
    normalising = ts.Problem(lambda x: blend_value(x / x.sum()), [(0, 1)] * 7, 2)
    ours, theirs = (ts.minimize(problem, budget=60) for problem in (ruled, normalising))
    assert ours.history.X.sum(1) == pytest.approx(np.ones(60), abs=1e-14)
    assert ts.hypervolume(ours.F, [0.6, 0.6]) > 0.99 * ts.hypervolume(theirs.F, [0.6, 0.6])


@pytest.mark.usefixtures("short_climbs")
def test_no_tube_is_wider_than_the_one_before():
    problem = ts.Problem(
        lambda r: [r.sum(), (np.arange(1, 6) / r**3).sum()], [(10, 60)] * 5, 2, require=["x1 >= x2 >= x3 >= x4 >= x5"]
    )
    X = ts.minimize(problem, budget=30).history.X
    assert (np.diff(X) <= 0).all() and X.min() >= 10


def dials(kind, unit):
    def fn(design):
        x = np.array(list(design.values())) * unit / 400
        return [((x - 0.3) ** 2).sum(), ((x - 0.7) ** 2).sum()]

    return ts.minimize(ts.Problem(fn, variables=dict.fromkeys("abcd", kind), n_obj=2), QUICK, budget=30).history.X


def test_steps_and_ordered_choices_are_searched_just_as_an_integer_is():
    counted = dials(ts.Integer(1, 40), 10)
    assert np.array_equal(dials(ts.Integer(10, 400, step=10), 1), 10 * counted)
    assert np.array_equal(dials(ts.Real(10, 400, step=10), 1), 10 * counted)
    assert np.array_equal(dials(ts.Choice(range(10, 401, 10), ordered=True), 1), counted - 1)


def test_a_long_sorted_list_gets_a_hint_unless_its_order_is_stated(recwarn):
    for kind in (ts.Choice(range(9), ordered=False), ts.Choice([1, 2, 3]), ts.Choice([5, 1, 9, 2, 8, 3])):
        ts.Problem(None, variables={"r": kind}, n_obj=1)
    assert not recwarn
    with pytest.warns(UserWarning, match="options of r .*ordered=True"):
        ts.Problem(None, variables={"r": ts.Choice(range(9))}, n_obj=1)


def test_a_log_scaled_integer_finds_200_among_a_million():
    def fn(design):
        return np.log10(design["n"] / 200) ** 2 + np.array([design["x"], 1 - design["x"]])

    problem = ts.Problem(fn, variables={"n": ts.Integer(1, 10**6, log=True), "x": ts.Real(0, 1)}, n_obj=2)
    assert 150 < np.median(ts.minimize(problem, budget=25).X[:, 0]) < 270


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_first_design_with_too_few_numbers_fails_and_the_run_goes_on(batch_size):
    calls = []
    problem = ts.Problem(lambda x: calls.append(x) or ([1.0, 2.0] if len(calls) > 1 else [1.0]), [(0, 1)], 2)
    history = ts.minimize(problem, "random", budget=8, batch_size=batch_size).history
    assert len(calls) == len(history) == 8 and history.ids[~history.ok].tolist() == [0]


def test_wrong_names_throughout_stop_the_run_early_and_spend_nothing(tmp_path):
    calls = []
    with pytest.raises(ts.InputError, match="lacks margin"):
        ts.minimize(
            amplifier_problem("margin >= 60", fn=lambda d: calls.append(d) or amplifier(d)), budget=50, path=tmp_path
        )
    assert len(calls) == 3
    with pytest.warns(UserWarning, match="was run with auto; it carries on with random"):
        result = ts.minimize(amplifier_problem("pm >= 60"), "random", budget=5, path=tmp_path)
    assert result.history.ok.tolist() == [True] * 5


def test_a_rerun_gets_past_several_designs_that_print_too_little(tmp_path):
    bad = [trial.x[0] for trial in ts.Study(ts.Problem(None, [(0, 1)], 2), "random").ask(4)]
    problem = ts.Problem(lambda x: [1.0] if x[0] in bad else [1.0, 2.0], [(0, 1)], 2)
    with pytest.raises(ts.InputError, match="needs 2"):
        ts.minimize(problem, "random", budget=9, path=tmp_path)
    assert ts.minimize(problem, "random", budget=9, path=tmp_path).history.ok.sum() == 5
