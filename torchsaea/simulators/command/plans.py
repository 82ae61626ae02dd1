"""What is run for one design, as plain data, so that a batch job can run it with no `Command` at hand."""

from pathlib import Path
from time import perf_counter

from pydantic import BaseModel

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.simulators import disk
from torchsaea.simulators.command.endings import Ending
from torchsaea.simulators.command.steps import Interrupted, Launch
from torchsaea.simulators.reading.complaints import last_words
from torchsaea.simulators.reading.failures import check_fail_on
from torchsaea.simulators.reading.files import matching
from torchsaea.simulators.reading.patterns import Pattern


class Plan(BaseModel):
    """The steps of one evaluation, with their placeholders filled."""

    key: str
    steps: list[Launch]
    # For all the steps together.
    timeout: float | None
    # A match in a step's logs keeps the later steps from starting.
    fail_on: list[str]
    # The names, or patterns, of the logs that the programs write by themselves.
    logs: list[str] = []
    # The names, or patterns, of the files that the results are read from.
    files: list[str]

    def run(self, folder: Path, job: str | None = None) -> Ending:
        """Run the steps in a folder that has their inputs, and record there how they ended."""
        seconds: dict[str, float] = {}
        try:
            self._run_steps(folder, seconds)
        except (EvaluationError, InputError) as error:
            ending = Ending.of_error(self.key, error)
            ending.interrupted = isinstance(error, Interrupted)
        else:
            names = [name for pattern in self.files for name in matching(folder, pattern)]
            ending = Ending(key=self.key, sizes={name: (folder / name).stat().st_size for name in names})
        ending.seconds = seconds
        ending.job = job
        ending.write(folder)
        return ending

    def _run_steps(self, folder: Path, seconds: dict[str, float]) -> None:
        """`seconds` gets the time of each step that starts, even if it fails."""
        for step in self.steps:
            started = perf_counter()
            try:
                with disk.watching(folder, folder / step.stderr):
                    step.run(folder, self.timeout, sum(seconds.values()))
            except EvaluationError as error:
                raise type(error)(f"{error}{self._last_words_of_logs(folder)}") from None
            finally:
                seconds[step.name] = perf_counter() - started
            if step is not self.steps[-1]:
                self._check_logs(step, folder)

    def _check_logs(self, step: Launch, folder: Path) -> None:
        patterns = [Pattern(text) for text in self.fail_on]
        for log in (step.stdout, step.stderr):
            if (folder / log).is_file():
                check_fail_on(patterns, folder / log, f"The step {step.name}'s {log}")
        for log in self._logs_in(folder):
            check_fail_on(patterns, folder / log, log)

    def _last_words_of_logs(self, folder: Path) -> str:
        """A script that sends each tool's output to a log says nothing itself. The newest log likely says why."""
        newest = max(self._logs_in(folder), key=lambda log: (folder / log).stat().st_mtime_ns, default=None)
        said = "" if newest is None else last_words(folder / newest)
        return f" {newest} ends with{said}." if said else ""

    def _logs_in(self, folder: Path) -> list[str]:
        return [name for pattern in self.logs for name in matching(folder, pattern)]
