import numpy as np
import pytest
from botorch.acquisition.multi_objective import logei

import torchsaea as ts
from torchsaea.algorithms.baselines import acquisition_search, fused_kernel
from torchsaea.algorithms.feasibility import Feasibility

QUICK = {"initial": 8, "restarts": 2, "raw_samples": 32, "mc_samples": 8, "iterations": 10}


@pytest.mark.parametrize("name", ["qparego", "qnehvi"])
def test_minimises_within_the_constraint_and_avoids_pending_points(name):
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] + 3 * x[1], 0.3 - x[1]], [(0, 1)] * 2, 2, 1)
    study = ts.Study(problem, f"{name}:initial=10,restarts=2,raw_samples=64,mc_samples=16,iterations=15")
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
def test_our_model_of_feasibility_leaves_botorch_alone(preset, monkeypatch):
    monkeypatch.setattr(Feasibility, "repair", lambda *_: pytest.fail("steered"))
    problem = ts.Problem(lambda x: [x[0], 1 - x[0] if x[0] < 0.7 else np.nan, 0.3 - x[1]], [(0, 1)] * 2, 2, 1)
    assert len(ts.minimize(problem, preset(**QUICK), budget=9).history.X) == 9


def test_a_lock_is_removed_once_its_builder_is_gone(tmp_path):
    lock = tmp_path / "py311_cpu/logei_fused_ext/lock"
    lock.parent.mkdir(parents=True)
    with lock.open("w"):
        fused_kernel.remove_stale_locks(tmp_path)
        assert lock.exists()
    fused_kernel.remove_stale_locks(tmp_path)
    assert not lock.exists()


@pytest.mark.skipif(not hasattr(logei, "_C"), reason="this BoTorch compiles nothing")
def test_with_a_stale_lock_and_no_compiler_qnehvi_warns_and_works_in_small_blocks(tmp_path, monkeypatch):
    (tmp_path / "logei_fused_ext").mkdir()
    (tmp_path / "logei_fused_ext/lock").touch()
    monkeypatch.setenv("TORCH_EXTENSIONS_DIR", str(tmp_path))
    monkeypatch.setenv("CXX", str(tmp_path / "no-compiler"))
    monkeypatch.setattr("torch.utils.file_baton.FileBaton.wait", lambda _: pytest.fail("it would wait for ever"))
    monkeypatch.setattr(logei, "_C", None)
    monkeypatch.setattr(logei, "_load_attempted", False)
    monkeypatch.setattr(fused_kernel, "load", fused_kernel.load.__wrapped__)
    monkeypatch.setattr(acquisition_search, "MOST_ENTRIES", 10_000)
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
    for spec, minimised in [("qnehvi", [np.inf, -0.6]), ("qnehvi:reference=0.9/0.7", [0.9, -0.7])]:
        assert ts.Study(problem, spec).algorithm._reference.tolist() == minimised
