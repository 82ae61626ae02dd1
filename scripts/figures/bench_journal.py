"""What a run folder costs: the time an evaluation beyond the disk's sync, and the time to reopen."""

import argparse
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import torchsaea as ts
from torchsaea.storage.journal import Journal
from torchsaea.study.checkpoint import Checkpoints

PROBLEM = ts.get_problem("maf1", n_obj=3, n_var=50)


class Stopwatch:
    """The time spent in some functions. Timing them alone keeps out the noise of model fitting."""

    def __init__(self, stack: ExitStack, *targets: tuple[Any, str]) -> None:
        self.seconds = 0.0
        for owner, name in targets:
            stack.enter_context(patch.object(owner, name, self._timed(getattr(owner, name))))

    def _timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = perf_counter()
            result = function(*arguments)
            self.seconds += perf_counter() - started
            return result

        return call


def advance(study: ts.Study, count: int) -> None:
    for _ in range(count):
        (trial,) = study.ask()
        study.tell(trial, PROBLEM.evaluate(trial.x))


def journalling(algorithm: str, folder: Path, count: int) -> tuple[float, float]:
    """Milliseconds an evaluation beyond the sync and in it, once the first design is done."""
    with ts.Study(PROBLEM, algorithm, path=folder) as study, ExitStack() as stack:
        advance(study, study.algorithm.n_initial)
        disk = Stopwatch(
            stack, (Journal, "commit"), (Journal, "reserve"), (Checkpoints, "save"), (Checkpoints, "prune")
        )
        sync = Stopwatch(stack, (os, "fsync"))
        advance(study, count)
    return 1000 * (disk.seconds - sync.seconds) / count, 1000 * sync.seconds / count


def reopening(algorithm: str, folder: Path, count: int) -> float:
    """Seconds to open a run of `count` evaluations, the last of which are the algorithm's own."""
    with ts.Study(PROBLEM, "random", path=folder) as study:
        advance(study, count - 2)
    with warnings.catch_warnings(action="ignore"), ts.Study(PROBLEM, algorithm, path=folder) as study:
        advance(study, 2)
    started = perf_counter()
    ts.Study(PROBLEM, algorithm, path=folder).close()
    return perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=["asf-de", "auto"])
    parser.add_argument("--steps", type=int, default=100, help="evaluations that are timed")
    parser.add_argument("--length", type=int, default=5000, help="evaluations in the run that is reopened")
    parser.add_argument("--folder", help="where to write [default: the temporary folder]")
    given = parser.parse_args()
    print(f"{PROBLEM}. Targets: under 5 ms beyond the sync, and under 2 s to reopen 5,000 evaluations.")
    for algorithm in given.algorithms:
        with tempfile.TemporaryDirectory(dir=given.folder) as folder:
            beyond, sync = journalling(algorithm, Path(folder, "short"), given.steps)
            seconds = reopening(algorithm, Path(folder, "long"), given.length)
        print(
            f"{algorithm}: {beyond:.2f} ms an evaluation beyond {sync:.2f} ms of sync; "
            f"{given.length:,} evaluations reopen in {seconds:.2f} s"
        )


if __name__ == "__main__":
    main()
