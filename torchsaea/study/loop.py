"""Ask, evaluate and tell, until the budget or the designs run out, or a stop rule holds."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from time import perf_counter

import numpy as np

from torchsaea.common.errors import EvaluationError, FolderGone, InputError, warn
from torchsaea.common.interrupts import Shield, shielding
from torchsaea.problems.benchmarks.benchmark import Benchmark
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER, Trial
from torchsaea.simulators.attempts import Outcome, attempt, judged
from torchsaea.simulators.pools.pools import Pool, UnderWay
from torchsaea.study.resuming import take_over
from torchsaea.study.stopping import StopRules
from torchsaea.study.study import Study

# With no success at all, a run stops after this many failures.
HOPELESS = 20
# Or after this many results of the wrong form, beyond the trials that the last run left open.
MISFITS = 3

Listener = Callable[[Trial, Outcome], None]


class Loop:
    """Tells the study each outcome, and stops a run in which nothing works."""

    def __init__(
        self, study: Study, batch_size: int, retries: int, listener: Listener | None, rules: StopRules
    ) -> None:
        self._rules = rules
        self.stop_reason: str | None = None
        self._study, self._batch_size, self._retries, self._listener = study, batch_size, retries, listener
        self._any_success = any(one.id != EARLIER and one.values is not None for one in study.run.ledger.evaluations)
        self._errors: list[str | None] = []
        # Results of the wrong form, before any success. They are recorded only once it is clear that the
        # designs are to blame, and not the set-up.
        self._misfits: list[tuple[Trial, Outcome]] = []
        self._most_misfits = MISFITS + len(study.pending)
        # The pool, and whatever watches the evaluations that an earlier process started.
        self._under_way: list[UnderWay] = []

    def run(self, pool: Pool | None) -> None:
        taken_over = take_over(self._study, pool, self._any_success)
        self._under_way = taken_over if pool is None else [pool, *taken_over]
        self._run_in(pool)
        if pool is None:
            self._run_here()
        self._stop_if_misfitting(after=1)
        self._stop_if_hopeless(after=1)
        self._note_stop()

    def _note_stop(self) -> None:
        """Record why the run has ended short of its budget, or that it has not."""
        run = self._study.run
        reason = self.stop_reason or self._study.why_exhausted
        if reason != run.ledger.stop_reason:
            run.commit([{"event": "stop", "reason": reason}])

    def _check_folder(self) -> None:
        """Raise OSError if the run's folder has gone, or its disk is full."""
        if self._study.run.journal is not None:
            self._study.run.journal.probe()

    def _may_go_on(self) -> bool:
        """Whether another evaluation may start. A design that was asked for and may not stays pending."""
        study = self._study
        if self.stop_reason is None and (study.budget is None or study.spent < study.budget):
            self.stop_reason = self._rules.reason(study.run, study.algorithm.n_initial)
        return self.stop_reason is None

    def _next_batch(self) -> list[Trial]:
        study = self._study
        # Unfinished trials are a batch of their own, and batches end at multiples of their size,
        # so that a resumed or extended run asks just as an uninterrupted one does.
        return study.ask(
            len(study.pending) - len(self._misfits) or self._batch_size - study.n_trials % self._batch_size
        )

    def _run_here(self) -> None:
        with shielding() as shield:
            while self._may_go_on() and (trials := self._next_batch()):
                for trial, outcome in zip(trials, _attempt_each(self._study.problem, trials), strict=True):
                    with shield:
                        self._record(trial, outcome)
                    if trial is not trials[-1] and not self._may_go_on():
                        return

    def _run_in(self, pool: Pool | None) -> None:
        """With no pool, it only waits for the evaluations that were taken over."""
        try:
            with shielding() as shield:
                self._keep_busy(pool, shield)
        except KeyboardInterrupt:
            self._salvage(pool)
            raise
        except Exception as error:
            if self._any_success or not isinstance(error, InputError | EvaluationError):
                self._see_out(pool, error)
            raise

    def _keep_busy(self, pool: Pool | None, shield: Shield) -> None:
        queue: deque[Trial] = deque()
        while True:
            if pool is not None:
                self._fill(pool, queue, shield)
            busy = [one for one in self._under_way if one.running]
            if not busy:
                return
            for one in busy:
                one.wait()
            with shield:
                for trial, outcome in chain.from_iterable(one.finished() for one in busy):
                    if outcome is None:
                        self._study.note_issued(trial, False)
                    # A signal sent to every process looks like a crash.
                    elif outcome.values is not None or shield.waiting is None:
                        self._record(trial, outcome)

    def _fill(self, pool: Pool, queue: deque[Trial], shield: Shield) -> None:
        """Start trials in the pool's free places. The `queue` holds the rest of a batch that is larger than that."""
        free = pool.size - sum(one.running for one in self._under_way)
        if free <= 0:
            return
        if not self._may_go_on():
            queue.clear()
        elif not queue:
            queue += self._next_batch() if pool.size == 1 else self._study.ask(max(free, self._batch_size))
        for _ in range(min(free, len(queue))):
            with shield:
                pool.submit(queue.popleft())

    def _salvage(self, pool: Pool | None) -> None:
        """Record the values that are already in. A failure may be the interruption's doing, so it is not."""
        with suppress(InputError, EvaluationError), shielding() as shield, shield:
            for trial, outcome in () if pool is None else pool.finished():
                if outcome is not None and outcome.values is not None:
                    self._record(trial, outcome)

    def _see_out(self, pool: Pool | None, error: Exception) -> None:
        """The run cannot go on, but the evaluations under way are too dear to throw away."""
        if pool is None or pool.outlives_run:
            return
        if pool.running:
            with suppress(Warning):
                warn(f"{error}\nWaiting for {pool.running} running evaluations; Ctrl-C gives them up.")
        while pool.running:
            pool.wait()
            try:
                self._salvage(pool)
            except OSError as later:
                for note in getattr(later, "__notes__", ()):
                    error.add_note(note)

    def _record(self, trial: Trial, outcome: Outcome) -> None:
        if outcome.values is not None:
            try:
                self._study.record(trial, outcome)
            except OSError as error:
                if not (isinstance(error, FolderGone) and error.saved):
                    error.add_note(_unsaved(trial, outcome.values, outcome.extras))
                raise
            self._any_success = True
            while self._misfits:
                self._record(*self._misfits.pop(0))
        elif outcome.malformed and not self._any_success:
            self._check_folder()
            self._misfits.append((trial, outcome))
            self._check_misfits()
            return
        else:
            # A full disk or a missing folder is no fault of the design, which stays pending.
            self._check_folder()
            self._study.record(trial, outcome, retry=trial.retries < self._retries)
            self._errors.append(outcome.error)
            self._stop_if_hopeless(after=HOPELESS)
        if self._listener is not None:
            self._listener(trial, outcome)

    def _check_misfits(self) -> None:
        """A result that is merely missing may be the design's fault, so it gets as many chances as any failure."""
        if not all(outcome.not_printed for _, outcome in self._misfits):
            self._stop_if_misfitting(after=self._most_misfits)
            return
        self._stop_if_misfitting(after=max(self._most_misfits, HOPELESS))
        if len(self._misfits) == MISFITS:
            trial, outcome = self._misfits[0]
            warn(
                f"{MISFITS} designs lack a result, and none has succeeded yet. They may not have converged, so the "
                f"run goes on. If the set-up is wrong, stop it and fix that. Trial {trial.id}: {outcome.error}"
            )

    def _stop_if_misfitting(self, after: int) -> None:
        if len(self._misfits) >= after:
            trial, outcome = self._misfits[0]
            raise InputError(
                f"Trial {trial.id}: {outcome.error} Make the simulator and the problem agree, and run again. "
                "For a design that it cannot evaluate, a function should raise an exception or return None."
            )

    def _stop_if_hopeless(self, after: int) -> None:
        if not self._any_success and len(self._errors) >= after:
            raise hopeless(len(self._errors), self._errors[0], self._study.path)


