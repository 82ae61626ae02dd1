"""The one-line entry point."""

import warnings
from contextlib import ExitStack, closing, nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.random_search import RandomSearch
from torchsaea.common import limits
from torchsaea.common.errors import FolderGone, InputError, plural, warn
from torchsaea.design_tables.designs import read_designs
from torchsaea.design_tables.read import read_table
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.problem import Problem
from torchsaea.results.result import Result
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.steps import checked_timeout
from torchsaea.simulators.pools.pools import Pool, open_pool
from torchsaea.simulators.slurm.jobs import jobs_of
from torchsaea.simulators.slurm.overview import cancel_command
from torchsaea.storage import journal
from torchsaea.storage.changes import Revise
from torchsaea.storage.ledger import Ledger
from torchsaea.study.importing.reread import checked_command
from torchsaea.study.loop import Loop
from torchsaea.study.opening import opening, opening_to_reread, with_units_of_run
from torchsaea.study.run import Run
from torchsaea.study.stopping import StopRules
from torchsaea.study.study import Study


def minimize(
    problem: Any,
    algorithm: str | Algorithm = "auto",
    *,
    budget: int,
    seed: int | None = None,
    batch_size: int = 1,
    workers: Any = 1,
    in_flight: int | None = None,
    retries: int = 0,
    timeout: float | None = None,
    data: Any = None,
    path: str | PathLike[str] | None = None,
    device: Any = "cpu",
    dtype: Any = "float64",
    progress: bool = False,
    start: Any = None,
    redo_failed: bool = False,
    revise: Revise = False,
    stop_when: str | None = None,
    patience: int | None = None,
    time_limit: float | None = None,
    reread: bool = False,
) -> Result:
    """Optimise a problem within a budget of evaluations.

    An exception that ends the run, KeyboardInterrupt included, has the result so far as its `result`. When a stop rule
    is met, the work under way is finished, and the result's `stop_reason` says why the run ended.

    Args:
        problem: A `Problem`, a `Command`, a pymoo problem or a BoTorch test function.
        algorithm: A name with options, such as "asf-de:surrogate=gp", or an `Algorithm`.
        budget: The most evaluations, failed ones and retries included.
        seed: Fixes the run. By default it is the seed of the run in `path`, or else 0.
        batch_size: How many designs the algorithm proposes at a time.
        workers: A number of processes, a concurrent.futures executor, a Dask client, or `Slurm` for batch jobs.
        in_flight: How many designs an executor is given at a time. By default, as many as it has workers.
        retries: How many more times a failed design is tried. Each try counts towards the budget.
        timeout: The seconds after which an evaluation fails.
        data: A table of earlier evaluations, as a file or a DataFrame. They are outside the budget.
        path: The run's folder. Every result is saved there at once, and the same call resumes the run.
        device: Where models are fitted and searched, such as "cuda".
        dtype: The precision of the search: "float64" or "float32".
        progress: Whether to show a progress bar.
        start: Designs of your own, which are evaluated first, and only once.
        redo_failed: Whether to issue the folder's failed designs again.
        revise: Accepts a problem that differs from the folder's, as in `Study`.
        stop_when: Ends the run once a feasible design meets this condition, such as "yield >= 95".
        patience: Ends the run when this many evaluations have brought no real gain.
        time_limit: Ends the run after this many seconds.
        reread: Whether to read the kept files of a `Command`'s old designs again first.

    Returns:
        A `Result`, with the front and the history of all evaluations.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], bounds=[(0, 1)], n_obj=2)
        >>> ts.minimize(problem, budget=6).F.shape
        (6, 2)
    """
    problem = as_problem(problem)
    limits.whole_number("budget", budget, 1, limits.EVALUATIONS)
    limits.whole_number("batch_size", batch_size, 1, limits.POPULATION)
    limits.whole_number("retries", retries, 0)
    timeout = checked_timeout(timeout)
    rules = StopRules(problem, stop_when, patience, time_limit)
    if not isinstance(path, str | PathLike | None) or path == "":
        raise InputError(f"path must name a folder, not {path!r}.")
    if problem.fn is None and type(problem).call is Problem.call:
        raise InputError("This problem has no function: evaluate its designs yourself, with ask and tell.")
    if isinstance(problem, Command):
        problem, timeout = problem.in_run(path, timeout), None
    folder = None if path is None else Path(path).expanduser()
    if (data is not None or start is not None) and folder is not None:
        _rehearse(folder, problem, revise, reread, data, start)
    with ExitStack() as stack:
        if (pool := open_pool(problem, workers, in_flight, timeout, folder)) is not None:
            stack.enter_context(closing(pool))
        study = None
        try:
            if reread:
                _reread(folder, problem, revise)
            study = Study(
                problem, algorithm, seed=seed, budget=budget, path=path, device=device, dtype=dtype, revise=revise
            )
            stack.enter_context(study)
            _prepare(study, data, start, redo_failed)
            return run(study, batch_size=batch_size, retries=retries, pool=pool, progress=progress, rules=rules)
        except BaseException as error:
            _explain(error, study, path)
            raise


