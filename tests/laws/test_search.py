"""The first three laws for what an algorithm is given, after imports, amendments, revisions and reopening."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.laws.cases import OUTPUTS, by_hand, random_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Quick settings. They change how the algorithms search, and not what they are given.
ALGORITHMS = ["auto:gradient=false,climb=false", "asf-de:population=8,generations=2"]


@pytest.fixture
def given(monkeypatch):
    """Asks a study for designs until its algorithm is called, and returns the archive that it got."""
    archives = []
    for kind in (type(ts.algorithms.auto()), ts.algorithms.Decomposition):

        def propose(self, archive, n, propose=kind.propose):
            archives.append(copy.deepcopy(archive))
            return propose(self, archive, n)

        monkeypatch.setattr(kind, "propose", propose)

    def given(study):
        archives.clear()
        for _ in range(30):
            study.ask(reissue=False)
            if archives:
                return archives[0]
        pytest.fail("The algorithm was never asked.")

    return given


def opened(case, algorithm, path=None):
    study = ts.Study(case.problem, algorithm, path=path)
    study.add(case.table)
    for label in case.discarded:
        study.discard(row=case.table.index.get_loc(label))
    return study


def as_sets(archive, factors=1):
    """The rows (point, objectives, constraint, whether feasible) and the failed points, each in a fixed order."""
    rows = np.column_stack([archive.X, archive.F, archive.G, archive.violation == 0]) / factors
    failed = archive.failed.numpy()
    return rows[np.lexsort(rows.round(9).T[::-1])], failed[np.lexsort(failed.round(9).T[::-1])]


def assert_same(found, expected, factors=1):
    rows, failed = as_sets(found, factors)
    expected_rows, expected_failed = as_sets(expected)
    np.testing.assert_allclose(failed, expected_failed)
    # A model's guess at a missing value is repeatable to about four digits.
    np.testing.assert_allclose(rows, expected_rows, rtol=1e-3, atol=1e-12)


def assert_as_measured(archive, case, study):
    """The archive against the table, read with pandas alone. The first coordinate of a point is the variable t."""
    status, means = by_hand(case)
    t = case.table.t.round(6)
    learnt = pd.Series(archive.X[:, 0].numpy().round(6))
    failed = archive.failed[:, 0].numpy().round(6)
    is_failure = status.isin(["failed", "penalty"])
    assert sorted([*learnt, *failed]) == sorted(t[status != "discarded"])
    assert set(t[is_failure]) <= set(failed)
    # Whatever else the search takes for a failure is a guess: fail_if forbids those, and none is on the front.
    guessed = set(failed) - set(t[is_failure])
    assert not guessed & set(t[status == "front"])
    assert not (case.fail_if and guessed)

    feasible = set(t[status.isin(["front", "dominated"])]) - guessed
    assert set(learnt[archive.violation.numpy() == 0]) == feasible
    signs = study.problem.signs
    expected = means.assign(t=t).dropna(subset="first").groupby("t").first().loc[learnt, list(case.objectives)] * signs
    for found, column in zip(archive.F.numpy().T, expected.to_numpy().T, strict=True):
        # Far values may be damped, which keeps their order. Most values are exact.
        assert (np.diff(found[column.argsort()]) >= -1e-9 * np.abs(found).max()).all()
        assert np.isclose(found, column, rtol=1e-12, atol=0).mean() > 0.5

    front = archive.X[ts.operators.non_dominated(archive.ranked), 0].numpy().round(6)
    if not study.result().history.has_repeats:
        assert set(front) == set(study.result().X[:, 0].round(6))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(6))
def test_the_search_sees_what_was_measured_through_every_change(seed, algorithm, given, tmp_path):
    case = random_case(300 + seed)
    with opened(case, algorithm, tmp_path) as study:
        assert_as_measured(given(study), case, study)

        row = int(np.flatnonzero(by_hand(case)[0] == "dominated")[0])
        table = case.table.copy()
        table.loc[row, "first"] = table["first"].median()
        case = replace(case, table=table)
        study.amend(None, {"first": table["first"][row]}, row=row)
        assert_as_measured(given(study), case, study)

    turned = {name: {"min": "max", "max": "min"}[way] for name, way in case.objectives.items() if name != "first"}
    least = float(np.nanquantile(case.table.third, 0.5, method="nearest"))
    case = replace(case, least=least, objectives=case.objectives | turned)
    with ts.Study(case.problem, algorithm, path=tmp_path, revise=True) as study:
        revised = given(study)
        assert_as_measured(revised, case, study)

    with ts.Study(case.problem, algorithm, path=tmp_path) as study:
        assert_same(given(study), revised)
    assert_same(given(opened(case, algorithm)), revised)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(6))
def test_order_and_units_change_no_training_set(seed, algorithm, given):
    case = random_case(400 + seed, noisy=OUTPUTS[:1] if seed == 4 else False)
    expected = given(opened(case, algorithm))
    for order in (case.shuffled(seed), replace(case, table=case.table.sort_values("first"))):
        assert_same(given(opened(order, algorithm)), expected)

    scaled = case.scaled("first", 1e-12).scaled("third", 1e12)
    factors = np.ones(as_sets(expected)[0].shape[1])
    factors[expected.X.shape[1]] = 1e-12
    factors[-2] = 1e12
    assert_same(given(opened(scaled, algorithm)), expected, factors)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("jump", [10, 1000, 1e10])
@pytest.mark.parametrize("edge", [0.4, 0.7])
def test_a_jump_is_read_alike_in_any_order_and_fail_if_stops_every_guess(edge, jump, algorithm, given):
    a = np.linspace(0, 1, 80)
    table = pd.DataFrame({"a": a, "y": np.where(a < edge, a, jump * (1 + a))})

    def failures(rows, fail_if):
        problem = ts.Problem(None, variables={"a": ts.Real(0, 1)}, objectives=["y"], fail_if=fail_if)
        study = ts.Study(problem, algorithm)
        study.add(rows)
        return sorted(given(study).failed[:, 0].tolist())

    guessed = failures(table, None)
    assert failures(table[::-1], None) == guessed
    assert guessed in ([], a[a >= edge].tolist())
    assert failures(table, []) == []


def test_the_order_in_which_trials_are_told_changes_no_training_set(given):
    def archive(order):
        study = ts.Study(ts.Problem(None, [(0, 1)], 1), "asf-de:population=4,neighbours=4")
        for x in np.linspace(0, 1, 80):
            study.enqueue({"x1": x})
        for trial in study.ask(80)[::order]:
            study.tell(trial, [trial.x[0] if trial.x[0] < 0.4 else 1000 * (1 + trial.x[0])])
        return given(study)

    assert_same(archive(-1), archive(1))


@pytest.mark.parametrize("name", ["asf-de", "auto"])
def test_a_model_that_takes_only_some_of_a_large_table_takes_the_same_rows_in_any_order(name):
    X = np.random.default_rng(0).random((500, 2))
    fitted = []

    class Mean(ts.surrogates.Surrogate):
        def fit(self, X, Y):
            fitted.append(X.numpy(force=True))
            self.keep(mean=Y.mean(0))

        def forward(self, X):
            return self.mean + 0 * X[..., :1]

    def first_column_learnt(X):
        if name == "auto":
            algorithm = ts.algorithms.auto(surrogate=Mean(), warp=False)
        else:
            algorithm = ts.algorithms.asf_de(constraint_surrogate=Mean(), population=8, generations=1)
        study = ts.Study(ts.Problem(None, [(0, 1)] * 2, 2, 1), algorithm)
        study.add(X, np.c_[X[:, 1], 1 - X[:, 1]], X[:, :1] - 0.9)
        fitted.clear()
        study.ask()
        return np.sort(fitted[0][:, 0])

    learnt = first_column_learnt(X)
    assert len(learnt) < len(X)
    assert first_column_learnt(X[X[:, 0].argsort()]).tolist() == learnt.tolist()
    assert learnt[0] < 0.02 and learnt[-1] > 0.98
