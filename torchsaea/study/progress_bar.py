"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from torchsaea.problems.trial import Trial
from torchsaea.simulators.attempts import Outcome
from torchsaea.study.study import Study

FAILURES_SHOWN = 5


@contextmanager
def progress_bar(study: Study) -> Iterator[Callable[[Trial, Outcome], None]]:
    """A bar on standard error, and the function that moves it on. The first failures are shown above it."""
    history = study.result().history
    earlier = failed = int((~history.ok & (history.ids >= 0)).sum())
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "evaluations, {task.fields[failed]} failed,",
        progress.TimeElapsedColumn(),
        "gone,",
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        refresh_per_second=4,
        # Evaluations can be hours apart.
        speed_estimate_period=7 * 24 * 3600,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task("", total=study.budget, completed=study.spent, failed=failed)

    def advance(trial: Trial, outcome: Outcome) -> None:
        nonlocal failed
        if outcome.values is None:
            failed += 1
            if failed - earlier <= FAILURES_SHOWN:
                bar.console.out(f"Trial {trial.id} failed: {outcome.error}", highlight=False)
        bar.update(task, completed=study.spent, failed=failed)

    with bar:
        yield advance
