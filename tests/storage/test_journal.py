import errno
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.storage.journal import Journal

PROBLEM = ts.get_problem("dtlz2", n_obj=2, n_var=4)
ALGORITHM = "asf-de:population=6"


def advance(folder, count, seed=0):
    with ts.Study(PROBLEM, ALGORITHM, seed=seed, path=folder) as study:
        for _ in range(count):
            (trial,) = study.ask()
            study.tell(trial, PROBLEM.evaluate(trial.x))
        return study.result().history.X


@pytest.fixture(scope="module")
def uninterrupted():
    return advance(None, 12)


@pytest.fixture
def journal(tmp_path):
    advance(tmp_path, 3)
    return tmp_path / "journal.jsonl"


@pytest.mark.parametrize("tail", [b"", b"\0" * 500, b"\0\0\0\0.25]}\n"])
@pytest.mark.parametrize("kept", [0, 1, 40])
def test_a_torn_result_is_issued_again(journal, uninterrupted, kept, tail):
    *whole, last = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(whole) + last[:kept] + tail)
    assert len(ts.load(journal.parent).history) == 2
    advance(journal.parent, 2)
    assert np.array_equal(ts.load(journal.parent).history.X, uninterrupted[:4])


def test_a_result_that_lacks_only_its_line_end_is_kept(journal):
    journal.write_bytes(journal.read_bytes()[:-1])
    advance(journal.parent, 1)
    assert ts.load(journal.parent).history.ids.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("text", [b"", b'{"torch', b'{"torchsaea":"run","format":1,"pro', b"\0" * 99])
def test_a_torn_header_starts_afresh(tmp_path, text):
    (tmp_path / "journal.jsonl").write_bytes(text)
    advance(tmp_path, 1)
    assert len(ts.load(tmp_path).history) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format":4', b'"format":5', "format 5.*newer"),
        (b'"torchsaea":"run"', b'"op_code":0', "not a torchsaea journal"),
        (b'"tell","id":1', b'"tell","id":"1"', "Line 6 .*id cannot be"),
        (b'"tell","id":1', b'"fail","id":1', "Line 6 .*no error"),
        (b'"ask","id":1,"x":[', b'"ask","id":1,"x":[1,', "Line 5 .*4 finite numbers"),
        (b'"ask","id":1', b"\0\0\0", "Line 5 "),
    ],
)
def test_a_damaged_or_newer_journal_is_refused_and_left_alone(journal, old, new, message):
    journal.write_bytes(text := journal.read_bytes().replace(old, new))
    with pytest.raises(ts.InputError, match=message):
        advance(journal.parent, 1)
    assert journal.read_bytes() == text


@pytest.mark.parametrize("name", ["journal.jsonl", "evaluations.csv", "state-1.npz"])
def test_a_folder_with_somebody_elses_files_is_refused(tmp_path, name):
    (tmp_path / name).write_text("my notes")
    with pytest.raises(ts.InputError, match="not a"):
        advance(tmp_path, 1)
    assert (tmp_path / name).read_text() == "my notes"


def test_a_file_is_no_run_folder(journal):
    with pytest.raises(ts.InputError, match="cannot be a run folder"):
        advance(journal, 1)


def test_a_changed_problem_is_refused_with_the_difference(tmp_path):
    ts.Study(ts.Problem(None, [(0, 1)], 2), "random", path=tmp_path).close()
    with pytest.raises(ts.InputError, match=r"x1.*1\.0.* is now .*2\.0"):
        ts.Study(ts.Problem(None, [(0, 2)], 2), "random", path=tmp_path)
    with pytest.raises(ts.InputError, match=r"objective 'f3' is new.*--revise"):
        ts.Study(ts.Problem(None, [(0, 1)], 3), "random", path=tmp_path)


def test_a_misspelt_output_can_be_renamed_until_a_result_is_stored(tmp_path):
    def run(first, budget):
        variables = {"t": ts.Real(0, 1)}
        problem = ts.Problem(lambda p: {"mass": p["t"], "b": 1, "c": 2}, variables=variables, objectives=[first, "b"])
        return ts.minimize(problem, "random", budget=budget, path=tmp_path)

    with pytest.raises(ts.InputError, match=r"Trial 0: The result lacks weight"):
        run("weight", 3)
    asked = (tmp_path / "journal.jsonl").read_bytes().splitlines()[1:]
    assert run("mass", 3).history.ids.tolist() == [0, 1, 2]
    assert ts.load(tmp_path).problem.outputs == ["mass", "b"] and ts.load(tmp_path).history.ok.sum() == 3
    assert (tmp_path / "journal.jsonl").read_bytes().splitlines()[1 : 1 + len(asked)] == asked
    with pytest.raises(ts.InputError, match="another problem"):
        run("c", 4)


