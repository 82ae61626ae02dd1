"""torchsaea run."""

import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from torchsaea.cli.editing import RedoFailed, Revise, Was, revision
from torchsaea.cli.run_output import show
from torchsaea.common.errors import EvaluationError, InputError, plural

if TYPE_CHECKING:
    from torchsaea.problems.problem import Problem


def run(
    file: Annotated[Path | None, Argument(help="A problem file. torchsaea init writes one.")] = None,
    problem: Annotated[str | None, Option(help="A test problem, such as maf1, in place of a file.")] = None,
    n_obj: Annotated[int | None, Option(help="The test problem's objectives. [default: 3, or its own]")] = None,
    n_var: Annotated[int | None, Option(help="The test problem's variables.")] = None,
    shift: Annotated[int | None, Option(metavar="SEED", help="Move the test problem's optimum.")] = None,
    rotate: Annotated[int | None, Option(metavar="SEED", help="Mix the test problem's variables.")] = None,
    algorithm: Annotated[str | None, Option(help="A name, or name:key=value,... [default: auto]")] = None,
    budget: Annotated[int | None, Option(help="Evaluations in all. A larger one extends a run.")] = None,
    seed: Annotated[int | None, Option(help="[default: the run's, or 0]")] = None,
    batch_size: Annotated[int | None, Option(help="Designs proposed at a time. [default: 1]")] = None,
    workers: Annotated[int | None, Option(help="Evaluations, or batch jobs, at a time. [default: 1]")] = None,
    retries: Annotated[int | None, Option(help="Further tries of a failed design. [default: 0]")] = None,
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="The limit on one evaluation.")] = None,
    data: Annotated[Path | None, Option(help="Earlier evaluations, as CSV or xlsx.")] = None,
    device: Annotated[str, Option(help="Where models are fitted and searched.")] = "cpu",
    dtype: Annotated[str, Option(help="float64 or float32.")] = "float64",
    out: Annotated[Path | None, Option(help="The run folder. [default: runs/ and the file's stem]")] = None,
    progress: Annotated[bool | None, Option(help="Show a bar. [default: on a terminal]")] = None,
    json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    start: Annotated[Path | None, Option(help="Designs of your own to evaluate first, as CSV or xlsx.")] = None,
    redo_failed: RedoFailed = False,
    revise: Revise = False,
    was: Was = None,
    stop_when: Annotated[
        str | None, Option(help='Stop once a feasible design meets this, such as "yield >= 95".')
    ] = None,
    patience: Annotated[int | None, Option(help="Stop after so many evaluations with no real gain.")] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Start no evaluation after this long.")] = None,
    reread: Annotated[
        bool, Option("--reread", help="Read the old designs' files again, by today's [outputs].")
    ] = False,
) -> None:
    """Optimise a problem, or carry on with its run. Flags override the file's [run] table."""
    sizes = _given(n_obj=n_obj, n_var=n_var, shift=shift, rotate=rotate)
    flags = _given(algorithm=algorithm, budget=budget, seed=seed, batch_size=batch_size, workers=workers)
    flags |= _given(
        retries=retries, timeout=timeout, data=data, start=start, redo_failed=redo_failed, device=device, dtype=dtype
    )
    flags |= _given(stop_when=stop_when, patience=patience, time_limit=time_limit)
    if (file is None) == (problem is None):
        raise InputError("Give either a problem file, such as wing.toml, or a test problem: --problem maf1.")
    with terminate_as_ctrl_c() as terminated:
        try:
            # The user's function may change the working directory.
            with output_to_stderr(), chdir("."):
                task, settings = (
                    _test_problem(problem, sizes, flags) if file is None else _from_file(file, sizes, flags)
                )
                settings |= {"revise": revision(task, revise, was), "reread": reread}
                if "budget" not in settings:
                    raise InputError("Say how many evaluations to spend, with --budget or budget in [run].")
                folder = out or Path("runs", _run_name(task, settings) if file is None else file.stem)
                from torchsaea.study.minimize import minimize

                _announce(folder, settings["budget"])
                bar = sys.stderr.isatty() if progress is None else progress
                result = minimize(task, **settings, path=folder, progress=bar)
        except KeyboardInterrupt as stop:
            if hasattr(stop, "result") and stop.result.path is not None:
                show(stop.result, json, interrupted=True)
            print(*getattr(stop, "__notes__", ["Stopped."]), sep="\n", file=sys.stderr)
            raise typer.Exit(128 + (signal.SIGTERM if terminated else signal.SIGINT)) from None
        except (EvaluationError, OSError) as error:
            _save_tables(error)
            raise
    show(result, json)
    if not result.history.ok.any():
        from torchsaea.study.loop import hopeless

        raise hopeless(len(result.history), result.history.errors[0], folder)


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _test_problem(name: Any, sizes: dict[str, Any], flags: dict[str, Any]) -> tuple["Problem", dict[str, Any]]:
    from torchsaea.problems.benchmarks import get_problem

    return get_problem(name, **sizes), flags


def _from_file(file: Path, sizes: dict[str, Any], flags: dict[str, Any]) -> tuple["Problem", dict[str, Any]]:
    from torchsaea.study.problem_file import read_config

    if sizes:
        raise InputError(f"--{next(iter(sizes)).replace('_', '-')} goes with --problem, not with a file.")
    if not os.path.isfile(file.expanduser()) and not file.suffix:
        hint = f"For a test problem use --problem {file.name}."
        hint = "To resume a run, repeat the command that started it." if os.path.isdir(file.expanduser()) else hint
        raise InputError(f"{file} is not a problem file. {hint}")
    config = read_config(file)
    settings = config.run.model_dump(exclude_none=True) | flags
    return config.simulated_problem(), settings | {"workers": config.workers(flags.get("workers"))}


def _run_name(problem: "Problem", settings: dict[str, Any]) -> str:
    """A name under which only the same test run resumes, since people try many of them side by side."""
    words = [str(problem.name), f"m{problem.n_obj}", f"d{problem.n_var}", settings.get("algorithm", "auto")]
    words += [f"batch{settings['batch_size']}"] if settings.get("batch_size", 1) != 1 else []
    name = re.sub(r"[^\w.=-]+", "-", "-".join(words))
    return f"{name:.200}-seed{settings.get('seed', 0)}"


def _announce(folder: Path, budget: int) -> None:
    """Say so if the folder has evaluations already, since they may be another simulator's."""
    from torchsaea.storage import journal

    if (found := journal.read(folder.expanduser())) and (spent := found[0].spent):
        left = f"{budget - spent} more to make" if budget > spent else "the budget allows no more"
        print(f"Resuming {folder}: it has {plural(spent, 'evaluation')}, and {left}.", file=sys.stderr)


def _save_tables(error: Exception) -> None:
    from torchsaea.results.result import write_result

    if hasattr(error, "result") and error.result.path is not None:
        with suppress(OSError):
            write_result(error.result, error.result.path)


@contextmanager
def terminate_as_ctrl_c() -> Iterator[list[int]]:
    """A scheduler's SIGTERM stops the run as cleanly as Ctrl-C. The list says whether one came."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep what the user's function prints, from Python, compiled code or a worker, out of the summary."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
