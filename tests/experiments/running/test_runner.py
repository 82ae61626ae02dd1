import contextlib
import csv
import json
import os
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import psutil
import pytest
import torch
from scipy.stats import spearmanr
from typer.testing import CliRunner

import torchsaea as ts
from torchsaea import experiments
from torchsaea.algorithms.meter import Forecast
from torchsaea.cli import app
from torchsaea.experiments.running import diagnostics, runner
from torchsaea.experiments.running.executors import LocalPool
from torchsaea.study import devices

OWN_CODE = """
import os, time
from dataclasses import dataclass
import torchsaea as ts

@dataclass
class Faulty(ts.algorithms.Algorithm):
    n_initial = 4
    def propose(self, archive, n):
        if self.task.seed == 0:
            os._exit(1)
        if self.task.seed == 1:
            raise ValueError("a bug")
        return self.rng.uniform(n, self.task.n_var)

def line(n_var, pause=0.0):
    def fn(x):
        time.sleep(pause)
        return {"cost": x[0], "gain": x[0] - x[1:].sum()}
    return ts.Problem(fn, [(0, 1)] * n_var, objectives={"cost": "min", "gain": "max"})
"""
GRID = {
    "algorithms": ["asf-de:population=10,batch_size=2", "random"],
    "problems": ["dtlz2:shift=1"],
    "n_obj": 2,
    "n_var": 4,
    "budget": 24,
    "seeds": 2,
}


def toml(folder, grid):
    (folder / "x.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in grid.items()))
    return folder / "x.toml"


def test_rows_equal_minimize_and_failed_runs_stop_no_others(tmp_path):
    (tmp_path / "own_local.py").write_text(OWN_CODE)
    grid = GRID | {"algorithms": [GRID["algorithms"][0], "own_local:Faulty"], "seeds": 3}
    arguments = ["bench", str(toml(tmp_path, grid)), "--out", str(tmp_path / "x"), "--jobs", "1", "--json"]
    done = CliRunner().invoke(app, arguments)
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["finished"]) == (1, 4)
    assert "worker was lost" in summary["failed"][0]["error"] and "seed 1: ValueError: a bug" in done.stderr
    assert experiments.load(tmp_path / "x").failures.seed.tolist() == [0, 1]

    problem = ts.get_problem("dtlz2", 2, 4, shift=1)
    for row in list(csv.DictReader((tmp_path / "x" / "results.csv").read_text().splitlines()))[:3]:
        F = ts.minimize(problem, "asf-de:population=10", budget=24, seed=int(row["seed"]), batch_size=2).F
        assert float(row["igd"]) == ts.igd(F, problem.pareto_front())
        assert float(row["hv"]) == pytest.approx(ts.hypervolume(F, [1.1, 1.1]), abs=1e-5)
        assert 0 < sum(float(row[f"{part}_seconds"]) for part in ("fit", "predict", "evaluate")) < float(row["seconds"])


def test_only_what_is_missing_is_run(tmp_path, in_process):
    def counts(grid, **options):
        summary = experiments.run(grid, tmp_path, **options)
        return summary.finished, summary.reused

    assert counts(GRID) == (4, 0)
    assert counts(GRID | {"seeds": 3}) == (2, 4)
    for kind in ("json", "npz"):
        next(tmp_path.glob(f"runs/*.{kind}")).write_text('{"problem": ')
        assert counts(GRID | {"seeds": 3}) == (1, 5)
    assert counts(GRID, redo=["random"]) == (2, 2)
    assert counts(GRID | {"budget": 22}) == (4, 0)
    experiment = experiments.load(tmp_path)
    assert experiment.results.budget.tolist() == [22] * 4 and experiment.versions["torchsaea"] == ts.__version__
    assert set(experiment.diagnostics.measure) == {"rank correlation"}


