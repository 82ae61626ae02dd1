"""What 500 batch jobs in flight cost the process that runs the search, while it waits for them.

    python scripts/figures/bench_jobs.py [SECONDS]

Shell scripts stand in for SLURM, and list every job as running. The CPU time includes theirs.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path

import torchsaea as ts

JOBS = 500
STAND_IN = {
    "sbatch": """
        test "$1" = --test-only && exit
        for word; do case "$word" in --chdir=*) folder="${word#--chdir=}";; esac; done
        printf '%-24s|%-24s|%-24s|%-200s|%-4096s\\n' $$ RUNNING N/A None "$folder" >> "$HERE/listing"
        echo $$
    """,
    "squeue": 'echo >> "$HERE/queries"; cat "$HERE/listing"',
    "scancel": "",
}


def cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def count_lines(path: Path) -> int:
    return path.read_bytes().count(b"\n") if path.exists() else 0


def measure(folder: Path, seconds: float) -> None:
    """Runs beside the search, and ends it with Ctrl-C."""
    start = cpu_seconds()
    while count_lines(folder / "listing") < JOBS:
        time.sleep(0.5)
    submitted = cpu_seconds()
    print(f"Submitting {JOBS} jobs: {submitted - start:.1f} s of CPU")
    time.sleep(seconds)
    share = (cpu_seconds() - submitted) / seconds
    print(f"Waiting for {seconds:g} s: {share:.2%} of a core, and {count_lines(folder / 'queries')} status queries")
    os.kill(os.getpid(), signal.SIGINT)


def main(seconds: float) -> None:
    minimize = ts.minimize  # This loads torch, which is not what is measured.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for program, text in STAND_IN.items():
            (folder / program).write_text(f"#!/bin/sh\n{text}\n")
            (folder / program).chmod(0o755)
        os.environ.update(HERE=name, PATH=f"{name}{os.pathsep}{os.environ['PATH']}")
        variables = {f"x{index}": ts.Real(0, 1) for index in range(10)}
        problem = ts.Command(["true"], variables=variables, objectives=["f", "g"])
        threading.Thread(target=measure, args=(folder, seconds), daemon=True).start()
        try:
            minimize(problem, "random", budget=2 * JOBS, workers=ts.Slurm(JOBS), path=folder / "run")
        except KeyboardInterrupt as stop:
            print(stop.__notes__[-1])


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 120)
