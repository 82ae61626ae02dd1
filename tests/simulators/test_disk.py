import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import torchsaea as ts
from torchsaea.simulators import disk

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are set in Linux's ways")

# Like a C program, it takes no notice of a failed write. Its last line is 0 0.
SOLVER = "trap '' XFSZ; seq -f '%07g 0000000' 30000 -1 0 {} 2>/dev/null; exit 0"
# It makes no run, and so need not load torch. The other tests show what a run does with this error.
EVALUATE = """
import sys, torchsaea as ts
problem = ts.Command(["sh", "-c", sys.argv[1]], variables={"t": ts.Real(0, 1)}, objectives=["a", "b"], folder="small")
try:
    problem.evaluate([[0.5]])
except OSError as error:
    print(type(error).__name__, error)
"""


def problem_of(script, **options):
    return ts.Command(["sh", "-c", script], variables={"t": ts.Real(0, 1)}, objectives=["a", "b"], **options)


@pytest.mark.parametrize(("redirection", "answer"), [("", "stdout.txt"), ("> out", "out")])
def test_a_file_at_the_size_limit_leaves_the_trial_pending(tmp_path, redirection, answer):
    import resource

    problem = problem_of(SOLVER.format(redirection), answer=answer)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (320_000, before[1]))
    try:
        with pytest.raises(OSError, match=f"Trial 0 is still pending: {answer} reached the file size limit") as caught:
            ts.minimize(problem, "random", budget=1, path=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert len(caught.value.result.history) == 0
    history = ts.minimize(problem, "random", budget=1, path=tmp_path).history
    assert history.ids.tolist() == [0] and history.F.tolist() == [[0, 0]]


def test_a_disk_that_fills_is_no_fault_of_the_design(tmp_path):
    (tmp_path / "small").mkdir()
    private = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=128k none small && exec "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    words = [*private, sys.executable, "-c", EVALUATE, SOLVER.format("")]
    said = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout
    assert said.startswith("NoRoom") and "No space left on device" in said


def test_room_that_comes_back_before_the_end_is_still_noticed(tmp_path, monkeypatch):
    def probe(folder):
        if (folder / "scratch").exists():
            (folder / "seen").touch()
            return OSError(errno.EDQUOT, "Disk quota exceeded")
        return None

    monkeypatch.setattr(disk, "probe_room", probe)
    monkeypatch.setattr(disk, "PROBE_BYTES", 2**70)
    script = "touch scratch; until [ -e seen ]; do sleep 0.01; done; rm scratch; echo 1 2"
    with pytest.raises(disk.NoRoom, match="quota"):
        problem_of(script, folder=tmp_path, timeout=30).evaluate([[0.5]])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("workers", [1, 2, ThreadPoolExecutor(2)])
def test_a_program_that_says_it_has_no_room_stops_the_run_wherever_it_runs(tmp_path, workers):
    problem = problem_of("case {{id}} in 0) echo 1 2;; *) seq 9 > /dev/full;; esac")
    with pytest.raises(OSError, match="No space left") as caught:
        ts.minimize(problem, "random", budget=4, workers=workers, path=tmp_path)
    assert caught.value.result.history.ok.tolist() == [True]


def test_a_function_that_has_no_room_stops_the_run():
    def simulate(x):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT), "mesh.dat")

    with pytest.raises(OSError, match=r"quota exceeded \(mesh.dat\)") as caught:
        ts.minimize(ts.Problem(simulate, [(0, 1)], 2), "random", budget=2)
    assert len(caught.value.result.history) == 0


def test_a_file_that_stops_at_the_end_of_a_block_is_not_read(tmp_path):
    with pytest.raises(ts.EvaluationError, match="stops within a line after exactly 8,192 bytes"):
        problem_of("yes '1 2345' | head -c 8192", folder=tmp_path).evaluate([[0.5]])
