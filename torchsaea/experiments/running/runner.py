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
from torchsaea.common.errors import InputError, unknown, warn
from torchsaea.common.schema import read_toml, validated
from torchsaea.experiments import outdated, store
from torchsaea.experiments.planning.choices import Choice
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.plan import Plan
from torchsaea.experiments.planning.runs import Run
from torchsaea.experiments.running.executors import DaskPool, LocalPool, SchedulerLost
from torchsaea.experiments.running.measure import importing_from, measure
from torchsaea.experiments.scoring.scored_runs import write_results
from torchsaea.storage import journal


@dataclass
class Summary:
    """What one call of `run` did."""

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
    """Do the runs of `grid` (or of a TOML file) that `out` lacks, saving each as it ends.

    They run in `jobs` processes, by default one a core, or on the Dask `scheduler`. Failed runs are
    reported and tried again by the next call, and so are all runs of the algorithms in `redo`.

    `only` narrows the call to some `algorithms`, `problems`, `n_obj`, `n_var` or the first `seeds`, and
    `make` to the runs that those tables and figures of the grid need.
    """
    code_folder, folder = Path.cwd(), Path(out).expanduser()
    if isinstance(grid, str | PathLike):
        code_folder, grid = Path(grid).expanduser().absolute().parent, read_toml(grid, Grid)
    elif not isinstance(grid, Grid):
        grid = validated(grid, Grid, "The grid")
    jobs = limits.whole_number("jobs", cpu_count() if jobs is None else jobs, 1, limits.WORKERS)
    redone = _labels(grid, [redo] if isinstance(redo, str) else redo)
    choice = validated(only or {}, Choice, "The choice of runs")
    with importing_from(str(code_folder)):
        plan = Plan(folder, grid, code_folder, choice, grid.exhibits(make).values(), is_local=not scheduler)
    with closing(DaskPool(scheduler, code_folder) if scheduler else LocalPool(jobs)) as pool, _lock(folder):
        plan.save()
        for one in plan.runs:
            if one.label in redone:
                plan.store.forget(one)
        try:
            return _run_missing(plan, pool, code_folder, progress)
        finally:
            write_results(plan.store)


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
    missing = [one for one in runs if not plan.store.is_done(one)]
    _warn_of_outdated(plan.store, adding=bool(missing))
    summary = Summary(plan.store.folder / "results.csv", reused=len(runs) - len(missing))
    warned: dict[str, tuple[Run, str]] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown, speed_estimate_period=3600) as bar:
        task = bar.add_task("Runs", total=len(missing))
        for one, record in _execute(iter(missing), pool, code_folder):
            plan.store.save(one, record)
            if "error" in record:
                summary.failed.append(one.describe() | {"error": record["error"]})
            else:
                summary.finished += 1
            for message in record.get("warnings", []):
                # Those that differ only in their numbers are one warning.
                warned.setdefault(re.sub(r"[-+.e]*\d", "", message), (one, message))
            bar.advance(task)
    for one, message in warned.values():
        warn(f"First in {one.label} on {one.case}, seed {one.seed}: {message}")
    return summary


def _warn_of_outdated(runs: store.Store, adding: bool) -> None:
    kinds = {
        (record["algorithm"], record["spec"], record["format"]): None
        for _, records in runs.stored()
        for record in records
        if "run" in record and "error" not in record
    }
    newest = store.FORMAT if adding else max((number for *_, number in kinds), default=1)
    labels = [label for label, spec, number in kinds if outdated.is_outdated(spec, number, newest)]
    if labels:
        warn(outdated.notice(list(dict.fromkeys(labels))))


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
