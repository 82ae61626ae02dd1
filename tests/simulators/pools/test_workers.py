import contextlib
import errno
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import torchsaea as ts
from tests.fakes import QUICK, all_end, append, bowl, eventually, lines_of, problem_of
from torchsaea.storage.journal import Journal


def by_trial(action):
    """The bowl, which first calls `action` with the trial's id. The class is local, as in a notebook."""

    class Scripted(ts.Problem):
        def call(self, x, trial_id=None):
            action(trial_id)
            return bowl(x)

    return Scripted(None, [(0, 1)] * 3, n_obj=2)


def test_a_free_worker_gets_a_new_design_while_another_is_slow(tmp_path):
    def action(trial_id):
        append(tmp_path / "pids", os.getpid())
        assert "torch" not in sys.modules
        if trial_id == 0:
            eventually(lambda: sum('"tell"' in line for line in lines_of(tmp_path / "journal.jsonl")) == 19)

    history = ts.minimize(by_trial(action), QUICK, budget=20, workers=2, path=tmp_path).history
    assert history.ids.tolist() == [*range(1, 20), 0]
    np.testing.assert_array_equal(history.F, [bowl(x) for x in history.X])
    pids = set(lines_of(tmp_path / "pids"))
    assert len(pids) == 2 and all_end(pids)


def test_a_dead_worker_fails_only_its_own_trial_and_takes_its_children(tmp_path):
    def action(trial_id):
        if trial_id == 2 and not lines_of(tmp_path / "children"):
            append(tmp_path / "children", subprocess.Popen(["sleep", "600"], close_fds=False).pid)
            os.kill(os.getpid(), signal.SIGKILL)

    history = ts.minimize(by_trial(action), "random", budget=8, workers=2, retries=1).history
    assert sorted(history.ids) == [0, 1, 2, 2, 3, 4, 5, 6]
    assert list(filter(None, history.errors)) == ["The worker process was killed by SIGKILL."]
    assert all_end(lines_of(tmp_path / "children"))


