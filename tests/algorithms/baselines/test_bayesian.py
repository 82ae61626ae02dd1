import numpy as np
import pytest
from botorch.acquisition import LogExpectedImprovement, qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective import logei
from sklearn.ensemble import RandomForestRegressor

import torchsaea as ts
from torchsaea.algorithms.baselines import acquisition_search, fused_kernel
from torchsaea.algorithms.baselines.bayesian import minimised_reference
from torchsaea.algorithms.baselines.fused_kernel import load as load_kernel
from torchsaea.algorithms.feasibility import Feasibility

SEARCH = {"initial": 8, "restarts": 2, "raw_samples": 32, "iterations": 10}
QUICK = {**SEARCH, "mc_samples": 8}


@pytest.mark.parametrize("surrogate", ["", ",surrogate=gp"])
@pytest.mark.parametrize("name", ["qparego", "qnehvi"])
def test_minimises_within_the_constraint_and_avoids_pending_points(name, surrogate):
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] + 3 * x[1], 0.3 - x[1]], [(0, 1)] * 2, 2, 1)
    study = ts.Study(problem, f"{name}:initial=10,restarts=2,raw_samples=64,mc_samples=16,iterations=15{surrogate}")
    for trial in study.ask(10):
        study.tell(trial, problem.evaluate(trial.x))
    first, second = study.ask()[0].x, study.ask()[0].x
    assert 0.28 < first[1] < 0.4 and 0.28 < second[1] < 0.4 and abs(first[0] - second[0]) > 0.01


def test_qnehvi_refuses_what_its_kernel_cannot_serve():
    with pytest.raises(ts.InputError, match="2 to 8 objectives"):
        ts.Study(ts.get_problem("dtlz2", 9), "qnehvi")


@pytest.mark.parametrize(
    ("reference", "low", "high"), [([0.25, 2], 0, 0.25), ("2/0.25", 0.75, 1), ("0.25/nan", 0, 0.25)]
)
def test_qnehvi_searches_within_its_reference_point(reference, low, high):
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1)] * 2, 2)
    X = ts.minimize(problem, ts.algorithms.qnehvi(reference=reference, **QUICK), budget=11).history.X[8:, 0]
    assert ((low <= X) & (high >= X)).all()


@pytest.mark.parametrize("reference", [[1], 3.0, "a/b", [1, None]])
def test_a_bad_reference_point_is_refused(reference):
    with pytest.raises(ts.InputError, match="2 numbers"):
        ts.Study(ts.get_problem("dtlz2", 2), ts.algorithms.qnehvi(reference=reference))


@pytest.mark.parametrize("preset", [ts.algorithms.qparego, ts.algorithms.qnehvi])
@pytest.mark.usefixtures("short_botorch_fits")
def test_our_model_of_feasibility_leaves_botorch_alone(preset, monkeypatch):
    monkeypatch.setattr(Feasibility, "repair", lambda *_: pytest.fail("steered"))
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] if x[0] < 0.7 else np.nan, 0.3 - x[1]], [(0, 1)] * 2, 2, 1)
    assert len(ts.minimize(problem, preset(**QUICK), budget=9).history.X) == 9


@pytest.mark.skipif(not hasattr(logei, "_C"), reason="this BoTorch compiles nothing")
@pytest.mark.skipif("not config.getoption('--compile-botorch')", reason="needs --compile-botorch")
@pytest.mark.filterwarnings("error:qnehvi will be slow")
def test_botorchs_kernel_is_compiled():
    load_kernel.__wrapped__()


def test_a_lock_is_removed_once_its_builder_is_gone(tmp_path):
    lock = tmp_path / "py311_cpu/logei_fused_ext/lock"
    lock.parent.mkdir(parents=True)
    with lock.open("w"):
        fused_kernel.remove_stale_locks(tmp_path)
        assert lock.exists()
    fused_kernel.remove_stale_locks(tmp_path)
    assert not lock.exists()


@pytest.mark.skipif(not hasattr(logei, "_C"), reason="this BoTorch compiles nothing")
@pytest.mark.usefixtures("short_botorch_fits")
def test_with_a_stale_lock_and_no_compiler_qnehvi_warns_and_works_in_small_blocks(tmp_path, monkeypatch):
    (tmp_path / "logei_fused_ext").mkdir()
    (tmp_path / "logei_fused_ext/lock").touch()
    monkeypatch.setenv("TORCH_EXTENSIONS_DIR", str(tmp_path))
    monkeypatch.setenv("CXX", str(tmp_path / "no-compiler"))
    monkeypatch.setattr("torch.utils.file_baton.FileBaton.wait", lambda _: pytest.fail("it would wait for ever"))
    monkeypatch.setattr(logei, "_C", None)
    monkeypatch.setattr(logei, "_load_attempted", False)
    monkeypatch.setattr(fused_kernel, "load", load_kernel.__wrapped__)
    monkeypatch.setattr(acquisition_search, "MAX_ENTRIES", 10_000)
    kind, entries = logei.qLogNoisyExpectedHypervolumeImprovement, []

    def counted(self, X, forward=kind.forward):
        entries.append(len(X) * self.cell_lower_bounds.numel())
        return forward(self, X)

    monkeypatch.setattr(kind, "forward", counted)
    with pytest.warns(UserWarning, match="qnehvi will be slow"):
        ts.minimize(ts.get_problem("dtlz2", 4, 5), ts.algorithms.qnehvi(**QUICK), budget=9)
    assert 0 < max(entries) <= 10_000


