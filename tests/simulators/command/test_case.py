import os
import pickle
import random
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.simulators.command import case, case_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the simulators are shell scripts")

X = np.array([1.5])


@pytest.fixture
def original(tmp_path):
    (tmp_path / "case").mkdir()
    return tmp_path / "case"


@pytest.fixture
def command(tmp_path, original):
    def make(files=(), words=("./Allrun",), **options):
        for name, content in {"Allrun": '#!/bin/sh\ncd "${0%/*}"\necho f = {{t}}\n', **dict(files)}.items():
            (original / name).parent.mkdir(parents=True, exist_ok=True)
            (original / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (original / "Allrun").chmod(0o755)
        settings = {"case": "case", "here": tmp_path, "folder": tmp_path / "designs"} | options
        return ts.Command(words, variables={"t": ts.Real(0, 2)}, objectives=["f"], **settings)

    return make


@pytest.fixture
def copy(tmp_path):
    """Writes a design's inputs, and runs nothing."""

    def write(problem, name="copy"):
        (tmp_path / name).mkdir()
        problem.write_inputs(X, 0, tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture(params=["in memory", "on disk"])
def either_place(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr(case, "HELD_BYTES", 0)


def test_a_case_runs_in_its_own_copy(command, original, tmp_path):
    (tmp_path / "Allrun").write_text("#!/bin/sh\necho f = 0\n")
    (tmp_path / "Allrun").chmod(0o755)
    script = '#!/bin/sh\ncd "${0%/*}"\ntouch made\ncat system/deep/dict\n'
    problem = command({"Allrun": script, "system/deep/dict": "f = {{t}}\n"})
    assert pickle.loads(pickle.dumps(problem)).call(X, 0) == {"f": 1.5}
    assert (tmp_path / "designs/00000/made").exists()
    assert sorted(path.name for path in original.iterdir()) == ["Allrun", "system"]


@pytest.mark.parametrize(
    "words",
    [["Allrun"], ["case/Allrun"], ["{{here}}/case/Allrun"], ["sh", "{{here}}/case/Allrun"], ["sh", "case/run.sh"]],
)
def test_a_path_into_the_case_means_the_design_s_copy(command, words):
    assert command({"run.sh": "echo f = {{t}}"}, words).call(X, 0) == {"f": 1.5}


def test_designs_in_threads_can_all_start_their_scripts(command):
    with ThreadPoolExecutor(4) as threads:
        history = ts.minimize(command(), "random", budget=8, workers=threads).history
    np.testing.assert_array_equal(history.F, history.X)


@pytest.mark.usefixtures("either_place")
def test_all_but_the_placeholders_survives_the_copy(command, original, copy):
    text = "\ufeff20 °C {a} {{1, 2}} {{a, b}} ${t}\r\n{{ t :6.2f}}\r{{id}}\n\x1a"
    filled = "\ufeff20 °C {a} {{1, 2}} {{a, b}} ${t}\r\n  1.50\r0\n\x1a"
    encodings = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-be", "cp1252", "shift_jis"]
    texts = {name: text.encode(name, "ignore") for name in encodings}
    binaries = {
        "field": b"format binary; {{x}}\n" + np.arange(9.0).tobytes(),
        "noise": b"a\0" + random.Random(0).randbytes(999) + "{{t}}".encode("utf-16-le"),
        "nothing": b"",
        ".hidden/with space é": b"{{}}",
    }
    command(texts | binaries | {".git/HEAD": "{{branch}}"})
    (original / "empty/too").mkdir(parents=True)
    (original / "field").chmod(0o550)
    os.utime(original / "field", (1e9, 1e9))
    folder = copy(command())
    for name in encodings:
        assert (folder / name).read_bytes() == filled.encode(name, "ignore")
    for name, content in binaries.items():
        assert (folder / name).read_bytes() == content
    assert (folder / "field").stat().st_mode & 0o777 == 0o750
    assert (folder / "field").stat().st_mtime == 1e9
    assert not os.access(folder / "utf-8", os.X_OK)
    assert (folder / "empty/too").is_dir()
    assert not (folder / ".git").exists()


def test_a_placeholder_in_a_binary_file_stays_with_a_warning(command, copy):
    with pytest.warns(UserWarning, match=r"deck has control characters.*\{\{t\}\} in it is not filled"):
        problem = command({"deck": b"thickness {{t}}\n\0"})
    assert (copy(problem) / "deck").read_bytes() == b"thickness {{t}}\n\0"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_size_of_the_blocks_does_not_matter(command, copy, monkeypatch, encoding):
    rng = random.Random(0)
    for size in range(1, 12):
        monkeypatch.setattr(case_file, "BLOCK_SIZE", size)
        text = "".join(rng.choices(["{{t}}", "{", "}", "{{", "é,", "\r\n", "1"], k=60))
        folder = copy(command({"deck": text.encode(encoding)}), str(size))
        assert (folder / "deck").read_bytes() == text.replace("{{t}}", "1.5").encode(encoding)


def test_large_files_are_not_held_in_memory(command, original, copy):
    mesh = b"(0.125 0.25 0.5)\n" * 1_000_000
    command({"mesh": mesh, "deck": mesh + b"{{t}}"})
    tracemalloc.start()
    try:
        problem = command()
        folder = copy(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(mesh) / 2
    assert len(pickle.dumps(problem)) < 100_000
    assert (folder / "mesh").read_bytes() == mesh
    assert (folder / "deck").read_bytes() == mesh + b"1.5"


def test_no_link_in_a_copy_leads_out_of_it(command, original, copy, tmp_path):
    command({"0.orig/U": "{{t}}", "../common/dict": "{{t}}", "../mesh": "mesh"})
    links = {"0": "0.orig", "whole": original / "0.orig/U", "latest": "100/U", "system": "../common", "mesh": "../mesh"}
    for name, target in links.items():
        (original / name).symlink_to(target)
    folder = copy(command())
    found = {path.name: os.readlink(path) for path in folder.rglob("*") if path.is_symlink()}
    assert found == {"0": "0.orig", "whole": "0.orig/U", "latest": "100/U"}
    assert [(folder / name).read_text() for name in ("0/U", "system/dict", "mesh")] == ["1.5", "1.5", "mesh"]


@pytest.mark.parametrize(("target", "cause"), [("..", "holds the link itself"), ("../absent", "does not exist")])
def test_a_link_that_cannot_be_copied_is_refused(command, original, target, cause):
    (original / "link").symlink_to(target)
    with pytest.raises(ts.InputError, match=f"link link leads to .*{cause}"):
        command()


def test_a_template_replaces_the_case_s_file(command, original, tmp_path):
    (tmp_path / "script").write_text("#!/bin/sh\necho f = {{t}}0e1\n")
    (original / "link").symlink_to("deck")
    problem = command({"deck": "deck"}, templates={"Allrun": "script", "link": "script"})
    assert problem.call(X, 0) == {"f": 15}
    assert (tmp_path / "designs/00000/deck").read_text() == "deck"


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({}, {"case": "absent"}, "absent does not exist"),
        ({}, {"case": "case/Allrun"}, "is a file"),
        ({}, {"case": ""}, "name of a folder"),
        ({}, {"case": ["case"]}, "name of a folder"),
        ({}, {"folder": "case/results"}, "holds the designs' folder"),
        ({}, {"words": ["./allrun"]}, "The case has no such file"),
        ({"run": "#!/bin/sh\n"}, {"words": ["./run"]}, "case/run is not executable"),
        ({"Allrun": "#!/bin/sh\r\necho 1\r\n"}, {}, "Allrun was saved with Windows line ends"),
        ({"Allrun": "\ufeff#!/bin/sh\necho 1\n"}, {}, "Allrun starts with a byte order mark"),
        ({"system/dict": "\n\n{{tt}}"}, {}, "line 3 of system/dict.*Did you mean 't'"),
        ({"dict": "{{t * 2}}"}, {}, "Unknown placeholder 't . 2'"),
        ({"dict": "{{t:s}}"}, {}, "line 1 of dict.*does not suit t"),
        ({"Design.json": "{}"}, {}, "has Design.json.*another use"),
        ({"ended.json": "{}"}, {}, "has ended.json.*another use"),
        ({"stdout.txt/a": ""}, {}, "has stdout.txt.*another use"),
        ({"out": "f = 0"}, {"answer": "out"}, "already has out"),
        ({"log.solver": "converged"}, {"logs": "log.*"}, "already has log.solver"),
        ({"post/0/f.dat": "0"}, {"outputs": {"f": {"file": "**/f*.dat"}}}, "already has post/0/f.dat"),
        ({}, {"templates": {"f.dat": "case/Allrun"}, "answer": "*.dat"}, "cannot be called f.dat"),
        ({"system/a": ""}, {"templates": {"system": "case/Allrun"}}, "system is a folder in the case"),
        ({}, {"templates": {"Allrun/a": "case/Allrun"}}, "Allrun is not a folder in the case"),
        ({}, {"logs": "../*.log"}, "within the design's folder"),
        ({}, {"keep": ["a/../.."]}, "within the design's folder"),
        ({}, {"keep": ["/tmp"]}, "within the design's folder"),
        ({}, {"keep": True}, "within the design's folder"),
    ],
)
def test_mistakes_are_refused_before_any_evaluation(command, tmp_path, monkeypatch, files, options, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ts.InputError, match=cause):
        command(files, **options)


def test_a_pipe_in_the_case_is_refused(command, original):
    os.mkfifo(original / "pipe")
    with pytest.raises(ts.InputError, match="pipe is neither a file nor a folder"):
        command()


@pytest.mark.parametrize("path", ["case", "case/runs/a", "alias/run", "common/run"])
def test_a_case_that_holds_the_run_folder_is_refused(command, original, tmp_path, path):
    (tmp_path / "alias").symlink_to("case")
    (tmp_path / "common").mkdir()
    (original / "system").symlink_to("../common")
    with pytest.raises(ts.InputError, match="holds the run folder"):
        ts.minimize(command(), "random", budget=1, path=tmp_path / path)
    assert not list(tmp_path.rglob("journal.jsonl"))


def test_an_edit_of_a_small_file_counts_from_the_next_run_on(command, original, tmp_path):
    problem = command({"Allrun": "#!/bin/sh\ncat answer\n", "answer": "f = 1\n"})
    (original / "answer").write_text("f = 2\n")
    ts.minimize(problem, "random", budget=1, path=tmp_path / "run")
    with pytest.warns(UserWarning, match="last run: answer in the case. Its 1 evaluation"):
        result = ts.minimize(command({"Allrun": "#!/bin/sh\ncat answer\n"}), "random", budget=2, path=tmp_path / "run")
    assert result.history.F.tolist() == [[1], [2]]


@pytest.mark.parametrize(("edit", "cause"), [("echo more >>", "was changed"), ("rm", "can no longer be read")])
def test_an_edit_of_a_large_file_stops_the_run_and_blames_no_design(command, tmp_path, monkeypatch, edit, cause):
    monkeypatch.setattr(case, "HELD_BYTES", 0)
    script = f"#!/bin/sh\necho f = 1\ncd {tmp_path}/case\nif [ $1 = 0 ]; then touch mesh; else {edit} mesh; fi\n"
    problem = command({"Allrun": script, "mesh": "mesh"}, ["./Allrun", "{{id}}"])
    with pytest.raises(OSError, match=f"Trial 2 is still pending.*mesh {cause}"):
        ts.minimize(problem, "random", budget=4, path=tmp_path / "run")
    assert ts.load(tmp_path / "run").history.ok.tolist() == [True, True]


def test_the_fingerprint_has_the_case_s_content_and_not_its_place(command, original, tmp_path):
    def changed(problem):
        parts = problem.fingerprint()
        return [name for name in first | parts if first.get(name) != parts.get(name)]

    first = command({"a/b": "1"}).fingerprint()
    assert changed(command({"a/b": "1"}, keep=[])) == []
    assert changed(command({"a/b": "2"})) == ["a/b in the case"]
    assert changed(command({"a/b": "1"}, succeed_on="done", logs="log")) == ["how its output is read"]
    (original / "a/b").chmod(0o755)
    assert changed(command()) == ["a/b in the case"]
    (original / "a/b").chmod(0o644)
    original.rename(tmp_path / "moved")
    assert changed(command(case="moved")) == []


def test_many_files_make_a_short_record(command):
    files = {f"mesh/{number}": "" for number in range(300)}
    parts = command(files).fingerprint()
    assert len(parts) < 10
    assert command(files | {"mesh/7": "7"}).fingerprint() != parts


def test_a_script_s_failure_quotes_its_latest_log(command):
    script = "#!/bin/sh\necho fine > log.mesh\ntouch -t 200001010000 log.mesh\necho 'Error: no licence' > log.a\nexit 1"
    with pytest.raises(ts.EvaluationError, match=r"exited with code 1\. log\.a ends with \(Error: no licence\)"):
        command({"Allrun": script}, logs="log.*").call(X, 0)
