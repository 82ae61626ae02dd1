"""torchsaea report"""

import io
import json
import os
import sys
import time
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from torchsaea.cli import grid_filters
from torchsaea.common.errors import InputError, printable

if TYPE_CHECKING:
    from torchsaea.report.table import Table

METRIC_HELP = (
    "What an experiment compares: igd (the default), igd_plus, hv, kendall, feasible_share, least_violation, "
    "or one of the file's metrics."
)


class Split(StrEnum):
    suite = "suite"
    n_var = "n_var"
    n_obj = "n_obj"


class Format(StrEnum):
    terminal = "terminal"
    markdown = "markdown"
    latex = "latex"
    csv = "csv"


def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a run or an experiment.")],
    metric: Annotated[str | None, typer.Option(help=METRIC_HELP)] = None,
    baseline: Annotated[
        str | None, typer.Option(help="The algorithm to test the others against. Default: the experiment's.")
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the tables.")] = Format.terminal,
    split: Annotated[list[Split] | None, typer.Option(help="A table for each suite, D or M. May be repeated.")] = None,
    no_deviations: Annotated[bool, typer.Option("--no-deviations", help="Leave out standard deviations.")] = False,
    no_published: Annotated[bool, typer.Option("--no-published", help="Leave out published means.")] = False,
    evaluations: Annotated[int | None, typer.Option(help="Read each run after so many evaluations.")] = None,
    median: Annotated[bool, typer.Option("--median", help="Show and rank medians, with their quartiles.")] = False,
    holm: Annotated[bool, typer.Option("--holm", help="Correct each case's marks by Holm's method.")] = False,
    cpu_time: Annotated[bool, typer.Option("--cpu-time", help="Show CPU time, not wall-clock time.")] = False,
    make: grid_filters.Make = None,
    algorithms: grid_filters.Algorithms = None,
    problems: grid_filters.Problems = None,
    n_obj: grid_filters.Objectives = None,
    n_var: grid_filters.Variables = None,
    seeds: grid_filters.Seeds = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep the page fresh until Ctrl-C.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON instead.")] = False,
) -> None:
    """Print the results, and write report.html, tables/ and figures/ into the folder."""
    from torchsaea.report.folder import report_of, write, write_pdfs
    from torchsaea.report.run.contents import RunReport
    from torchsaea.results.findings import in_words

    folder, only = folder.expanduser(), grid_filters.chosen(algorithms, problems, n_obj, n_var, seeds)
    layout = {
        "metric": metric,
        "baseline": baseline,
        # One CSV table holds all the parts.
        "split": [one.value for one in split] if split and form is not Format.csv else None,
        "deviations": False if no_deviations else None,
        "published": False if no_published else None,
        "evaluations": evaluations,
        "average": "median" if median else None,
        "holm": holm or None,
        "cpu_time": cpu_time or None,
    }
    if watch:
        if make or as_json or form is not Format.terminal:
            raise InputError("--watch only keeps the page fresh. It does not go with --make, --json or --format.")
        _watch(folder, only | layout)
        return
    if make:
        if as_json or split or any(value is not None for value in layout.values()):
            raise InputError("With --make, the file lays out the tables. Only runs and --format can be chosen.")
        make_exhibits(folder, make, only, form)
        return
    found = report_of(folder, only | layout)
    if as_json:
        # JSON has neither NaN nor infinity, so they become null.
        _say(json.dumps(json.loads(json.dumps(found.summary()), parse_constant=lambda _: None)) + "\n")
    elif form is Format.csv:
        _say(_text([table for table in found.tables[:1] if table.name != "failures"], form))
    elif form is Format.terminal:
        findings = in_words(found.findings) if isinstance(found, RunReport) else ""
        tables = [_without_notes_in(found.headline, table) for table in found.tables]
        _say(printable(found.headline + (findings or "\n")) + _text(tables, form))
    else:
        _say(_text(found.tables, form))
    page = write(found, folder)
    write_pdfs(found, folder)
    _say(f"Report: {page}\n", sys.stderr)


def _watch(folder: Path, view: dict[str, Any]) -> None:
    from torchsaea.report.folder import write
    from torchsaea.report.watch import watch

    latest = None
    try:
        for found in watch(folder, view):
            first, latest = latest is None, found
            if first:
                _say(f"Open {(folder / 'report.html').resolve().as_uri()} in a browser. Ctrl-C stops.\n", sys.stderr)
            _say(f"{time.strftime('%H:%M:%S')} {printable(found.headline)}\n")
    except KeyboardInterrupt:
        # The page that is left behind should not reload itself.
        if latest is not None:
            write(latest, folder)


def make_exhibits(folder: Path, names: list[str], only: dict[str, Any], form: Format | None) -> None:
    """Write the tables and figures, and print the tables in `form`."""
    from torchsaea.report.folder import write_exhibits

    for tables, path in write_exhibits(folder, names, only):
        if form is not None:
            _say(_text(tables, form))
        _say(f"Wrote {path}\n", sys.stderr)


def _without_notes_in(headline: str, table: "Table") -> "Table":
    """A table's file must stand alone, but a terminal need not repeat the headline's notices under each table."""
    return replace(table, notes=[note for note in table.notes if note not in headline])


def _text(tables: "list[Table]", form: Format) -> str:
    if form is Format.terminal:
        return "".join(f"\n{table.terminal()}" for table in tables if not table.is_empty)
    return "\n".join(getattr(table, form)() for table in tables)


def _say(text: str, stream: TextIO | None = None) -> None:
    """A reader that has had enough, as `head` does, does not keep the files from being written."""
    stream = stream or sys.stdout
    try:
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page has neither − nor ≈.
            stream.reconfigure(encoding="utf-8", errors="replace")
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