def test_a_problem_with_no_known_front_is_scored_by_hypervolume(tmp_path, in_process, monkeypatch):
    (tmp_path / "own_problem.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)
    grid = {"algorithms": "random", "problems": "own_problem:line", "n_var": 2, "budget": 25}
    experiments.run(grid | {"reference": {"own_problem:line": [1, -1]}}, "x")
    F = ts.minimize(__import__("own_problem").line(2), "random", budget=25).F * [1, -1]
    assert experiments.load("x").results.hv[0] == pytest.approx(ts.hypervolume(F, [1, 1]))
    assert experiments.run(grid, "x").reused == 1
    scaled = (F - F.min(0)) / np.ptp(F, axis=0)
    assert experiments.load("x").results.hv[0] == pytest.approx(ts.hypervolume(scaled, [1.1, 1.1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"algorithms": ["asf"]}, "Unknown algorithm"),
        ({"problems": ["wfg2"]}, "wfg2: .*even number"),
        ({"baseline": "auto"}, "baseline"),
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"budget": 0}, "budget"),
        ({"seeds": 10**6}, "limit"),
    ],
)
def test_a_mistake_is_refused_before_any_run(change, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        experiments.run(toml(tmp_path, GRID | change), tmp_path / "x")
    assert not (tmp_path / "x").exists()


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_through_an_edit_a_lost_worker_and_a_lost_scheduler(tmp_path):
    import dask
    from distributed import LocalCluster

    code, folder = tmp_path / "own_remote.py", tmp_path / "x"
    code.write_text(OWN_CODE)
    grid = {"algorithms": "random", "problems": "own_remote:line:pause=0.01", "n_var": 2, "budget": 20, "seeds": 8}
    settings = {"dashboard_address": None, "local_directory": tmp_path / "dask", "silence_logs": 50}

    def done():
        return len(list(folder.glob("runs/*.json")))

    def bench(midway=None, **options):
        before, counts = done(), []

        def disturb():
            deadline = time.monotonic() + 120
            while done() == before and time.monotonic() < deadline:
                time.sleep(0.01)
            counts.append(done())
            midway()

        if midway:
            threading.Thread(target=disturb, daemon=True).start()
        return experiments.run(toml(tmp_path, grid), folder, scheduler=cluster.scheduler_address, **options), counts

    def lose_a_worker():
        # The new worker cannot import the module from the folder that it is told of: it has to be sent.
        code.unlink()
        psutil.Process(cluster.workers[0].pid).kill()

    # Closing the cluster waits this long for the scheduler that has gone.
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "5s"})
    with impatient, LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **settings) as cluster:
        summary, (killed_at,) = bench(lose_a_worker)
        assert 0 < killed_at < 8 and (summary.finished, summary.failed) == (8, [])
        before = experiments.load(folder)
        assert before.results.seed.tolist() == list(range(8))
        costs = [before.result("random", "line", seed=seed).history.F[:, 0] for seed in range(4)]

        code.write_text(OWN_CODE.replace('"cost": x[0]', '"cost": -x[0]'))
        bench(redo=["random"], only={"seeds": 4})
        for seed, cost in enumerate(costs):
            assert np.array_equal(experiments.load(folder).result("random", "line", seed=seed).history.F[:, 0], -cost)

        grid["seeds"] = 200
        with pytest.raises(ConnectionError, match=r"scheduler has gone away.*finished runs are kept"):
            bench(lambda: cluster.sync(cluster.scheduler.close))
    after = experiments.load(folder)
    assert 8 < len(after.results) == len((folder / "results.csv").read_text().splitlines()) - 1 < 200
    assert after.failures.empty


def test_diagnostics_equal_scipy():
    rng = np.random.default_rng(0)
    said, true = rng.random((30, 2)), rng.random((30, 2))
    outcomes = {5 + row: f for row, f in enumerate(true) if row}
    found = diagnostics.assess([Forecast(5, torch.tensor(said), lambda index, f: f)], outcomes)
    expected = np.mean([spearmanr(said[1:, j], true[1:, j]).statistic for j in range(2)])
    assert found == {"measure": "rank correlation", "evaluations": [35], "value": [pytest.approx(expected)]}
    found = diagnostics.assess([Forecast(5, torch.tensor(said[:, :1] > 0.5), lambda index, f: f[:1] > 0.5)], outcomes)
    assert found["value"] == [((said[1:, 0] > 0.5) == (true[1:, 0] > 0.5)).mean()]


def test_a_misspelt_key_in_a_dict_is_named(tmp_path):
    with pytest.raises(ts.InputError, match="Did you mean 'seeds'"):
        ts.experiments.run({"algorithms": "random", "problems": "maf1", "budget": 30, "seed": 2}, tmp_path / "x")
    assert not (tmp_path / "x").exists()


def test_workers_end_when_the_runner_is_killed():
    code = (
        "import os, time; from torchsaea.experiments.running.executors import LocalPool;"
        "pool = LocalPool(1); print(pool.submit(os.getpid).result(), flush=True); time.sleep(100)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    deadline = time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_a_worker_whose_memory_grew_is_replaced_in_silence_and_loses_no_job(recwarn):
    def grow():
        # Loky looks once a second whether a worker has gained 300 MB since its first job.
        sys.ballast = b"x" * 330_000_000
        time.sleep(1.1)
        return os.getpid()

    filters = list(warnings.filters)
    with contextlib.closing(LocalPool(1)) as pool:
        first, grown, following = (pool.submit(job).result(timeout=120) for job in (os.getpid, grow, os.getpid))
    assert first == grown != following
    assert [str(one.message) for one in recwarn] == []
    assert warnings.filters == filters


@pytest.mark.parametrize(("device", "given", "used"), [("cpu", None, 8), ("cuda:1", None, 1), ("cuda", 3, 3)])
def test_a_gpu_gets_one_job_by_default(device, given, used, tmp_path, monkeypatch):
    def pool_of(size):
        raise SystemExit(size)

    monkeypatch.setattr(runner, "LocalPool", pool_of)
    monkeypatch.setattr(runner, "cpu_count", lambda: 8)
    monkeypatch.setattr(devices, "checked", lambda device, dtype: (torch.device("cpu"), torch.float64))
    with pytest.raises(SystemExit) as ended:
        experiments.run(GRID | {"algorithms": ["random", f"random:device={device}"]}, tmp_path, jobs=given)
    assert ended.value.code == used


def test_an_option_with_no_effect_is_warned_of_once_before_the_runs(tmp_path, in_process):
    seen = []
    grid = GRID | {"algorithms": {"Mine": "moead:population=6,f=0.1"}, "n_var": [3, 4], "budget": 8}
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: seen.append((str(message), list(tmp_path.glob("runs/*"))))
        assert experiments.run(grid, tmp_path).finished == 4
    ((message, stored_by_then),) = seen
    assert message.startswith("Mine: ") and "no effect" in message and not stored_by_then