def _unsaved(trial: Trial, values: np.ndarray, extras: dict[str, float]) -> str:
    """With its design, since the journal that tells which that was may be gone."""
    others = f", with {extras}" if extras else ""
    return f"At {trial.params}, the result of trial {trial.id} was not saved: {values.tolist()}{others}"


def _attempt_each(problem: Problem, trials: list[Trial]) -> Iterator[Outcome]:
    """The trials' outcomes. Each is made only when it is asked for, but a test problem's take one array."""
    if not isinstance(problem, Benchmark):
        return (attempt(problem, trial.x, trial.id) for trial in trials)
    started, rows = perf_counter(), problem.evaluate([trial._x for trial in trials])
    seconds = (perf_counter() - started) / len(trials)
    return (judged(problem, values, seconds) for values in rows)


def hopeless(count: int, first_error: str | None, folder: Path | None) -> EvaluationError:
    """The error for a run in which nothing has succeeded."""
    failed = "The one evaluation failed" if count == 1 else f"All {count} evaluations failed"
    error = EvaluationError(f"{failed}. The first error: {first_error}")
    if folder is not None:
        error.add_note(
            f"Failures stay in {folder} and count towards its budget. After a fix, run again "
            "with --redo-failed (in Python, redo_failed=True), or use a new folder."
        )
    return error
