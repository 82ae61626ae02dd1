"""The evaluations that an earlier process started, and did not live to record."""

import time
from collections.abc import Collection, Iterator
from pathlib import Path

from torchsaea.common.errors import plural, warn
from torchsaea.problems.trial import Trial
from torchsaea.simulators.attempts import Outcome
from torchsaea.simulators.command import endings
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.endings import Ending
from torchsaea.simulators.command.folders import latest_folder

# How often a running evaluation's folder is looked at. Looking more often would burden a shared file system.
LOOK_SECONDS = 1.0


class Leftovers:
    """Collects the evaluations that have finished since, and waits for those that are still running, as on Dask.

    Args:
        command: The run's problem.
        recorded: The names of the folders whose outcomes the run already has.
        since: When the run began, in seconds since 1970. An older record is another run's.
        has_succeeded: Whether any evaluation has. Until then, a result of the wrong form stops a run, and the user
            fixes the program. So such a result is not collected, since it would stop the run again.
    """

    def __init__(self, command: Command, recorded: Collection[str], since: float, has_succeeded: bool) -> None:
        self._command = command
        self._recorded = recorded
        self._since = since
        self._has_succeeded = has_succeeded
        self._folders: dict[Trial, Path] = {}
        self._keys: dict[Trial, str] = {}
        # For each finished evaluation, the time until which its files are waited for.
        self._deadlines: dict[Trial, float] = {}
        self._next_look = 0.0

    @property
    def running(self) -> int:
        return len(self._folders)

    def adopt(self, trials: list[Trial]) -> list[Trial]:
        """Take over those of the open trials that have finished or are running, and return them."""
        outdated = []
        running = []
        for trial in trials:
            folder = latest_folder(self._command.folder, trial.id)
            if folder is None or folder.name in self._recorded:
                continue
            key = self._command.key(trial.x, trial.id)
            # The record is written before the lock ends, so in this order one of the two is seen.
            if endings.is_running(folder, key):
                running.append(folder)
            elif (ending := Ending.read(folder)) is None or ending.interrupted or ending.written < self._since:
                continue
            elif ending.key != key:
                outdated.append(folder)
                continue
            self._folders[trial] = folder
            self._keys[trial] = key
        if outdated:
            warn(
                f"Evaluating {plural(len(outdated), 'design')} again: the command or the design has changed since "
                f"the evaluation that finished in {outdated[0]}."
            )
        if running:
            warn(f"Waiting for {plural(len(running), 'evaluation')} started before this run resumed: see {running[0]}")
        return list(self._folders)

    def wait(self) -> None:
        time.sleep(max(0, self._next_look - time.monotonic()))

    def finished(self) -> Iterator[tuple[Trial, Outcome | None]]:
        if time.monotonic() < self._next_look:
            return
        for trial, folder in list(self._folders.items()):
            key = self._keys[trial]
            if endings.is_running(folder, key):
                continue
            ending = Ending.read(folder)
            outcome = None
            if ending is not None and ending.files_have_arrived(folder):
                outcome = self._outcome(trial, folder, ending)
            # With no record, a lock file that was left behind shows that the process died.
            elif (ending is not None or not endings.has_died(folder, key)) and self._may_be_late(trial):
                continue
            del self._folders[trial]
            yield trial, outcome
        self._next_look = time.monotonic() + LOOK_SECONDS

    def _may_be_late(self, trial: Trial) -> bool:
        return time.monotonic() < self._deadlines.setdefault(trial, time.monotonic() + endings.LATE_SECONDS)

    def _outcome(self, trial: Trial, folder: Path, ending: Ending) -> Outcome | None:
        if ending.interrupted:
            return None
        outcome = self._command.collect(trial, folder, ending)
        return None if outcome.malformed and not self._has_succeeded else outcome
