"""The progress bar."""

import html
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress
from rich.console import Console, RenderableType
from rich.text import Text

from torchsaea.common.errors import printable
from torchsaea.problems.trial import Trial
from torchsaea.results.choosing import best_values
from torchsaea.results.result import Result
from torchsaea.simulators.attempts import Outcome
from torchsaea.study.study import Study

FAILURES_SHOWN = 5
REFRESHES = 4  # a second
# The share of the time that may go on finding the best values, which matters only if evaluations are quick.
LOOKING = 0.03


class _TerminalBar(progress.Progress):
    """A bar with a line of text below it."""

    caption = ""

    def __init__(self, total: int | None, spent: int, failed: int) -> None:
        super().__init__(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "evaluations, {task.fields[failed]} failed,",
            progress.TimeElapsedColumn(),
            "gone,",
            progress.TimeRemainingColumn(),
            "left",
            console=Console(stderr=True),
            refresh_per_second=REFRESHES,
            # Evaluations can be hours apart.
            speed_estimate_period=7 * 24 * 3600,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self.add_task("", total=total, completed=spent, failed=failed)

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self.caption:
            yield Text(self.caption)

    def move(self, spent: int, failed: int) -> None:
        self.update(self._task, completed=spent, failed=failed)

    def say(self, text: str) -> None:
        self.console.out(text, highlight=False)


class _NotebookBar:
    """The same as HTML that is updated in place. Rich's own would need ipywidgets."""

    caption = ""

    def __init__(self, total: int | None, spent: int, failed: int) -> None:
        self._total = total
        self._first = spent
        self._counts = spent, failed
        self._started = self._shown = time.monotonic()

    def __enter__(self) -> None:
        from IPython.display import display

        self._handle = display(self._content(), raw=True, display_id=True)

    def __exit__(self, *exception: object) -> None:
        self._handle.update(self._content(), raw=True)

    def move(self, spent: int, failed: int) -> None:
        self._counts = spent, failed
        if time.monotonic() - self._shown >= 1 / REFRESHES:
            self._handle.update(self._content(), raw=True)
            self._shown = time.monotonic()

    def say(self, text: str) -> None:
        print(text, file=sys.stderr)

    def _content(self) -> dict[str, str]:
        spent, failed = self._counts
        gone = time.monotonic() - self._started
        text = f"{spent}/{self._total or '?'} evaluations, {failed} failed, {timedelta(seconds=round(gone))} gone"
        if self._total and self._first < spent < self._total:
            text += f", {timedelta(seconds=round(gone * (self._total - spent) / (spent - self._first)))} left"
        bar = f'<progress value="{spent}" max="{self._total}"></progress>' if self._total else "<progress></progress>"
        lines = f"{bar} {text}<br>{html.escape(self.caption)}"
        return {
            "text/plain": f"{text}\n{self.caption}".strip(),
            "text/html": f'<div class="tex2jax_ignore mathjax_ignore">{lines}</div>',
        }


@contextmanager
def progress_bar(study: Study) -> Iterator[Callable[[Trial, Outcome], None]]:
    """A bar on standard error or in a notebook, and the function that moves it on. The first failures are shown too."""
    history = (result := study.result()).history
    earlier = failed = int((history.failed & (history.ids >= 0)).sum())
    bar = (_NotebookBar if Console().is_jupyter else _TerminalBar)(study.budget, study.spent, failed)
    bar.caption, next_look = _best(result), time.monotonic()

    def advance(trial: Trial, outcome: Outcome) -> None:
        nonlocal failed, next_look
        error = outcome.error
        if outcome.values is not None:
            error = error or study.problem.failures(trial.x[None], outcome.values[None]).get(0)
        if error or outcome.values is None:
            failed += 1
            if failed - earlier <= FAILURES_SHOWN:
                bar.say(printable(f"Trial {trial.id} failed: {error}"))
        elif (now := time.monotonic()) >= next_look:
            bar.caption = _best(study.result())
            next_look += (time.monotonic() - now) / LOOKING
        bar.move(study.spent, failed)

    with bar:
        yield advance
        bar.caption = _best(study.result())


def _best(result: Result) -> str:
    if not result.feasible:
        return "No feasible design yet." if result.history.counted.any() else ""
    best = ", ".join(f"{name} = {value:.5g}" for name, value in best_values(result.history).items())
    return f"Best so far: {best}" + (f"; {len(result.front):,} on the front" if result.problem.n_obj > 1 else "")
