"""The progress bar."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console, RenderableType
from rich.text import Text

from torchsaea.errors import printable
from torchsaea.problems.trial import Trial
from torchsaea.results.choosing import best_values
from torchsaea.results.result import Result
from torchsaea.simulators.attempts import Outcome
from torchsaea.study.study import Study

FAILURES_SHOWN = 5
# The share of the time that may go on finding the best values, which matters only if evaluations are quick.
LOOKING = 0.03


class _Bar(progress.Progress):
    """A bar with a line of text below it."""

    caption = ""

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self.caption:
            yield Text(self.caption)


@contextmanager
def progress_bar(study: Study) -> Iterator[Callable[[Trial, Outcome], None]]:
    """A bar on standard error, and the function that moves it on. The first failures are shown above it."""
    history = (result := study.result()).history
    earlier = failed = int((history.failed & (history.ids >= 0)).sum())
    bar = _Bar(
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
    bar.caption, next_look = _best(result), time.monotonic()

    def advance(trial: Trial, outcome: Outcome) -> None:
        nonlocal failed, next_look
        error = outcome.error
        if outcome.values is not None:
            error = error or study.problem.failures(trial.x[None], outcome.values[None]).get(0)
        if error or outcome.values is None:
            failed += 1
            if failed - earlier <= FAILURES_SHOWN:
                bar.console.out(printable(f"Trial {trial.id} failed: {error}"), highlight=False)
        elif (now := time.monotonic()) >= next_look:
            bar.caption = _best(study.result())
            next_look += (time.monotonic() - now) / LOOKING
        bar.update(task, completed=study.spent, failed=failed)

    with bar:
        yield advance
        bar.caption = _best(study.result())


def _best(result: Result) -> str:
    if not result.feasible:
        return "No feasible design yet." if result.history.counted.any() else ""
    best = ", ".join(f"{name} = {value:.5g}" for name, value in best_values(result.history).items())
    return f"Best so far: {best}" + (f"; {len(result.front):,} on the front" if result.problem.n_obj > 1 else "")