def test_a_limit_on_a_maximised_objective_is_the_reference_point_unless_one_is_given():
    problem = ts.Problem(
        lambda d: {"cost": d["x"], "gain": d["x"]},
        variables={"x": ts.Real(0, 1)},
        objectives={"cost": "min", "gain": "max"},
        require=["gain >= 0.6"],
    )
    task = ts.Study(problem, "qnehvi").algorithm.task
    assert minimised_reference(None, task) == [np.inf, -0.6]
    assert minimised_reference("0.9/0.7", task) == [0.9, -0.7]


def bowl(unit=1.0):
    return ts.Problem(lambda x: [unit * ((x[0] - 0.3) ** 2 + (x[1] - 0.8) ** 2)], [(0, 1)] * 2, 1)


@pytest.mark.parametrize("surrogate", [None, "gp", "botorch"])
def test_tiny_and_huge_outputs_are_searched_as_in_units_of_1(surrogate):
    algorithm = ts.algorithms.qparego(surrogate=surrogate, **QUICK)
    usual, tiny, huge = (ts.minimize(bowl(unit), algorithm, budget=9).history.X[8] for unit in (1, 1e-12, 1e7))
    assert tiny == pytest.approx(usual, abs=0.02) and tiny == pytest.approx([0.3, 0.8], abs=0.2)
    assert huge == pytest.approx(usual, abs=0.02)


def noisy_improvement(model, X, Y):
    # With each design twice in the baseline, every covariance is singular.
    return qLogNoisyExpectedImprovement(model, X.repeat(2, 1), cache_root=False, prune_baseline=False)


@pytest.mark.parametrize("surrogate", [None, "gp:steps=3", "gpytorch:steps=3"])
@pytest.mark.usefixtures("short_botorch_fits")
def test_a_singular_covariance_in_pascals_is_factorised(surrogate):
    settings = {"initial": 8, "restarts": 1, "raw_samples": 4, "iterations": 1}
    algorithm = ts.algorithms.Bayesian(acquisition=noisy_improvement, surrogate=surrogate, **settings)
    assert ts.minimize(bowl(1e9), algorithm, budget=9).history.ok.sum() == 9


@pytest.mark.parametrize("preset", [ts.algorithms.qparego, ts.algorithms.qnehvi])
def test_a_batch_on_our_gp_takes_objectives_of_very_different_sizes(preset):
    problem = ts.Problem(lambda x: [1e7 * (x[0] + x[1] ** 2), 1e-9 * ((1 - x[0]) ** 2 + x[1])], [(0, 1)] * 2, 2)
    X = ts.minimize(problem, preset(surrogate="gp:steps=10", **QUICK), budget=11, batch_size=4).history.X
    assert len(X) == 11 and X[8:, 1].max() < 0.5


@pytest.mark.parametrize("surrogate", [None, "gp:steps=1"])
@pytest.mark.usefixtures("short_botorch_fits")
def test_every_model_is_counted_including_those_of_the_kriging_believer(surrogate):
    settings = {"initial": 8, "restarts": 1, "raw_samples": 4, "iterations": 1}
    algorithm = ts.algorithms.Bayesian(
        acquisition=lambda model, X, Y: LogExpectedImprovement(model, Y.max()), surrogate=surrogate, **settings
    )
    study = ts.Study(bowl(), algorithm)
    for trial in study.ask(8):
        study.tell(trial, bowl().evaluate(trial.x))
    meter = study.algorithm.meter
    meter.reads_cpu_clock = True
    study.ask(3)
    assert meter.fits == 3 and meter.predictions >= 3 * 4
    assert meter.fit_cpu_seconds > 0 and meter.predict_cpu_seconds > 0


def test_a_users_acquisition_function_is_not_affected_by_mc_samples():
    with pytest.warns(UserWarning, match="mc_samples has no effect"):
        ts.Study(bowl(), ts.algorithms.Bayesian(acquisition=noisy_improvement, mc_samples=8))


@pytest.mark.parametrize("surrogate", ["kriging", "gpytorch:steps=5", "reduced:surrogate=gp", RandomForestRegressor(5)])
def test_any_surrogate_with_a_variance_gives_a_batch_of_distinct_points(surrogate):
    algorithm = ts.algorithms.qparego(surrogate=surrogate, **QUICK | {"iterations": 3})
    result = ts.minimize(ts.get_problem("dtlz2", 2, 3), algorithm, budget=10, batch_size=2)
    assert np.ptp(result.history.X[8:], axis=0).max() > 0.01


@pytest.mark.parametrize("kind", [LogExpectedImprovement, qLogExpectedImprovement])
@pytest.mark.parametrize("surrogate", [None, "gp"])
def test_a_users_acquisition_function_is_maximised(kind, surrogate):
    seen = []

    def make(model, X, Y):
        seen.append((X, Y))
        return kind(model, Y.max())

    algorithm = ts.algorithms.Bayesian(acquisition=make, surrogate=surrogate, **SEARCH)
    history = ts.minimize(bowl(), algorithm, budget=12, batch_size=2).history
    assert np.allclose(seen[0][0], history.X[:8]) and np.allclose(seen[0][1], -history.F[:8])
    assert history.F[8:].min() < history.F[:8].min() / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ts.algorithms.Bayesian(acquisition=lambda model: 0), r"\(model, X, Y\)"),
        (lambda: ts.algorithms.Bayesian(acquisition=lambda model, X, Y: 0, **SEARCH), "must return a BoTorch acq"),
        (lambda: ts.algorithms.qparego(surrogate="rbf"), "uncertainty"),
    ],
)
@pytest.mark.usefixtures("short_botorch_fits")
def test_mistakes_are_named(make, message):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(bowl(), make(), budget=9)
