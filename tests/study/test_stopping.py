import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.cli import main
from torchsaea.study import stopping

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scripted(results, objectives=("y",), **more):
    """Its results are these, in turn, whatever the design."""
    results = iter(results)
    return ts.Problem(lambda x: next(results), [(0, 1)], objectives=list(objectives), **more)


def test_a_target_counts_only_in_a_feasible_design_and_stops_a_resumed_run_too(tmp_path):
    def run(results, **rules):
        return ts.minimize(scripted(results, require=["g <= 0"]), "random", budget=6, path=tmp_path, **rules)

    result = run([(9, 0), (1, 5), None, (2, 0)], stop_when="y <= 2")
    assert len(result.history) == 4 and "stop_when: y <= 2" in result.stop_reason
    assert ts.load(tmp_path).stop_reason == run([], stop_when="y <= 2").stop_reason == result.stop_reason
    assert len(run([(3, 0)] * 2).history) == 6 and ts.load(tmp_path).stop_reason is None


def test_a_target_may_be_a_formula():
    problem = scripted([9, 7.5, 7.41, 7], ["miss"], derived={"miss": "abs(ph - 7.4)"})
    assert len(ts.minimize(problem, "random", budget=4, stop_when="miss <= 0.05").history) == 3


def test_work_under_way_is_recorded():
    started, calls = threading.Barrier(3), itertools.count()

    def fn(x):
        next(calls)
        started.wait(timeout=30)
        return 0

    with ThreadPoolExecutor(3) as pool:
        result = ts.minimize(ts.Problem(fn, [(0, 1)], 1), "random", budget=30, workers=pool, stop_when="f1 <= 0")
    assert result.history.ok.tolist() == [True] * next(calls) == [True] * 3


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_patience_counts_from_the_last_real_gain(unit):
    values = [*range(40, 20, -1), *(21 - 1e-6 * np.arange(60))]
    result = ts.minimize(scripted(unit * np.array(values)), "random", budget=80, patience=15)
    assert len(result.history) == 35 and "patience" in result.stop_reason


def test_small_gains_add_up():
    result = ts.minimize(
        scripted([200] * 10 + [100 - 0.02 * step for step in range(50)]), "random", budget=60, patience=10
    )
    assert result.stop_reason is None


def test_filling_a_gap_in_the_front_is_a_gain_and_crowding_it_is_not():
    shares = [*[0, 1] * 10, 0.5, 0.25, 0.75, *(0.5 + 1e-4 * np.arange(40))]
    result = ts.minimize(scripted([(one, 1 - one) for one in shares], "ab"), "random", budget=60, patience=19)
    assert len(result.history) == 23 + 19


def test_patience_waits_for_the_first_sample_and_while_the_violation_falls():
    assert len(ts.minimize(scripted([1] * 40), "sfa-de:population=20", budget=40, patience=3).history) == 23
    nearing = [(1, max(30 - step, 5)) for step in range(60)]
    assert len(ts.minimize(scripted(nearing, require=["g <= 0"]), "random", budget=60, patience=4).history) == 30


def test_no_evaluation_starts_after_the_time_limit_and_the_rest_of_a_batch_waits(monkeypatch, tmp_path):
    hours = []
    monkeypatch.setattr(stopping, "monotonic", lambda: 3600 * len(hours))
    problem = ts.Problem(lambda x: hours.append(1) or x[0], [(0, 1)], 1)
    for total in (3, 6):
        result = ts.minimize(problem, "random", budget=9, batch_size=4, time_limit=9000, path=tmp_path)
        assert result.history.ids.tolist() == list(range(total)) and "time_limit" in result.stop_reason


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"stop_when": "yeild >= 95"}, "Did you mean 'yield'"),
        ({"stop_when": "x1 >= 0.5"}, "names no output"),
        ({"stop_when": "yield"}, "compares nothing"),
        ({"patience": 0}, "patience must be"),
        ({"time_limit": "8h"}, "number of seconds"),
        ({"time_limit": float("nan")}, "number of seconds"),
    ],
)
def test_a_bad_rule_costs_no_evaluation(rule, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(scripted([], ["yield"]), budget=5, path=tmp_path / "run", **rule)
    assert not (tmp_path / "run").exists()


def test_the_flags_stop_a_run_with_success(tmp_path, monkeypatch, capsys):
    flags = ["--algorithm", "random", "--budget", "50", "--patience", "40", "--time-limit", "600", "--json"]
    words = ["run", "--problem", "dtlz2", "--out", str(tmp_path), "--stop-when", "f1 <= 9", *flags]
    monkeypatch.setattr("sys.argv", ["torchsaea", *words])
    with pytest.raises(SystemExit) as stop:
        main()
    summary = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0 and summary["evaluations"] == 1 and "stop_when" in summary["stop_reason"]


def hill(seed, noise):
    """Its noise-free top is 0.9, and its sides fall to about 0.75."""
    rng = np.random.default_rng(seed)

    def score(x):
        return 0.9 - 0.2 * ((x - [0.6, 0.4]) ** 2).sum() + noise * rng.normal()

    return ts.Problem(score, [(0, 1)] * 2, objectives={"y": "max"}, noisy=True)


def test_a_lucky_measurement_does_not_meet_a_target():
    runs = [ts.minimize(hill(seed, 0.06), "random", budget=10, stop_when="y >= 0.93", seed=seed) for seed in range(8)]
    assert sum(run.history.F.max() >= 0.93 for run in runs) >= 4
    assert not any(run.stop_reason for run in runs)


@pytest.mark.parametrize("target", ["y >= 0.87", "0.85 <= y <= 0.89", "abs(y - 0.87) <= 0.02 or y > 2"])
def test_a_noisy_target_is_met_once_the_evidence_is_clear(target):
    result = ts.minimize(hill(0, 0.003), "random", budget=30, stop_when=target)
    assert "stop_when" in result.stop_reason and len(result.history) > 2


def test_nothing_is_fitted_until_a_measurement_reaches_the_target(monkeypatch):
    monkeypatch.delattr("torchsaea.evidence.models.output_models.OutputModel")
    study = ts.Study(hill(0, 0.01), "random")
    study.add([[0.1, 0.2], [0.5, 0.5], [0.9, 0.1]], [[0.81], [0.89], [0.86]])
    assert stopping.StopRules(study.problem, stop_when="y >= 0.93").reason(study.run, 0) is None