def test_there_is_one_writer_but_any_number_of_readers(journal):
    with ts.Study(PROBLEM, ALGORITHM, path=journal.parent) as study:
        with pytest.raises(ts.InputError, match="another writer"):
            advance(journal.parent, 1)
        assert len(ts.load(journal.parent).history) == 3
    with pytest.raises(ts.InputError, match="closed"):
        study.ask()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_forked_child_of_a_killed_writer_does_not_keep_the_lock(tmp_path):
    script = (
        "import os, pathlib, sys, torchsaea as ts; from torchsaea.storage.journal import Journal\n"
        "journal = Journal(pathlib.Path(sys.argv[1]), ts.Problem(None, [(0, 1)], 2))\n"
        "if not os.fork(): print(flush=True)\n"
        "sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    problem = ts.Problem(None, [(0, 1)], 2)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline()
        with pytest.raises(ts.InputError, match="another writer"):
            Journal(tmp_path, problem)
        writer.kill()
        writer.wait()
        Journal(tmp_path, problem).close()


def no_space(*arguments, **more):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_on_a_full_disk_results_under_way_are_kept_and_nothing_new_starts(tmp_path, monkeypatch):
    with ts.Study(PROBLEM, ALGORITHM, path=tmp_path) as study:
        trials = study.ask(2)
        monkeypatch.setattr(os, "fsync", lambda file: (tmp_path / ".reserve").exists() and no_space())
        monkeypatch.setattr(os, "urandom", no_space)
        with pytest.raises(OSError, match="No space"):
            study.ask()
        study.tell(trials[0], [1, 2])
        with pytest.raises(OSError, match="No space"):
            study.ask()
        study.tell(trials[1], [2, 1])
    assert ts.load(tmp_path).history.F.tolist() == [[1, 2], [2, 1]]


def interrupt(*arguments):
    raise KeyboardInterrupt


@pytest.mark.parametrize("fault", [no_space, interrupt])
def test_a_failed_write_changes_nothing_and_can_be_repeated(tmp_path, monkeypatch, uninterrupted, fault):
    def once_in_vain(action):
        before = (tmp_path / "journal.jsonl").read_bytes()
        with monkeypatch.context() as patch, pytest.raises((OSError, KeyboardInterrupt)):
            patch.setattr(os, "fsync", fault)
            action()
        assert (tmp_path / "journal.jsonl").read_bytes() == before
        return action()

    with ts.Study(PROBLEM, ALGORITHM, path=tmp_path) as study:
        for _ in range(12):
            (trial,) = once_in_vain(study.ask)
            once_in_vain(lambda trial=trial: study.tell(trial, PROBLEM.evaluate(trial.x)))
    assert np.array_equal(ts.load(tmp_path).history.X, uninterrupted)


def test_ctrl_c_during_a_write_waits_for_the_result_to_be_recorded(tmp_path, monkeypatch):
    with ts.Study(PROBLEM, ALGORITHM, path=tmp_path) as study:
        (trial,) = study.ask()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "fsync", lambda file: signal.raise_signal(signal.SIGINT))
            study.tell(trial, [1, 2])
        assert study.spent == len(ts.load(tmp_path).history) == 1
        assert study.ask()[0].id == 1


def test_a_journal_that_vanishes_is_not_written_without_its_header(journal):
    with ts.Study(PROBLEM, ALGORITHM, path=journal.parent) as study:
        (trial,) = study.ask()
        journal.unlink()
        with pytest.raises(OSError):
            study.tell(trial, [1, 2])
    assert not journal.exists()


def test_resuming_gives_the_same_history_and_repeats_no_fitting(tmp_path, uninterrupted):
    advance(tmp_path, 9)
    with ts.Study(PROBLEM, ALGORITHM, path=tmp_path) as study:
        assert study.algorithm.meter.fits == 0
    assert np.array_equal(advance(tmp_path, 3), uninterrupted)
    assert len(list(tmp_path.glob("state-*"))) == 1


def test_the_evaluations_alone_carry_on_whatever_became_of_the_checkpoint(tmp_path):
    advance(tmp_path / "run", 9)
    with ts.Study(PROBLEM, ALGORITHM, path=tmp_path / "other") as other:
        for _ in range(9):
            other.tell(trial := other.ask()[0], trial.x[:2])
    good, foreign = ((tmp_path / name / "state-9.npz").read_bytes() for name in ("run", "other"))
    histories = []
    for index, content in enumerate([None, b"", good[: len(good) // 2], foreign]):
        checkpoint = shutil.copytree(tmp_path / "run", tmp_path / str(index)) / "state-9.npz"
        checkpoint.unlink() if content is None else checkpoint.write_bytes(content)
        histories.append(advance(checkpoint.parent, 2))
    assert len(np.unique(histories[0], axis=0)) == 11
    assert all(np.array_equal(history, histories[0]) for history in histories)


def test_a_larger_budget_extends_a_finished_run(tmp_path, uninterrupted):
    for budget in (8, 8, 12):
        result = ts.minimize(PROBLEM, ALGORITHM, budget=budget, path=tmp_path)
        assert np.array_equal(result.history.X, uninterrupted[:budget])


@pytest.mark.skipif(os.name != "posix", reason="needs fcntl")
def test_on_macos_a_result_is_flushed_from_the_drives_cache(tmp_path, monkeypatch):
    calls = []
    with ts.Study(ts.Problem(None, [(0, 1)], 1), "random", path=tmp_path) as study, monkeypatch.context() as patch:
        trial = study.ask()[0]
        patch.setattr("sys.platform", "darwin")
        patch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
        patch.setattr("fcntl.fcntl", lambda descriptor, command: calls.append(command))
        study.tell(trial, [1])
    assert calls == [51]
