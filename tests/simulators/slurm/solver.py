"""A stand-in for a slow solver, in a folder of its own, and the checks that every run of it must pass."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import torchsaea as ts
from tests.fakes import lines_of
from torchsaea.study.problem_file import read_config

# Its first iteration is wrong, and it exits with 0 when it is told to stop, as many solvers do.
SCRIPT = """
cd "${SLURM_SUBMIT_DIR:-.}"
test -e scratch && exit 9
touch scratch
echo "f = -1"
trap "exit 0" TERM
echo $1 $SLURM_JOB_ID >> "$3/started"
test -e "$3/greedy-$1" && "$4" -c "import time; held = b'x' * 250_000_000; time.sleep(30)"
for turn in $(seq 2000); do test -e "$3/hold" -o -e "$3/hold-$1" || break; sleep 0.1; done
echo "f = $2"
echo $1 >> "$3/solved"
"""
PROBLEM = """
[variables]
t = {{ low = 0, high = 1 }}
[objectives]
f = "min"
[simulator]
command = ["sh", "solver.sh", "{{{{id}}}}", "{{{{t}}}}", "{{{{here}}}}", "{{{{python}}}}"]
[outputs]
f = {{ take = "last" }}
[slurm]
options = {options}
[run]
algorithm = "random"
"""


class Solver:
    def __init__(self, folder, *options):
        self.folder = folder
        self.run = folder / "run"
        self.file = folder / "problem.toml"
        self.options = options
        folder.mkdir(exist_ok=True)
        (folder / "solver.sh").write_text(SCRIPT)
        self.file.write_text(PROBLEM.format(options=json.dumps(options)))

    @property
    def problem(self):
        return read_config(self.file).simulated_problem()

    @property
    def started(self):
        """The trial and the job's id of each start."""
        return [(int(line.split()[0]), line.split()[-1]) for line in lines_of(self.folder / "started")]

    @property
    def solved(self):
        return sorted(map(int, lines_of(self.folder / "solved")))

    def hold(self, trial=None):
        """The evaluations, or that of one trial, stay at their first iteration until they are released."""
        (self.folder / ("hold" if trial is None else f"hold-{trial}")).touch()

    def release(self):
        for path in self.folder.glob("hold*"):
            path.unlink()

    def minimize(self, budget, jobs=None, **settings):
        settings = {"workers": ts.Slurm(jobs or budget, self.options)} | settings
        return ts.minimize(self.problem, "random", budget=budget, path=self.run, **settings).history

    @contextmanager
    def meanwhile(self, action):
        """Do this beside the run. The solver is released afterwards, even if the action fails."""

        def act():
            try:
                action()
            finally:
                self.release()

        with ThreadPoolExecutor(1) as thread:
            done = thread.submit(act)
            yield
            done.result()

    def check_all_finished_once(self, budget):
        history = ts.load(self.run).history
        assert history.errors == [None] * budget
        assert history.F[:, 0].tolist() == history.X[:, 0].tolist()
        assert sorted(history.ids) == self.solved == list(range(budget))
        assert not list((self.run / "jobs").iterdir())


def slowly(condition, seconds=90):
    """Like `eventually`, for a condition that starts a program."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if condition():
            return True
        time.sleep(0.1)
    return False
