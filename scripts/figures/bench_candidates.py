"""What the longest list costs: an ask with 100,000 candidates of 20 columns and 100 results, in a new process.

The same with 100,000 options of 20 properties, beside two other variables. The CPU time of `torchsaea ask` includes
loading Python, torch and the run folder. The memory is the process's peak. It needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchsaea as ts

ROWS = 100_000
COLUMNS = 20
RESULTS = 100
TABLE = pd.DataFrame(np.random.default_rng(0).random((ROWS, COLUMNS))).add_prefix("c")


def problem_and_data(kind: str, n_obj: int) -> tuple[ts.Problem, pd.DataFrame]:
    known = TABLE[:RESULTS]
    results = {f"f{index + 1}": np.square(known - 0.2 - 0.3 * index).sum(axis=1) for index in range(n_obj)}
    if kind == "candidates":
        variables: dict[str, Any] = dict.fromkeys(TABLE.columns, ts.Real(0, 1))
        return ts.Problem(None, variables=variables, n_obj=n_obj, candidates=TABLE), known.assign(**results)
    variables = {"option": ts.Choice(TABLE), "a": ts.Real(0, 1), "b": ts.Real(0, 1)}
    data = pd.DataFrame({"option": known.index, "a": known.c0, "b": known.c1, **results})
    return ts.Problem(None, variables=variables, n_obj=n_obj), data


def command(folder: Path, n: int) -> tuple[float, float]:
    """Seconds of CPU, and megabytes."""
    words = [sys.executable, "-m", "torchsaea", "ask", str(folder), "-n", str(n)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(words)} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    print("kind, objectives, designs: seconds of study.ask; seconds and MB of torchsaea ask")
    for kind, n_obj, n in [("candidates", 1, 1), ("candidates", 2, 1), ("candidates", 3, 8), ("options", 2, 1)]:
        problem, data = problem_and_data(kind, n_obj)
        with tempfile.TemporaryDirectory() as folder:
            with ts.Study(problem, path=folder) as study:
                study.add(data)
                started = time.process_time()
                study.ask(n)
                asking = time.process_time() - started
            seconds, megabytes = command(Path(folder), n)
        print(f"{kind}, {n_obj}, {n}: {asking:.2f}; {seconds:.2f}, {megabytes:.0f}", flush=True)


if __name__ == "__main__":
    main()
