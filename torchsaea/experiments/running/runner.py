"""Running what is missing of a grid."""

import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from joblib import cpu_count
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from torchsaea.common import limits
from torchsaea.common.errors import InputError, listed, plural, unknown, warn
from torchsaea.common.schema import read_toml, validated
from torchsaea.experiments import gaps, outdated, store
from torchsaea.experiments.planning.choices import Choice
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.plan import Plan
from torchsaea.experiments.planning.runs import Run
from torchsaea.experiments.running.executors import DaskPool, LocalPool, SchedulerLost
from torchsaea.experiments.running.measure import importing_from, measure
from torchsaea.experiments.scoring.scored_runs import write_results
from torchsaea.experiments.user_code.copies import save_copies
from torchsaea.storage import journal


@dataclass
class Summary:
    """What one call of `run` did.

    Attributes:
        results: The path of results.csv.
        reused: How many of the chosen runs the folder had already.
        finished: How many this call made.
        failed: For each run that failed, its problem, n_obj, n_var, algorithm, seed and error.
    """

    results: Path
    reused: int = 0
    finished: int = 0
    failed: list[dict[str, Any]] = field(default_factory=list)


def run(
    grid: Grid | Mapping[str, Any] | str | PathLike[str],
    out: str | PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    redo: Sequence[str] = (),
    only: Mapping[str, Any] | None = None,
    make: Sequence[str] = (),
    progress: bool = False,
) -> Summary:
    """Do the runs of a grid that its folder lacks, saving each as it ends. This is what `torchsaea bench` does.

    A run that fails stops no other. It is reported in the summary, and the next call tries it again.

    Args:
        grid: A `Grid`, a dict with its keys, or the path of an experiment file.
        out: The experiment's folder. It is made if it does not exist.
        jobs: How many processes to run. The default is one for each core, or one in all if a run uses a GPU.
        scheduler: The address of a Dask scheduler to run on, in place of local processes.
        redo: Labels of algorithms whose stored runs are to be made again, as after an edit to their code.
        only: Narrows the call to some `algorithms`, `problems`, `n_obj`, `n_var`, or the first so many `seeds`.
        make: Narrows the call to the runs that these tables and figures of the grid need.
        progress: Whether to show a progress bar.

    Returns:
        A summary with the path of the `results`, the counts `reused` and `finished`, and the runs that `failed`.

    Raises:
        InputError: Before any run, if the grid has a mistake or an algorithm cannot take a problem.

    Example:
        >>> import torchsaea as ts
        >>> grid = {"algorithms": ["random"], "problems": ["dtlz2"], "budget": 20, "seeds": 2}
        >>> ts.experiments.run(grid, "runs/first", jobs=1).finished  # doctest: +SKIP
        2
    """
    folder = Path(out).expanduser()
    file = None
    if isinstance(grid, str | PathLike):
        file = Path(grid).expanduser().absolute()
        grid = read_toml(grid, Grid)
    elif not isinstance(grid, Grid):
        grid = validated(grid, Grid, "The grid")
    code_folder = file.parent if file else Path.cwd()
    if jobs is not None:
        jobs = limits.whole_number("jobs", jobs, 1, limits.WORKERS)
    redone = _labels(grid, [redo] if isinstance(redo, str) else redo)
    choice = validated(only or {}, Choice, "The choice of runs")
    # A metric may import a module of the user's only when it is called, so their folder stays on the path.
    with importing_from(str(code_folder)):
        plan = Plan(folder, grid, code_folder, choice, grid.exhibits(make).values(), is_local=not scheduler)
        pool = DaskPool(scheduler, code_folder) if scheduler else LocalPool(jobs or default_jobs(plan.runs))
        with closing(pool), _lock(folder):
            plan.save()
            save_copies(folder, grid, file, code_folder, plan.modules)
            for one in plan.runs:
                if one.label in redone:
                    plan.store.forget(one)
            try:
                return _run_missing(plan, pool, code_folder, progress)
            finally:
                write_results(plan.store)


def default_jobs(runs: Sequence[Run]) -> int:
    """One process for each core. With a GPU it is one in all, as each process takes GPU memory for its own context."""
    if any(one.device.partition(":")[0] != "cpu" for one in runs):
        return 1
    return min(cpu_count(), limits.WORKERS)


def _labels(grid: Grid, names: Sequence[str]) -> set[str]:
    for name in names:
        if not grid.labels_of(name):
            raise unknown("algorithm to redo", name, grid.labels())
    return {label for name in names for label in grid.labels_of(name)}


