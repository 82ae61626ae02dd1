"""Where evaluations run when not in this process: our own workers, the user's executor, or batch jobs."""

import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import EvaluationError, InputError, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.simulators.attempts import Outcome, attempt
from torchsaea.simulators.disk import NoRoom
from torchsaea.simulators.pools.parcels import Parcel
from torchsaea.simulators.slurm.settings import Slurm

# How often Dask is asked whether it has workers. It must have none twice running, since one may just be restarting.
DASK_LOOK_SECONDS = 5.0


class UnderWay(Protocol):
    """Evaluations that are going on in other processes."""

    @property
    def running(self) -> int: ...

    def wait(self) -> None:
        """Block until a trial may have finished. Nothing is lost if this is interrupted."""

    def finished(self) -> Iterator[tuple[Trial, Outcome | None]]:
        """The trials that have ended, without waiting. Any that the caller does not reach come next time.

        The outcome is None if the evaluation was lost, through no fault of its design, and is to be issued again.
        """


class Pool(UnderWay, Protocol):
    """Evaluates up to `size` trials at a time."""

    size: int
    # Whether its evaluations go on after `close`, for a resumed run to take over.
    outlives_run: bool

    def submit(self, trial: Trial) -> None: ...

    def close(self) -> None:
        """Give up the trials that are still running, or leave them to go on."""


def open_pool(
    problem: Problem, workers: Any, in_flight: int | None, timeout: float | None, run_folder: Path | None = None
) -> Pool | None:
    """The pool that `minimize`'s arguments ask for, or None to evaluate in this process."""
    if hasattr(workers, "submit") and not isinstance(workers, type):
        if timeout is not None:
            raise InputError(
                "timeout cannot stop a function in your own executor. Give workers as a number, or have "
                "the function limit its own time."
            )
        executor = workers.get_executor() if hasattr(workers, "get_executor") else workers
        return (DaskPool if hasattr(executor, "_client") else ExecutorPool)(problem, executor, in_flight)
    if in_flight is not None:
        raise InputError("in_flight goes with an executor. With a number of workers, or Slurm, leave it out.")
    if isinstance(workers, Slurm):
        from torchsaea.simulators.slurm.pool import JobPool, checked_for_jobs

        return JobPool(*checked_for_jobs(problem, workers, run_folder), workers)
    size = limits.whole_number("workers, unless it is an executor,", workers, 1, limits.WORKERS)
    if size == 1 and timeout is None:
        return None
    from torchsaea.simulators.pools.workers import WorkerPool

    return WorkerPool(problem, size, timeout)


class ExecutorPool:
    """A concurrent.futures executor. It is the user's, so it is never shut down."""

    outlives_run = False

    def __init__(self, problem: Problem, executor: Any, in_flight: int | None) -> None:
        self._executor = executor
        self.size = limits.whole_number(
            "in_flight", self._capacity() if in_flight is None else in_flight, 1, limits.WORKERS
        )
        self._evaluate = self._evaluator(problem)
        self._trials: dict[futures.Future[Outcome], Trial] = {}

    @property
    def running(self) -> int:
        return len(self._trials)

    def submit(self, trial: Trial) -> None:
        try:
            future = self._submit(trial)
        except RuntimeError as error:
            raise _broken(error) from error
        self._trials[future] = trial

    def wait(self) -> None:
        # With a limit, since a future that its executor cancels does not always wake us.
        futures.wait(self._trials, timeout=1, return_when=futures.FIRST_COMPLETED)

    def finished(self) -> Iterator[tuple[Trial, Outcome]]:
        done = [future for future in self._trials if future.done()]
        # Results first, since an error below may end the run.
        for future in sorted(done, key=lambda one: one.cancelled() or one.exception() is not None):
            trial = self._trials.pop(future)
            try:
                outcome = future.result()
            except (futures.BrokenExecutor, futures.CancelledError) as error:
                raise _broken(error) from error
            except NoRoom:
                raise
            except Exception as error:
                # Not the function's own error, which `attempt` catches: it was lost, or never arrived.
                unsent = isinstance(error, pickle.PickleError | ImportError | AttributeError | TypeError)
                outcome = Outcome(error=f"In the executor: {type(error).__name__}: {error}", malformed=unsent)
            yield trial, outcome

    def close(self) -> None:
        while self._trials:
            self._trials.popitem()[0].cancel()

    def _capacity(self) -> int:
        return min(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1, limits.WORKERS)

    def _evaluator(self, problem: Problem) -> Callable[..., Outcome]:
        if isinstance(self._executor, futures.ProcessPoolExecutor):
            return partial(_attempt_alone, Parcel(problem))
        import joblib

        # It may run threads, which share the problem, or processes, for which this stand-in is unpickled as it.
        return partial(attempt, joblib.wrap_non_picklable_objects(problem, keep_wrapper=False))

    def _submit(self, trial: Trial) -> futures.Future[Outcome]:
        return self._executor.submit(self._evaluate, trial.x, trial.id)


class DaskPool(ExecutorPool):
    """A Dask client's executor.

    When a worker dies, Dask silently starts its tasks again elsewhere, and a design that kills workers would kill
    several. So each task signs in with the scheduler, and one that finds itself there already fails instead.
    """

    def __init__(self, problem: Problem, executor: Any, in_flight: int | None) -> None:
        self._client, self._register = executor._client, f"torchsaea-{uuid.uuid4().hex}"
        super().__init__(problem, executor, in_flight)
        self._next_look = 0.0
        self._looks_without_workers = 0

    def wait(self) -> None:
        super().wait()
        if monotonic() < self._next_look:
            return
        # A scheduler that has gone cancels the futures, which ends the run with a message of its own.
        with suppress(OSError, RuntimeError, AttributeError):
            self._looks_without_workers = 0 if self._client.nthreads() else self._looks_without_workers + 1
        self._next_look = monotonic() + DASK_LOOK_SECONDS
        if self._looks_without_workers == 2:
            warn(
                f"The Dask cluster has no workers, so {plural(self.running, 'design')} must wait. The run goes on "
                "when a worker joins. If none will, stop the run and resume it later."
            )

    def close(self) -> None:
        super().close()
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata(self._register, {})

    def _capacity(self) -> int:
        if not (threads := sum(self._client.nthreads().values())):
            raise InputError("The Dask cluster has no workers yet. Wait for them, or give in_flight.")
        return min(threads, limits.WORKERS)

    def _evaluator(self, problem: Problem) -> Callable[..., Outcome]:
        return partial(_attempt_once, Parcel(problem))

    def _submit(self, trial: Trial) -> futures.Future[Outcome]:
        # A new entry each time also keeps Dask from answering a retry with the result that it remembers.
        return self._executor.submit(self._evaluate, trial.x, trial.id, [self._register, uuid.uuid4().hex])


def _attempt_alone(parcel: Parcel, x: np.ndarray, trial_id: int) -> Outcome:
    with parcel.opened() as problem:
        return attempt(problem, x, trial_id)


def _attempt_once(parcel: Parcel, x: np.ndarray, trial_id: int, entry: list[str]) -> Outcome:
    from distributed import get_client

    client = get_client()
    if client.get_metadata(entry, False):
        return Outcome(error="The Dask worker died, or was stopped, during this evaluation.")
    client.set_metadata(entry, True)
    return attempt(parcel.problem(), x, trial_id)


def _broken(error: BaseException) -> EvaluationError:
    return EvaluationError(
        f"The executor stopped working ({type(error).__name__}: {error}). Its unfinished trials do not count "
        "as failures. With workers as a number, a crash fails only its own trial."
    )
