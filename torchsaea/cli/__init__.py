"""The command line: argument parsing and printing. Commands import the rest late, so that --help is quick."""

import io
import sys
import warnings
from typing import Any

import typer

from torchsaea.cli import (
    bench,
    cancel,
    check,
    editing,
    init,
    lab,
    listing,
    pick,
    predict,
    report,
    run,
    status,
    tolerance,
)
from torchsaea.common.errors import EvaluationError, InputError, ProblemChanged, printable
from torchsaea.simulators.command.shells import quoted
from torchsaea.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    init.init,
    check.check,
    cancel.cancel,
    lab.ask,
    lab.tell,
    editing.enqueue,
    editing.amend,
    editing.discard,
    bench.bench,
):
    app.command()(command)
for reader in (report.report, status.status, pick.pick, predict.predict, tolerance.tolerance):
    app.command()(reader)
app.command("list")(listing.list_names)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version.")) -> None:
    """Multi-objective optimisation of expensive functions."""


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(printable(f"Warning: {message}"), file=sys.stderr)


def main() -> None:
    """Exits with 2 for a user's mistake, 1 if the evaluations or the disk fail, and 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page lacks many characters, which must not end a command.
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="torchsaea")
        except (InputError, EvaluationError, OSError) as error:
            if isinstance(error, ProblemChanged) and sys.argv[1] in ("run", "ask", "tell"):
                error.add_note(f"\n    {quoted('torchsaea', *sys.argv[1:], '--revise')}")
            lines = [f"Error: {error}", *getattr(error, "__notes__", ())]
            print(printable("\n".join(lines)), file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