def test_a_time_out_ends_the_function_and_its_children(tmp_path):
    def action(trial_id):
        if trial_id == 1:
            append(tmp_path / "pids", os.getpid())
            append(tmp_path / "pids", subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
            time.sleep(600)

    history = ts.minimize(by_trial(action), "random", budget=3, timeout=0.7).history
    assert history.errors == [None, "The evaluation timed out after 0.7 s.", None]
    assert all_end(lines_of(tmp_path / "pids"))


def test_one_worker_process_gives_the_serial_history():
    settings = {"algorithm": QUICK, "budget": 20, "batch_size": 3}
    apart = ts.minimize(problem_of(lambda x: bowl(x)), timeout=np.inf, **settings)
    np.testing.assert_array_equal(apart.history.X, ts.minimize(problem_of(), **settings).history.X)


def test_a_problem_that_cannot_reach_a_worker_leaves_no_folder(tmp_path):
    class Unloadable:
        def __reduce__(self):
            return int, ("not a number",)

    for held, cause in [
        (threading.Lock(), "cannot be sent"),
        (Unloadable(), "cannot be loaded.*not a number"),
    ]:
        with pytest.raises(ts.InputError, match=cause):
            ts.minimize(problem_of(lambda x, held=held: held), budget=5, workers=2, path=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_ctrl_c_ends_the_workers_and_fails_no_trial(tmp_path):
    def action(trial_id):
        if trial_id in (3, 4):
            append(tmp_path / "pids", os.getpid())
            if trial_id == 4:
                eventually(lambda: len(lines_of(tmp_path / "pids")) == 2)
                os.kill(os.getppid(), signal.SIGINT)
            time.sleep(600)

    with pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(by_trial(action), "random", budget=9, workers=2, path=tmp_path)
    assert stop.value.result.history.ok.tolist() == [True] * 3
    assert all_end(lines_of(tmp_path / "pids"))
    resumed = ts.minimize(problem_of(), "random", budget=9, path=tmp_path).history
    assert sorted(resumed.ids) == list(range(9)) and resumed.ok.all()


def test_results_that_came_during_a_search_survive_ctrl_c(monkeypatch):
    ask, searching = ts.Study.ask, threading.Event()

    def interrupted_ask(study, n):
        if study.n_trials:
            searching.set()
            threads.shutdown()
            raise KeyboardInterrupt
        return ask(study, n)

    monkeypatch.setattr(ts.Study, "ask", interrupted_ask)
    with ThreadPoolExecutor(3) as threads, pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(by_trial(lambda id: id and searching.wait(60)), "random", budget=9, workers=threads)
    assert sorted(stop.value.result.history.ids) == [0, 1, 2]


def test_results_under_way_are_saved_when_the_disk_fills(tmp_path, monkeypatch):
    full = threading.Event()

    def no_space(journal, trials):
        full.set()
        raise OSError(errno.ENOSPC, "No space left on device")

    def action(trial_id):
        if trial_id == 0:
            monkeypatch.setattr(Journal, "reserve", no_space)
        else:
            full.wait(60)

    with (
        ThreadPoolExecutor(3) as threads,
        pytest.raises(OSError) as stop,
        pytest.warns(match="Waiting for 2"),
    ):
        ts.minimize(by_trial(action), "random", budget=9, workers=threads, path=tmp_path)
    assert "Free some disk space" in stop.value.__notes__[-1]
    assert sorted(ts.load(tmp_path).history.ids) == [0, 1, 2]


@pytest.mark.parametrize(("threads", "in_flight"), [(3, None), (8, 3)])
def test_an_executor_is_kept_full_and_left_open(threads, in_flight):
    together, seats = threading.Barrier(3, timeout=60), threading.Semaphore(3)

    def action(trial_id):
        assert seats.acquire(blocking=False)
        together.wait()
        seats.release()

    with ThreadPoolExecutor(threads) as executor:
        result = ts.minimize(by_trial(action), QUICK, budget=15, workers=executor, in_flight=in_flight)
        assert executor.submit(int).result() == 0
    assert result.history.ok.tolist() == [True] * 15


def test_a_process_pool_takes_a_closure_and_its_crash_fails_no_trial():
    problem = by_trial(lambda trial_id: trial_id == 4 and os._exit(1))
    with (
        ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor,
        pytest.raises(ts.EvaluationError, match="executor stopped") as stop,
    ):
        ts.minimize(problem, "random", budget=9, workers=executor)
    assert stop.value.result.history.ok.tolist() == [True] * 4


@contextlib.contextmanager
def dask_client(folder, **settings):
    distributed = pytest.importorskip("distributed")
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(protocol="tcp://", local_directory=folder, **places, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_dask_client_or_its_executor(tmp_path):
    def action(trial_id):
        if trial_id == 1 and not lines_of(tmp_path / "failed"):
            append(tmp_path / "failed", trial_id)
            raise RuntimeError("once")

    with dask_client(tmp_path, n_workers=1, threads_per_worker=2, processes=False) as client:
        for workers, failures in [(client.get_executor(), 1), (client, 0)]:
            history = ts.minimize(by_trial(action), QUICK, budget=12, workers=workers, retries=1).history
            assert (len(history), (~history.ok).sum()) == (12, failures)
        assert client.submit(int).result() == 0


def test_programs_that_finished_on_dask_without_being_recorded_are_collected(tmp_path):
    code = "print({{id}}, file=open(r'{{here}}/solved', 'a')); print('f =', {{t}})"
    problem = ts.Command(["{{python}}", "-c", code], variables={"t": ts.Real(0, 1)}, objectives=["f"], here=tmp_path)
    journal = tmp_path / "run/journal.jsonl"
    with dask_client(tmp_path, n_workers=1, threads_per_worker=2, processes=False) as client:
        ts.minimize(problem, "random", budget=2, workers=client, path=journal.parent)
        # As if the run had been killed while both were under way.
        journal.write_text("".join(f"{line}\n" for line in lines_of(journal) if '"tell"' not in line))
        assert len(ts.load(journal.parent).history) == 0
        history = ts.minimize(problem, "random", budget=2, workers=client, path=journal.parent).history
    assert history.F[:, 0].tolist() == history.X[:, 0].tolist()
    assert sorted(lines_of(tmp_path / "solved")) == ["0", "1"]


def test_on_dask_a_design_that_kills_its_worker_runs_as_often_as_retries_says(tmp_path):
    def action(trial_id):
        append(tmp_path / "runs", trial_id)
        if trial_id == 1:
            os._exit(1)

    with dask_client(tmp_path, n_workers=1, threads_per_worker=1) as client:
        for retries, runs in [(0, "0123"), (1, "0112")]:
            history = ts.minimize(by_trial(action), "random", budget=4, workers=client, retries=retries).history
            assert sorted(lines_of(tmp_path / "runs")) == list(runs)
            assert history.ids[~history.ok].tolist() == [1] * (1 + retries)
            assert "Dask worker died" in history.errors[1]
            (tmp_path / "runs").unlink()
            client.wait_for_workers(1)


def test_a_run_warns_when_the_last_dask_worker_dies_and_goes_on_with_a_new_one(tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr("torchsaea.simulators.pools.pools.DASK_LOOK_SECONDS", 0)

    def replace_the_worker(cluster):
        assert eventually((tmp_path / "started").exists)
        cluster.scale(0)
        assert eventually(lambda: not cluster.workers)
        try:
            assert eventually(lambda: any("has no workers, so 1 design" in str(one.message) for one in recwarn))
        finally:
            cluster.scale(1)

    def action(trial_id):
        append(tmp_path / "started", trial_id)
        time.sleep(0.3 if trial_id == 0 else 0)

    with (
        dask_client(tmp_path, n_workers=1, threads_per_worker=1, processes=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        replaced = thread.submit(replace_the_worker, client.cluster)
        history = ts.minimize(by_trial(action), "random", budget=4, workers=client).history
        replaced.result()
    assert len(history) == 4 and history.ok[-1]


SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

@dataclass
class Case:
    load: float

def helper(case):
    return Case(2 * case.load)

def simulate(design):
    context = multiprocessing.get_context("spawn") if design["spawn"] else None
    with ProcessPoolExecutor(1, context) as pool:
        return [case.load for case in pool.map(helper, [Case(1), Case(2)])]

if __name__ == "__main__":
    from pathlib import Path
    import torchsaea as ts
    from torchsaea.problems.trial import Trial
    from torchsaea.simulators.functions import NamedFunction
    from torchsaea.simulators.pools.pools import open_pool

    named = NamedFunction("model.py:simulate", Path(__file__).parent)
    with ProcessPoolExecutor(1) as executor:
        for fn, workers in [(simulate, 2), (simulate, executor), (named, 2)]:
            problem = ts.Problem(fn, variables={"spawn": ts.Integer(0, 1)}, objectives=["a", "b"])
            pool = open_pool(problem, workers, None, None)
            for spawn in (0, 1):
                pool.submit(Trial(spawn, problem.bounds[:, spawn], problem.space))
                while pool.running:
                    pool.wait()
                    for _, outcome in pool.finished():
                        print(outcome.error or outcome.values)
            pool.close()
"""


def test_the_function_may_map_a_helper_of_its_script_over_a_process_pool(tmp_path):
    (tmp_path / "model.py").write_text(SCRIPT)
    ran = subprocess.run([sys.executable, tmp_path / "model.py"], capture_output=True, text=True, timeout=120)
    assert ran.stdout.splitlines() == ["[2. 4.]"] * 6, ran.stderr
