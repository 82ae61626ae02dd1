"""torchsaea ask and torchsaea tell."""

import sys
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from torchsaea.cli.editing import (
    AsJson,
    Decimal,
    Encoding,
    Folder,
    ProblemFile,
    RedoFailed,
    Revise,
    Sheet,
    Was,
    design_values,
    revision,
)
from torchsaea.common import limits
from torchsaea.common.errors import InputError, printable

if TYPE_CHECKING:
    from torchsaea.problems.problem import Problem
    from torchsaea.problems.trial import Trial
    from torchsaea.study.by_hand import Workbench

_COUNTS = {
    "told": "told",
    "failed": "failed",
    "imported": "imported as earlier data",
    "completed": "completed",
    "discarded": "discarded",
    "known": "already known",
    "empty": "without results",
}


def ask(
    folder: Folder,
    n: Annotated[int | None, Option("-n", "--n", help="How many new designs. [default: 1]")] = None,
    config: ProblemFile = None,
    pending: Annotated[bool, Option("--pending", help="List the open designs again instead.")] = False,
    out: Annotated[Path | None, Option(help="A new .csv or .xlsx file. [default: standard output]")] = None,
    json: Annotated[bool, Option("--json", help="Print the designs as JSON.")] = False,
    revise: Revise = False,
    was: Was = None,
    redo_failed: RedoFailed = False,
    fixed: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A value that all designs have.")] = None,
    same: Annotated[list[str] | None, Option(metavar="NAME", help="A variable that all designs share.")] = None,
) -> None:
    """Get designs to evaluate by hand, as a table with empty result columns."""
    if pending and n is not None:
        raise InputError("Give either -n for new designs or --pending for the open ones.")
    if (fixed or same) and (pending or redo_failed):
        raise InputError("--fixed and --same are for new designs, so they do not go with --pending or --redo-failed.")
    count = limits.whole_number("-n", 1 if n is None else n, 1, limits.POPULATION)
    if out is not None:
        _check_new_table(out := out.expanduser())
    bench = _workbench(folder, config, revise, was)
    values = design_values(bench.problem, fixed or [])
    earlier = bench.pending()
    if redo_failed:
        bench.redo_failed()
    again = bench.pending()[len(earlier) :]
    count = 0 if again and n is None else count
    trials = bench.pending() if pending else again + bench.ask(count, values, same)
    try:
        _print_trials(bench.problem, trials, out, json)
    except OSError as error:
        error.add_note("The designs are kept: ask --pending lists them.")
        raise
    if not pending and len(trials) - len(again) < count:
        which = " with those values" if fixed or same else ""
        print(
            f"Only {len(trials) - len(again)} new designs are left{which}: all others have been issued.",
            file=sys.stderr,
        )
    if not pending and earlier:
        print(f"Still open from before: {len(earlier)}. --pending lists all open designs.", file=sys.stderr)


def tell(
    folder: Folder,
    table: Annotated[Path, Argument(help="A CSV or xlsx file of results, or of earlier data.")],
    config: ProblemFile = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    json: AsJson = False,
    revise: Revise = False,
    was: Was = None,
) -> None:
    """Record results from a table. A bad table changes nothing, and a repeated one adds nothing."""
    from torchsaea.results.summary import summary

    rows, receipt = _workbench(folder, config, revise, was).tell(table, encoding=encoding, decimal=decimal, sheet=sheet)
    result = receipt.result
    if json:
        state = {"pending": receipt.pending, "evaluations": len(result.history), "message": result.message}
        paths = {"front_csv": str(receipt.front), "evaluations_csv": str(receipt.evaluations)}
        print(dumps(rows | state | summary(result.history) | paths))
        return
    counts = ", ".join(f"{count} {_COUNTS[key]}" for key, count in rows.items() if count)
    print(f"Rows: {counts or 'none'}. Designs still open: {len(receipt.pending)}.")
    print(printable(result.message))
    print(f"Wrote {receipt.front} and {receipt.evaluations}.")


def _workbench(folder: Path, config: Path | None, revise: bool, was: list[str] | None) -> "Workbench":
    from torchsaea.study.by_hand import Workbench
    from torchsaea.study.problem_file import read_config

    accepted = revision(read_config(config).problem(), revise, was) if config and was else revise or bool(was)
    return Workbench(folder.expanduser(), config, accepted)


def _check_new_table(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--out must end in .csv or .xlsx, not {path.name!r}.")
    if path.exists():
        raise InputError(f"{path} exists, and may hold results. Choose another name, or delete it.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write {path.name} in.")


def _print_trials(problem: "Problem", trials: list["Trial"], out: Path | None, json: bool) -> None:
    from torchsaea.design_tables.write import csv_bytes, write_csv, write_xlsx
    from torchsaea.study.by_hand import blank_table

    columns = blank_table(problem, trials)
    if out is not None:
        (write_xlsx if out.suffix.lower() == ".xlsx" else write_csv)(columns, out)
    if json:
        print(dumps([{"id": trial.id, "params": trial.params} for trial in trials]))
    elif out is None:
        # Bytes, so that a redirected table is UTF-8 whatever the console's code page.
        sys.stdout.buffer.write(csv_bytes(columns))
    sys.stdout.flush()
