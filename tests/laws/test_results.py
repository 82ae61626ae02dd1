"""The first four laws for what a user is shown, over random problems and tables."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.laws.cases import OUTPUTS, VARIABLES, by_hand, random_case
from torchsaea.report.folder import report_of
from torchsaea.report.page import html

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(40))
def test_what_was_measured_stands(seed):
    case = random_case(seed)
    result = case.result()
    status, means = by_hand(case)
    table = result.to_dataframe()
    assert table.status.tolist() == status.tolist()
    np.testing.assert_array_equal(table[OUTPUTS], case.table[OUTPUTS])
    assert sorted(result.X[:, 0]) == sorted(set(case.table.t[status == "front"]))
    assert pytest.approx(means.loc[result.front, list(case.objectives)].to_numpy(), rel=1e-12, abs=0) == result.F
    assert ("looks like a penalty" in result.message) == (status == "penalty").any()


def exact_number(text):
    return float(text or "nan")


@pytest.mark.parametrize("seed", range(6))
def test_every_view_agrees(seed, tmp_path, cli):
    case = random_case(seed, noisy=seed > 3)
    result = case.result(folder := tmp_path / "run")
    table, chosen, names = result.to_dataframe(), result.compromise(), list(case.objectives)
    case.table.to_csv(tmp_path / "table.csv", index=False)
    report = report_of(folder, {})
    views = {
        "tell": json.loads(cli("tell", folder, tmp_path / "table.csv", "--json")[1]),
        "status": json.loads(cli("status", folder, "--json")[1]),
        "pick": json.loads(cli("pick", folder, "--json")[1]),
        "report": report.summary(),
    }
    counts = {"all": len(table), "imported": len(table), **table.status.value_counts()}
    for view in views.values():
        assert {key: count for key, count in view["counts"].items() if count} == counts
        assert (view["feasible"], view["front_size"]) == (True, len(result.F))
        assert all(notice["text"] in result.message for notice in view["notices"])
        assert view["notices"] == [one._asdict() for one in result.findings()[: len(view["notices"])]]
    assert (views["pick"]["params"], views["pick"]["values"]) == (chosen.params, chosen.values)
    best = [getattr(result.F[:, column], way)() for column, way in enumerate(case.objectives.values())]
    assert list(views["status"]["best"].values()) == best
    assert table.feasible.tolist() == table.status.isin(["front", "dominated"]).tolist()
    assert table.feasible.tolist() == result.history.feasible.tolist()

    stored = pd.read_csv(folder / "evaluations.csv")
    # Python reads each number exactly, which not every release of pandas does.
    front = pd.read_csv(folder / "front.csv", converters=dict.fromkeys([*names, "t", "temper"], exact_number))
    assert stored.status.tolist() == table.status.tolist()
    assert front[names].to_numpy().tolist() == result.F.tolist()
    predicted = result.predict(front[list(VARIABLES)])
    assert predicted[names].to_numpy() == pytest.approx(result.F, rel=1e-12, abs=0)

    page = json.loads(re.search('id="data-explore">(.*?)</script>', html("run", report, None))[1])
    groups = np.array(page["groups"])[page["group"]]
    columns = {column["name"]: np.frombuffer(base64.b64decode(column["values"])) for column in page["columns"]}
    assert set(zip(columns["t"], groups, strict=True)) == set(zip(table.t, table.status, strict=True))
    assert np.column_stack([columns[name] for name in names])[groups == "front"].tolist() == result.F.tolist()
    assert columns["t"][page["pick"]] == chosen.params["t"]


def verdicts(case):
    result = case.result()
    status = result.to_dataframe().status.set_axis(case.table.index).sort_index()
    return {
        "status": status.tolist(),
        "pick": result.compromise().params if result.feasible else None,
        "findings": [one.kind for one in result.findings()],
        "reliable": result.cross_validation()[["reliable", "scale"]].to_dict(),
    }, result


@pytest.mark.parametrize("seed", range(10))
def test_order_and_units_do_not_matter(seed):
    case = random_case(100 + seed, noisy=seed > 3)
    expected, result = verdicts(case)
    found, shuffled = verdicts(case.shuffled(seed))
    assert found == expected
    assert np.array_equal(np.sort(shuffled.F, axis=0), np.sort(result.F, axis=0))
    # Under noisy=True, being whole is what marks a count.
    for name in [name for name in OUTPUTS if case.noisy is not True or case.kinds[name] != "count"]:
        case = case.scaled(name, 1e12 if name == "second" else 1e-12)
    found, scaled = verdicts(case)
    assert found == expected
    probes = [{"t": t, "ribs": 3, "alloy": "alu"} for t in (0.1, 0.5, 0.9)]
    assert 1e12 * scaled.predict(probes)["first"].to_numpy() == pytest.approx(result.predict(probes)["first"], rel=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_a_model_never_contradicts_a_measurement_in_silence(seed):
    case = random_case(200 + seed, noisy=seed > 3)
    result = case.result()
    means = by_hand(case)[1].dropna(subset="third")
    designs = case.table.loc[means.index, list(VARIABLES)]
    predicted = result.predict(designs)
    anywhere = result.predict(result.problem.space.sample(np.random.default_rng(0), 200))
    table = result.to_dataframe()
    for name in result.problem.outputs:
        error = (predicted[name] - means[name]).abs()
        is_exact = not case.noisy or case.kinds[name] == "flag" or (case.noisy is True and case.kinds[name] == "count")
        assert (error <= (1e-12 * means[name].abs() if is_exact else 5 * predicted[f"{name}_sd"])).all()
        if np.nanmin(result.history.measured[name]) > 0:
            assert (anywhere[name] > 0).all()
        if f"{name}_estimate" in table:
            assert table.loc[means.index, f"{name}_estimate"].tolist() == pytest.approx(predicted[name], 1e-9, 0)


@pytest.mark.parametrize("seed", range(8))
def test_the_least_violating_design_is_the_same_in_any_order_and_units(seed):
    rng = np.random.default_rng(seed)
    # No design meets both limits.
    stress = rng.uniform(150, 400, 12)
    table = pd.DataFrame({"t": rng.random(12), "f": 1.0, "stress": stress, "sag": 400 / stress + rng.random(12)})

    def result(table, unit):
        limits = [f"stress <= {200 * unit}", "sag <= 1.5"]
        study = ts.Study(ts.Problem(None, variables={"t": ts.Real(0, 1)}, objectives=["f"], require=limits), "random")
        study.add(table.assign(stress=table.stress * unit))
        return study.result()

    margins = np.column_stack([table.stress - 200, table.sag - 1.5])
    violations = (margins.clip(min=0) / np.abs(margins).mean(0)).sum(1)
    for found in (result(table, 1), result(table[::-1], 1e6), result(table.sample(frac=1, random_state=0), 1e-12)):
        assert found.least_violating.params == {"t": table.t[violations.argmin()]}
        assert found.history.violation.min() == pytest.approx(violations.min())
        assert f"{violations.min():.4g}, in multiples" in found.message
