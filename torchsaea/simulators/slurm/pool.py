"""A pool whose evaluations are batch jobs. All that it knows is on disk, so another process can take its jobs over."""

import os
import shutil
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from torchsaea.common.errors import EvaluationError, InputError, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.simulators.attempts import Outcome
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.slurm import fates, overview, scheduler
from torchsaea.simulators.slurm.fates import Fate
from torchsaea.simulators.slurm.jobs import Job, job_folders, jobs_of
from torchsaea.simulators.slurm.queue import Queue
from torchsaea.simulators.slurm.settings import Slurm

# How often a design is issued again for free when its job is lost. With no limit, one that crashes nodes would
# never stop, and with a lower one, bad luck would more often be blamed on a design.
REISSUES = 3


def checked_for_jobs(problem: Problem, slurm: Slurm, run_folder: Path | None) -> tuple[Command, Path]:
    """The problem and the folder, after every check that can be made without submitting a job."""
    if not isinstance(problem, Command) or not problem.is_read_from_files:
        raise InputError(
            "Slurm runs a program: give it a Command, or command or steps in [simulator]. Python code of your own "
            "runs on a cluster through Dask."
        )
    if run_folder is None:
        raise InputError("Slurm needs a run folder that the nodes can see, to keep track of its jobs. Give path.")
    # SLURM would read the first two as marks in the name of the job's log. A line break would split its listing.
    if found := {"%", "\\", "\n"}.intersection(os.path.realpath(run_folder)):
        raise InputError(f"SLURM cannot work in {run_folder}: its whole path has the character {min(found)!r}.")
    # A controller that is silent or busy now will be asked again for each job.
    with suppress(scheduler.Unavailable):
        scheduler.check(slurm.options)
    return problem, run_folder


class JobPool:
    """Keeps up to `size` jobs queued or running, and reads the results of each in this process."""

    outlives_run = True

    def __init__(self, command: Command, run_folder: Path, slurm: Slurm) -> None:
        assert command.folder is not None
        self.size = slurm.jobs
        self._command = command
        self._designs = command.folder
        self._queue = Queue(run_folder, command.folder, slurm.options)
        self._trials: dict[Job, Trial] = {}
        # The trials whose inputs could not be written, and which so need no job.
        self._failed: deque[tuple[Trial, Outcome]] = deque()
        self._losses: Counter[int] = Counter()

    @property
    def running(self) -> int:
        return len(self._trials) + len(self._failed)

    def adopt(self, trials: list[Trial]) -> list[Trial]:
        """Take over the jobs that an earlier process left, and return those of the open `trials` that have one."""
        jobs = jobs_of(self._queue.run_folder)
        by_id = {trial.id: trial for trial in trials}
        outdated = []
        for job in jobs:
            trial = by_id.pop(job.order.trial, None)
            if trial is not None and job.order.plan.key == self._command.key(trial.x, trial.id):
                self._trials[job] = trial
                self._queue.add(job, is_submitted=True)
            elif trial is not None:
                outdated.append(job)
        self._close_outdated(outdated)
        unwanted = set(job_folders(self._queue.run_folder)) - {job.path for job in self._trials}
        for path in unwanted:
            shutil.rmtree(path, ignore_errors=True)
        if jobs:
            self._queue.query()
        return list(self._trials.values())

    def submit(self, trial: Trial) -> None:
        try:
            job = Job.create(self._queue.run_folder, self._command, trial.x, trial.id)
        except (EvaluationError, InputError) as error:
            self._failed.append((trial, Outcome(error=str(error), seconds=0, malformed=isinstance(error, InputError))))
        else:
            self._trials[job] = trial
            self._queue.add(job)

    def wait(self) -> None:
        if not self._failed:
            self._queue.wait()

    def finished(self) -> Iterator[tuple[Trial, Outcome | None]]:
        while self._failed:
            yield self._failed.popleft()
        for job, fate in self._queue.fates():
            trial = self._trials.pop(job)
            yield trial, self._outcome(trial, fate)

    def close(self) -> None:
        self._queue.close()

    def _outcome(self, trial: Trial, fate: Fate) -> Outcome | None:
        """None if the design is to be issued again."""
        ending = fate.ending
        if fate.is_withdrawn:
            return None
        if ending.interrupted:
            self._losses[trial.id] += 1
            if self._losses[trial.id] <= REISSUES:
                warn(f"Trial {trial.id} is issued again, at no cost to the budget. {ending.error}")
                return None
            error = f"{ending.error} That makes {plural(self._losses.pop(trial.id), 'lost job')} for this design."
            if fate.is_broken:
                raise EvaluationError(f"Trial {trial.id} is still pending. {error}")
            ending = ending.model_copy(update={"error": error})
        if fate.folder is None:
            return Outcome(error=ending.error)
        return self._command.collect(trial, fate.folder, ending)

    def _close_outdated(self, jobs: list[Job]) -> None:
        """Their results would not be used. But hours of work are not cancelled for what may be a slip in an editor."""
        listed = overview.listed(jobs)
        alive = [job for job, one in listed.items() if one.is_alive and not job.was_cancelled]
        if alive:
            raise InputError(
                f"The command or its input files have changed, and SLURM still has {plural(len(alive), 'job')} with "
                f"the old ones. Undo the change to go on with them, or end them: "
                f"{overview.cancel_command(self._queue.run_folder)}"
            )
        for job in jobs:
            state = listed[job].state if job in listed else None
            if (fate := fates.fate_of(job, state, self._designs, may_wait=False)) is not None:
                fates.close(job, fate)