def run(
    study: Study,
    *,
    batch_size: int = 1,
    retries: int = 0,
    pool: Pool | None = None,
    progress: bool = False,
    rules: StopRules | None = None,
) -> Result:
    """Evaluate the study's trials until its budget or its designs run out."""
    if progress:
        from torchsaea.study.progress_bar import progress_bar
    with progress_bar(study) if progress else nullcontext() as listener:
        loop = Loop(study, batch_size, retries, listener, rules or StopRules(study.problem))
        loop.run(pool)
    result, is_guided = study.result(), not isinstance(study.algorithm, RandomSearch)
    if loop.stop_reason:
        return result
    if result.stop_reason:
        warn(f"Stopped after {plural(study.spent, 'evaluation')}. {result.stop_reason}")
    elif result.history.ok.any() and len(result.history) <= study.algorithm.n_initial and is_guided:
        warn(
            f"No model was used: the budget ended within the initial sample of {study.algorithm.n_initial} "
            "points. Raise the budget, or choose an algorithm or population with a smaller initial sample."
        )
    return result


def _rehearse(folder: Path, problem: Problem, revise: Revise, reread: bool, data: Any, start: Any) -> None:
    """Try the tables in memory, so that a bad one neither leaves a new folder behind nor revises an old one."""
    with warnings.catch_warnings(action="ignore"):
        found = journal.read(folder)
        rehearsal = Run(Ledger(problem) if found is None else found[0])
        if found is not None and not rehearsal.commit(opening(folder, problem, revise, rehearsal.ledger, reread)):
            return
        ledger = rehearsal.ledger
        ledger.problem = with_units_of_run(problem, ledger)
        # After a new reading, the data is compared with values that are not known yet.
        if data is not None and not reread:
            rehearsal.add(read_table(data, ledger.problem, ledger.past))
        if start is not None:
            rehearsal.enqueue(read_designs(start, ledger.problem, ledger.past), once=True)


def _reread(folder: Path | None, problem: Problem, revise: Revise) -> None:
    """Revise the run and read its files again. Either both are recorded, or neither is."""
    command = checked_command(problem)
    if folder is None or journal.read(folder) is None:
        raise InputError(f"There is no run to read again{f' in {folder}' if folder else ': give its path'}.")
    Run.open(folder.absolute(), command, revise, opening_to_reread).close()


def _prepare(study: Study, data: Any, start: Any, redo_failed: bool) -> None:
    if data is not None:
        study.add(data)
    wanted = (study.redo_failed() if redo_failed else 0) + (0 if start is None else study.enqueue(start, once=True))
    if study.budget is not None and wanted > (left := max(0, study.budget - study.spent)):
        warn(
            f"The budget has room for {left} of the {plural(wanted, 'design')} to be started or redone. "
            f"The rest wait for a budget of {study.spent + wanted} or more."
        )


def _explain(error: BaseException, study: Study | None, path: str | PathLike[str] | None) -> None:
    """Give the error the result so far, and a note on how to carry on."""
    if isinstance(error, OSError) and not isinstance(error, FolderGone) and path is not None:
        error.add_note(
            f"The run in {path} could not go on. Free some disk space or fix the cause, then run the same "
            "command again: it carries on from the last saved evaluation."
        )
    if study is None:
        return
    vars(error)["result"] = result = study.result()
    if isinstance(error, KeyboardInterrupt):
        done = f"Stopped after {study.spent} of {study.budget} evaluations"
        if path is None:
            error.add_note(f"{done}, which are in this exception's `result`. With path=, a run can be resumed.")
        elif result.path is None:
            error.add_note(f"{done}. {path} no longer holds this run: it was moved, deleted or replaced.")
        else:
            error.add_note(f"{done}, which are saved in {path}. Run the same command again to resume.")
    if result.path is not None:
        _note_jobs(error, result.path)


def _note_jobs(error: BaseException, folder: Path) -> None:
    with suppress(OSError):
        if count := sum(job.id is not None and not job.was_cancelled for job in jobs_of(folder)):
            error.add_note(
                f"SLURM keeps running this run's {plural(count, 'job')}, and resuming collects the results. "
                f"To end the jobs instead: {cancel_command(folder)}"
            )
