"""What the page and status cost for 5,000 evaluations of 200 variables, each in a new process as a user runs it."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torchsaea as ts

COMMAND = (
    "import sys; from torchsaea.cli import app; app(sys.argv[1:], standalone_mode=False); print('torch' in sys.modules)"
)


def measured(*words: object) -> str:
    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, started = cpu(), time.perf_counter()
    done = subprocess.run([sys.executable, "-c", COMMAND, *map(str, words)], capture_output=True, text=True, check=True)
    wall = time.perf_counter() - started
    return f"{words[0]}: {cpu() - before:.1f} CPU s, {wall:.1f} s by the clock, torch loaded: {done.stdout.split()[-1]}"


if __name__ == "__main__":
    for n_obj in (3, 11):
        with tempfile.TemporaryDirectory() as folder:
            problem = ts.get_problem("dtlz2", n_obj, 200)
            result = ts.minimize(problem, "random", budget=5000, batch_size=500, path=folder)
            print(f"{n_obj} objectives. {result.message}", measured("status", folder), sep="\n")
            print(measured("report", folder), f"{Path(folder, 'report.html').stat().st_size / 1e6:.1f} MB", sep="\n")
