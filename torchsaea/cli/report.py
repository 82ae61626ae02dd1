"""torchsaea report"""

import io
import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Metric(StrEnum):
    igd = "igd"
    igd_plus = "igd_plus"
    hv = "hv"


class Format(StrEnum):
    terminal = "terminal"
    markdown = "markdown"
    latex = "latex"
    csv = "csv"


def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a run or an experiment.")],
    metric: Annotated[Metric | None, typer.Option(help="What an experiment compares. Default: igd.")] = None,
    baseline: Annotated[
        str | None, typer.Option(help="The algorithm to test the others against. Default: the experiment's.")
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the tables.")] = Format.terminal,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON instead.")] = False,
) -> None:
    """Print the results, and write report.html and tables/ into the folder."""
    from torchsaea.report.folder import report_of, write

    folder = folder.expanduser()
    found = report_of(folder, metric and metric.value, baseline)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows code page has neither − nor ≈.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    if as_json:
        # JSON has neither NaN nor infinity, so they become null.
        summary = json.loads(json.dumps(found.summary()), parse_constant=lambda _: None)
        print(json.dumps(summary))
    elif form is Format.terminal:
        print(found.headline)
        for table in found.tables:
            if table.rows:
                print()
                table.show()
    elif form is Format.csv:
        print(*(table.csv() for table in found.tables[:1] if table.name != "failures"), end="")
    else:
        print("\n".join(getattr(table, form)() for table in found.tables), end="")
    sys.stdout.flush()
    print(f"Report: {write(found, folder)}", file=sys.stderr)
