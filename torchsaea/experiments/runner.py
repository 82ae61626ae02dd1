"""Running what is missing of a grid."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import asdict, dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from joblib import cpu_count
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from torchsaea import limits
from torchsaea.algorithms.names import make_algorithm
from torchsaea.errors import InputError, unknown
from torchsaea.experiments import store
from torchsaea.experiments.executors import DaskPool, LocalPool
from torchsaea.experiments.grid import Case, Grid, Run, split_batch_size
from torchsaea.experiments.measure import importing_from, measure
from torchsaea.experiments.named_problems import make_problem
from torchsaea.schema import read_toml, validated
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
    progress: bool = False,
) -> Summary:
    """Do the runs of `grid` (or of a TOML file) that `out` lacks, saving each as it ends.

    They run in `jobs` processes, by default one a core, or on the Dask `scheduler`. Failed runs are
    reported and tried again by the next call, and so are all runs of the algorithms in `redo`.
    """
    code_folder, folder = Path.cwd(), Path(out).expanduser()
    if isinstance(grid, str | PathLike):
        code_folder, grid = Path(grid).expanduser().absolute().parent, read_toml(grid, Grid)
    elif not isinstance(grid, Grid):
        grid = validated(grid, Grid, "The grid")
    jobs = limits.whole_number("jobs", cpu_count() if jobs is None else jobs, 1, limits.WORKERS)
    redo = [redo] if isinstance(redo, str) else redo
    for name in set(redo) - set(grid.algorithms):
        raise unknown("algorithm to redo", name, grid.algorithms)
    with importing_from(str(code_folder)):
        runs = store.Store(folder, grid, _checked_cases(grid))
    with closing(DaskPool(scheduler, code_folder) if scheduler else LocalPool(jobs)) as pool, _lock(folder):
        runs.save_grid()
        for one in runs.runs():
            if one.algorithm in redo:
                runs.forget(one)
        try:
            return _run_missing(runs, pool, code_folder, progress)
        finally:
            runs.write_results()


def _checked_cases(grid: Grid) -> list[Case]:
    """The grid's cases with their true sizes. Every name is tried, so that a slip costs no run."""
    for algorithm in grid.algorithms:
        make_algorithm(split_batch_size(algorithm)[0])
    cases = []
    for spec, n_obj, n_var in grid.wanted_cases():
        try:
            problem = make_problem(spec, n_obj, n_var)
        except InputError as error:
            raise InputError(f"{spec}: {error}") from None
        if spec in grid.reference and len(grid.reference[spec]) != problem.n_obj:
            raise InputError(f"The reference point of {spec} must have {problem.n_obj} numbers.")
        cases.append(Case(spec, problem.n_obj, problem.n_var))
    if next(islice(grid.runs(cases), limits.RUNS, None), None):
        raise InputError(f"The grid has more than the limit of {limits.RUNS:,} runs.")
    return list(dict.fromkeys(cases))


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


def _run_missing(runs: store.Store, pool: LocalPool | DaskPool, code_folder: Path, shown: bool) -> Summary:
    summary = Summary(runs.folder / "results.csv", reused=sum(map(runs.is_done, runs.runs())))
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown, speed_estimate_period=3600) as bar:
        task = bar.add_task("Runs", total=sum(1 for _ in runs.runs()) - summary.reused)
        for one, record in _execute((one for one in runs.runs() if not runs.is_done(one)), pool, code_folder):
            runs.save(one, record)
            if "error" in record:
                summary.failed.append(asdict(one) | {"error": record["error"]})
            else:
                summary.finished += 1
            bar.advance(task)
    return summary


def _execute(
    waiting: Iterator[Run], pool: LocalPool | DaskPool, code_folder: Path
) -> Iterator[tuple[Run, store.Record]]:
    """Each run's record as it ends. Only as many are submitted as can run, which keeps the memory flat."""
    running: dict[Future[store.Record], Run] = {}
    while True:
        for one in islice(waiting, max(0, pool.size - len(running))):
            running[pool.submit(measure, one, str(code_folder))] = one
        if not running:
            return
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            one = running.pop(future)
            if error := future.exception():
                yield one, asdict(one) | {"error": f"The worker was lost: {type(error).__name__}: {error}"}
            else:
                yield one, future.result()
