import contextlib
import errno
import itertools
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.fakes import QUICK, bowl, problem_of
from torchsaea.storage.journal import Journal


def on_call(number, action):
    """The bowl, which first runs `action` on its call `number`, counted from 0."""
    calls = itertools.count()

    def fn(x):
        if next(calls) == number:
            action()
        return bowl(x)

    return problem_of(fn)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def disk_full(*args, **kwargs):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"budget": 0}, "budget"),
        ({"batch_size": 1.5}, "batch_size"),
        ({"retries": -1}, "retries"),
        ({"workers": 0}, "workers"),
        ({"workers": "4"}, "workers"),
        ({"workers": ThreadPoolExecutor}, "workers"),
        ({"in_flight": 2}, "goes with an executor"),
        ({"workers": ThreadPoolExecutor(1), "in_flight": 0}, "in_flight"),
        ({"workers": ThreadPoolExecutor(1), "timeout": 1}, "your own executor"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": float("nan")}, "timeout"),
        ({"timeout": "1h"}, "timeout"),
        ({"algorithm": "asf"}, "asf-de"),
        ({"device": "abacus"}, "abacus"),
        ({"data": "no-such-table.csv"}, "no-such-table.csv"),
        ({"problem": problem_of(None)}, "no function"),
        ({"path": 3}, "path"),
    ],
)
def test_bad_arguments_leave_no_folder(tmp_path, arguments, cause):
    valid = {"problem": problem_of(), "algorithm": "random", "budget": 5, "path": tmp_path / "run"}
    with pytest.raises(ts.InputError, match=cause):
        ts.minimize(**valid | arguments)
    assert not list(tmp_path.iterdir())


def test_a_failure_is_recorded_with_its_place_and_retried():
    history = ts.minimize(on_call(4, lambda: 1 / 0), QUICK, budget=12, retries=1).history
    assert history.ids.tolist() == [0, 1, 2, 3, 4, 4, 5, 6, 7, 8, 9, 10]
    assert np.flatnonzero(~history.ok).tolist() == [4]
    assert "ZeroDivisionError" in history.errors[4] and __file__ in history.errors[4]


def test_a_hopeless_run_stops_with_the_first_error():
    with pytest.raises(ts.EvaluationError, match="first error: KeyError: 'licence'") as stop:
        ts.minimize(problem_of(lambda x: {}["licence"]), QUICK, budget=500)
    assert len(stop.value.result.history) == 20


def test_a_result_of_the_wrong_form_stops_at_once():
    with pytest.raises(ts.InputError, match="3 values, but needs 2") as stop:
        ts.minimize(problem_of(lambda x: x), QUICK, budget=50)
    assert len(stop.value.result.history) == 0


def test_earlier_data_is_outside_the_budget_and_added_once(tmp_path):
    table = pd.DataFrame([[0.1, 0.2, 0.3, 1, 2]], columns=["x1", "x2", "x3", "f1", "f2"])
    for _ in range(2):
        result = ts.minimize(problem_of(), QUICK, budget=10, data=table, path=tmp_path / "run")
    assert result.history.ids.tolist() == [-1, *range(10)]


@pytest.mark.parametrize("batch_size", [1, 3])
def test_ctrl_c_says_how_to_resume_and_changes_nothing(tmp_path, batch_size):
    settings = {"algorithm": QUICK, "budget": 20, "batch_size": batch_size}
    with pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(on_call(13, ctrl_c), path=tmp_path, **settings)
    assert "13 of 20" in stop.value.__notes__[0] and "resume" in stop.value.__notes__[0]
    resumed = ts.minimize(problem_of(), path=tmp_path, **settings)
    np.testing.assert_array_equal(resumed.history.X, ts.minimize(problem_of(), **settings).history.X)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_function_cannot_swallow_ctrl_c():
    def swallow():
        with contextlib.suppress(KeyboardInterrupt):
            ctrl_c()
        raise RuntimeError("solver aborted")

    with pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(on_call(5, swallow), "random", budget=20)
    assert stop.value.result.history.ok.tolist() == [True] * 5


def test_ctrl_c_waits_for_a_result_to_be_recorded(monkeypatch):
    record = ts.Study.record
    monkeypatch.setattr(ts.Study, "record", lambda *args: ctrl_c() or record(*args))
    with pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(problem_of(), "random", budget=20)
    assert len(stop.value.result.history) == 1


def test_it_runs_outside_the_main_thread():
    with ThreadPoolExecutor(1) as thread:
        assert len(thread.submit(ts.minimize, problem_of(), "random", budget=5).result().history) == 5


def test_a_result_that_cannot_be_saved_is_in_the_error(tmp_path, monkeypatch):
    problem = on_call(3, lambda: monkeypatch.setattr(Journal, "commit", disk_full))
    with pytest.raises(OSError, match="No space") as stop:
        ts.minimize(problem, "random", budget=8, path=tmp_path)
    monkeypatch.undo()
    history = ts.minimize(problem, "random", budget=8, path=tmp_path).history
    assert history.ids.tolist() == list(range(8))
    assert stop.value.__notes__[0].endswith(f"trial 3 was not saved: {history.F[3].tolist()}")
    assert "same command" in stop.value.__notes__[1]


def test_a_design_is_not_blamed_for_a_full_disk(tmp_path, monkeypatch):
    problem = on_call(3, lambda: monkeypatch.setattr(tempfile, "TemporaryFile", disk_full) or disk_full())
    with pytest.raises(OSError, match="No space"):
        ts.minimize(problem, "random", budget=8, path=tmp_path)
    assert ts.minimize(problem, "random", budget=8, path=tmp_path).history.ok.tolist() == [True] * 8


def test_warnings_point_at_the_caller(tmp_path):
    with pytest.warns(UserWarning) as caught:
        ts.minimize(problem_of(), QUICK, budget=3, path=tmp_path)
        ts.minimize(problem_of(), "random", budget=4, path=tmp_path)
    assert "No model was used" in str(caught[0].message) and "random" in str(caught[1].message)
    assert {warning.filename for warning in caught} == {__file__}


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    ts.minimize(problem_of(), "random", budget=6)
    assert capsys.readouterr() == ("", "")
    ts.minimize(on_call(2, lambda: {}["[/mesh]"]), "random", budget=6, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "6/6" in err and "1 failed" in err and "Trial 2 failed: KeyError: '[/mesh]'" in err


def test_a_function_can_report_an_error_as_a_program_does():
    def fn(p):
        return {"error": "mesh"} if p["t"] < 0.5 else {"a": p["t"], "b": 1, "error": "a note beside the results"}

    problem = ts.Problem(fn, variables={"t": ts.Real(0, 1)}, objectives=["a", "b"])
    history = ts.minimize(problem, "random", budget=8).history
    assert np.array_equal(history.ok, history.X[:, 0] >= 0.5)
    assert set(history.errors) == {None, "The function reported an error: mesh."}


def test_a_failure_names_the_users_line_and_not_the_librarys():
    problem = ts.Problem(lambda x: np.linalg.inv(np.zeros((2, 2))), [(0, 1)], 2)
    with pytest.raises(ts.EvaluationError, match=r"Singular matrix \(.*test_minimize\.py, line"):
        ts.minimize(problem, budget=2)


def test_a_test_problem_evaluates_a_batch_as_it_does_each_design():
    problem = ts.get_problem("maf1", 3, 6, rotate=1)
    plain = ts.Problem(problem.call, problem.bounds, 3)
    together, singly = (ts.minimize(one, "moead:population=12", budget=30, batch_size=6) for one in (problem, plain))
    assert np.array_equal(together.history.F, singly.history.F)
