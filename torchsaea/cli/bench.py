"""torchsaea bench"""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from torchsaea.cli import grid_filters
from torchsaea.cli.report import Format, make_exhibits
from torchsaea.common.errors import printable


def bench(
    file: Annotated[Path, typer.Argument(help="The experiment's TOML file.")],
    out: Annotated[Path | None, typer.Option(help="The results' folder. Default: runs/ and the file's name.")] = None,
    jobs: Annotated[int | None, typer.Option(help="Processes. Default: one a core, or one with a GPU.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")] = None,
    redo: Annotated[list[str] | None, typer.Option(help="An algorithm whose runs to repeat, after a change.")] = None,
    make: grid_filters.Make = None,
    algorithms: grid_filters.Algorithms = None,
    problems: grid_filters.Problems = None,
    n_obj: grid_filters.Objectives = None,
    n_var: grid_filters.Variables = None,
    seeds: grid_filters.Seeds = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Run algorithms x problems x seeds, skipping what is done."""
    from torchsaea.experiments import run
    from torchsaea.experiments.user_code.copies import experiment_folder_of

    # The copy of the file that an experiment's folder holds adds to that folder.
    folder = out or experiment_folder_of(file) or Path("runs", file.stem)
    only = grid_filters.chosen(algorithms, problems, n_obj, n_var, seeds)
    shown = sys.stderr.isatty()
    try:
        summary = run(
            file, folder, jobs=jobs, scheduler=scheduler, redo=redo or (), only=only, make=make or (), progress=shown
        )
    except KeyboardInterrupt:
        print(f"Stopped. The finished runs are in {folder}; the same command does the rest.", file=sys.stderr)
        raise typer.Exit(130) from None
    for run_that_failed in summary.failed:
        where = "{algorithm} on {problem} (M = {n_obj}, D = {n_var}), seed {seed}"
        print(printable(f"Failed: {where}: {{error}}".format_map(run_that_failed)), file=sys.stderr)
    if as_json:
        print(json.dumps(asdict(summary), default=str))
    else:
        print(f"{summary.finished} runs finished, {summary.reused} were done before, {len(summary.failed)} failed.")
        print(f"Results: {summary.results}\nTables and plots: torchsaea report {folder}")
    if make and summary.finished + summary.reused:
        make_exhibits(folder.expanduser(), make, only, None if as_json else Format.terminal)
    if summary.failed:
        raise typer.Exit(1)
