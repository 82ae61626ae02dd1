"""A run whose folder is moved, deleted or replaced while it is in use."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import torchsaea as ts
from torchsaea.common import files
from torchsaea.storage import journal
from torchsaea.study.proposer import Proposer

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows does not let a folder in use be moved")
BOX = ts.Problem(None, [(0, 1)] * 2, 2)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new_run():
    with ts.Study(BOX, "random", seed=1, path="run") as study:
        for trial in study.ask(20):
            study.tell(trial, trial.x)
    with open("run/.reserve", "w") as reserve:
        reserve.write("the new run's")


def contents(folder="run"):
    if not os.path.exists(folder):
        return None
    return {entry.name: entry.is_file() and files.read_bytes(entry.path) for entry in os.scandir(folder)}


def move():
    shutil.move("run", "moved")


def delete():
    shutil.rmtree("run")


def empty():
    for entry in os.scandir("run"):
        os.unlink(entry)


def restore_a_copy():
    shutil.copy("run/journal.jsonl", "copy")
    os.replace("copy", "run/journal.jsonl")


def let_a_second_writer_in():
    os.unlink("run/.lock")
    with ts.Study(BOX, "random", path="run") as study:
        study.add([[0.5, 0.5]], [[1, 2]])


EVENTS = {
    "moved": ([move], "was moved to .*moved"),
    "moved and replaced": ([move, new_run], "was moved to .*moved"),
    "deleted": ([delete], "was deleted"),
    "deleted and replaced": ([delete, new_run], "was replaced"),
    "emptied and replaced": ([empty, new_run], "was replaced"),
    "restored": ([restore_a_copy], "was replaced"),
    "written by another": ([let_a_second_writer_in], "changed by something else"),
}


class Event:
    def __init__(self, name):
        self.steps, self.cause = EVENTS[name]
        self.keeps_journal = move in self.steps

    def happen(self):
        for step in self.steps:
            step()
        self.left = contents()


@pytest.fixture(params=EVENTS)
def event(request):
    event = Event(request.param)
    yield event
    assert contents() == event.left


def test_a_study_stops_and_touches_only_its_own_journal(event):
    with ts.Study(BOX, "random", path="run") as study:
        first, second = study.ask(2)
        event.happen()
        for action in (lambda: study.tell(first, [3, 4]), study.ask, lambda: study.enqueue([0, 0])):
            with pytest.raises(OSError, match=event.cause):
                action()
    assert study.result().path is None
    if event.keeps_journal:
        with ts.Study(BOX, "random", path="moved") as resumed:
            assert resumed.result().F.tolist() == [[3, 4]]
            assert [trial.id for trial in resumed.pending] == [second.id]


@pytest.mark.filterwarnings("ignore:While the run was using it")
@pytest.mark.parametrize("workers", [1, 3])
def test_minimize_saves_or_prints_every_result_under_way(event, workers):
    designs = []
    together = threading.Barrier(workers, event.happen, timeout=60)

    def fn(x):
        designs.append(x.tolist())
        together.wait()
        return x + 1

    with ThreadPoolExecutor(workers) as executor, pytest.raises(OSError, match=event.cause) as stop:
        ts.minimize(ts.Problem(fn, [(0, 1)] * 2, 2), "random", budget=9, path="run", workers=executor)
    notes = "\n".join(getattr(stop.value, "__notes__", []))
    assert len(designs) == workers and "disk space" not in notes
    if event.keeps_journal:
        assert sorted(ts.load("moved").history.X.tolist()) == sorted(designs) and not notes
    else:
        assert all(f"{x1!r}" in notes and f"not saved: {[x1 + 1, x2 + 1]}" in notes for x1, x2 in designs)


def test_a_design_is_not_blamed_for_the_missing_folder():
    with pytest.raises(OSError, match="was moved"):
        ts.minimize(ts.Problem(lambda x: move() or os.stat("run/mesh"), [(0, 1)], 1), "random", budget=9, path="run")
    assert len(ts.load("moved").history) == 0


def test_no_checkpoint_is_written_after_a_slow_proposal(event, monkeypatch):
    propose = Proposer.propose
    with ts.Study(BOX, "random", path="run") as study:
        study.ask()

        def slow(*arguments):
            monkeypatch.setattr(Proposer, "propose", propose)
            event.happen()
            return propose(*arguments)

        monkeypatch.setattr(Proposer, "propose", slow)
        with pytest.raises(OSError, match=event.cause):
            study.ask()


@pytest.mark.parametrize(("ending", "code"), [("return {'y': 7}", 1), ("raise KeyboardInterrupt", 130)])
def test_the_command_writes_no_tables_into_the_new_run(tmp_path, monkeypatch, ending, code):
    from torchsaea.cli import main

    new_run()
    shutil.move("run", "new")
    before = contents("new")
    name = f"swapper{code}"
    swap = "import os\ndef f(design):\n    os.rename('run', 'moved')\n    os.rename('new', 'run')\n    "
    (tmp_path / f"{name}.py").write_text(swap + ending)
    (tmp_path / "p.toml").write_text(
        f'[variables]\nx = {{ low = 0, high = 1 }}\n[objectives]\ny = "min"\n[simulator]\nfunction = "{name}:f"\n'
    )
    monkeypatch.setattr(
        "sys.argv", ["torchsaea", "run", "p.toml", "--algorithm", "random", "--budget", "3", "--out", "run"]
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == code and contents() == before


def test_a_report_is_not_written_into_another_run():
    from torchsaea.report.folder import report_of, write

    with ts.Study(BOX, "random", path="run") as study:
        study.tell(study.ask()[0], [1, 2])
        report = report_of(folder := study.path, {})
        check = journal.same_run(folder)
        study.tell(study.ask()[0], [2, 1])
    check()
    move()
    new_run()
    before = contents()
    with pytest.raises(OSError, match="no longer holds"):
        write(report, folder)
    assert contents() == before


def test_a_folder_is_followed_and_never_mistaken(tmp_path):
    os.mkdir("run")
    with files.following(tmp_path / "run") as present:
        move()
        os.mkdir("run")
        assert present() == tmp_path / "moved"
        os.rmdir("moved")
        with pytest.raises(OSError, match="moved or deleted"):
            present()