def _lock(folder: Path) -> Any:
    if (folder / journal.FILE_NAME).exists():
        raise InputError(f"{folder} holds a single run. Give the experiment a folder of its own.")
    if (folder / store.FILE_NAME).exists():
        store.Store.open(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another process is running the experiment in {folder}.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be an experiment's folder: {error.strerror}.") from None


def _run_missing(plan: Plan, pool: LocalPool | DaskPool, code_folder: Path, shown: bool) -> Summary:
    # Two labels for one algorithm share their runs.
    runs = {one.key: one for one in plan.runs}.values()
    stored = list(plan.store.finished())
    done = {record["run"].key for record in stored if not plan.store.lacks_probes(record)}
    missing = [one for one in runs if one.key not in done]
    _warn_of_stored(plan.store, stored, missing)
    plan.metrics.update_all()
    summary = Summary(plan.store.folder / "results.csv", reused=len(runs) - len(missing))
    warned: dict[str, tuple[Run, str]] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown, speed_estimate_period=3600) as bar:
        task = bar.add_task("Runs", total=len(missing))
        for one, record in _execute(iter(missing), pool, code_folder):
            _save(plan, one, record)
            if "error" in record:
                summary.failed.append(one.describe() | {"error": record["error"]})
            else:
                summary.finished += 1
            for message in record.get("warnings", []):
                if message not in plan.warned:
                    # Those that differ only in their numbers are one warning.
                    warned.setdefault(re.sub(r"[-+.e]*\d", "", message), (one, message))
            bar.advance(task)
    for one, message in warned.values():
        warn(f"First in {one.label} on {one.case}, seed {one.seed}: {message}")
    plan.metrics.warn_of_faults()
    gaps.warn_of_gaps(plan.store)
    return summary


def _save(plan: Plan, one: Run, record: store.Record) -> None:
    """Store a run that has ended, with the versions of the user's code, and compute its metrics."""
    if "error" in record:
        # A sound run that was repeated only for its probes must not be lost.
        if not plan.store.is_done(one):
            plan.store.save(one, record)
        return
    versions = outdated.code_versions(plan.store, one.describe())
    plan.store.save(one, record | {"code": versions})
    plan.metrics.update(record | {"format": store.FORMAT, "run": one})


def _warn_of_stored(folder: store.Store, stored: list[store.Record], missing: list[Run]) -> None:
    """Say which `stored` runs will be repeated, and which cannot stand beside the `missing` ones that are to come."""
    missing_keys = {one.key for one in missing}
    repeated = {record["run"].key for record in stored} & missing_keys
    kept = [record for record in stored if record["run"].key not in missing_keys]
    if repeated:
        warn(
            f"Repeating {plural(len(repeated), 'stored run')} that had no probes of size {folder.grid.probe}. "
            "A probe changes no design."
        )
    of_older_methods = outdated.outdated_among(folder, kept, newest=store.FORMAT if missing else 1)
    if of_older_methods:
        warn(outdated.notice(_labels_in(of_older_methods)))
    edited = outdated.edited_among(folder, kept)
    if len(edited):
        warn(outdated.edit_notice(edited))
    unversioned = [record for record in kept if "code" not in record and outdated.code_versions(folder, record)]
    if unversioned and missing:
        labels = _labels_in(unversioned)
        warn(
            f"Some runs of {listed(labels)} use your code, and an earlier release stored them without its version. "
            f"If you have edited it since, run bench with {outdated.flags('--redo', labels)}"
        )


def _labels_in(records: list[store.Record]) -> list[str]:
    return list(dict.fromkeys(record["algorithm"] for record in records))


def _execute(
    waiting: Iterator[Run], pool: LocalPool | DaskPool, code_folder: Path
) -> Iterator[tuple[Run, store.Record]]:
    """Each run's record as it ends. Only as many are submitted as can run, which keeps the memory flat."""
    running: dict[Future[store.Record], Run] = {}
    while True:
        try:
            for one in islice(waiting, max(0, pool.size - len(running))):
                running[pool.submit(measure, one, str(code_folder))] = one
        except SchedulerLost:
            yield from _ended(running)
            raise
        if not running:
            return
        wait(running, timeout=5, return_when=FIRST_COMPLETED)
        yield from _ended(running)
        if any(future.cancelled() for future in running):
            raise SchedulerLost


def _ended(running: dict[Future[store.Record], Run]) -> Iterator[tuple[Run, store.Record]]:
    """Takes those that have a result out of `running`."""
    for future in [future for future in running if future.done() and not future.cancelled()]:
        one = running.pop(future)
        if error := future.exception():
            yield one, one.describe() | {"error": f"The worker was lost: {type(error).__name__}: {error}"}
        else:
            yield one, future.result()
