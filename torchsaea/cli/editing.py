"""torchsaea enqueue, amend and discard, and the flags by which other commands change a run."""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from torchsaea.common.errors import InputError, plural, printable, unknown

if TYPE_CHECKING:
    from torchsaea.problems.problem import Problem

Folder = Annotated[Path, Argument(help="The run folder.")]
Designs = Annotated[list[str], Argument(help="A CSV or xlsx file of designs, or one design as NAME=VALUE ...")]
ProblemFile = Annotated[Path | None, Option(help="A problem file, to start a new run folder from or to revise one.")]
Sheet = Annotated[str | None, Option(help="The worksheet, if several hold such a table.")]
Decimal = Annotated[str | None, Option(help="'.' or ',', where 1,234 could be either.")]
Encoding = Annotated[str | None, Option(help="The code page of a file that is not Unicode.")]
AsJson = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
Revise = Annotated[bool, Option("--revise", help="Carry on although the problem differs from the folder's.")]
Was = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="With --revise: a new variable's value so far.")]
RedoFailed = Annotated[bool, Option("--redo-failed", help="Issue the failed designs again.")]


def enqueue(
    folder: Folder,
    designs: Designs,
    config: ProblemFile = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    json: AsJson = False,
) -> None:
    """Queue designs of your own. The next run or ask issues them first."""
    from torchsaea.study.by_hand import Workbench

    bench = Workbench(folder.expanduser(), config)
    source = table_or_design(bench.problem, designs)
    count = len(bench.enqueue(source, encoding=encoding, decimal=decimal, sheet=sheet).records)
    print(dumps({"queued": count}) if json else f"Queued {plural(count, 'design')}.")


def amend(
    folder: Folder,
    trial: Annotated[int, Argument(metavar="ID", help="The trial's id.")],
    values: Annotated[list[str], Argument(help="NAME=VALUE ...; NAME= for not measured; or the word failed.")],
    row: Annotated[bool, Option("--row", help="ID is a row of evaluations.csv, from 0: for earlier data.")] = False,
    json: AsJson = False,
) -> None:
    """Correct a result. The journal keeps the old values."""
    from torchsaea.results.summary import summary
    from torchsaea.study.by_hand import Workbench

    given = None
    if values != ["failed"]:
        given = {name: _number(name, text) if text else None for name, text in _pairs(values).items()}
    receipt = Workbench(folder.expanduser()).amend(trial, row, given)
    message = receipt.result.message
    state = {"row": receipt.records[0]["row"], "message": message} | summary(receipt.result.history)
    print(dumps(state) if json else printable(f"Amended. {message}"))


def discard(
    folder: Folder,
    trials: Annotated[list[int], Argument(metavar="ID ...", help="The trials' ids.")],
    row: Annotated[bool, Option("--row", help="ID is a row of evaluations.csv, from 0: for earlier data.")] = False,
    json: AsJson = False,
) -> None:
    """Have results count for nothing, or give up open designs. They stay in the record, and amend restores them."""
    from torchsaea.results.summary import summary
    from torchsaea.study.by_hand import Workbench

    receipt = Workbench(folder.expanduser()).discard(trials, row)
    rows = [row for record in receipt.records for row in record.get("rows", [])]
    withdrawn = [trial for record in receipt.records for trial in record.get("ids", [])]
    message = receipt.result.message
    if json:
        print(dumps({"discarded": rows, "withdrawn": withdrawn, "message": message} | summary(receipt.result.history)))
        return
    given_up = f", and gave up {plural(len(withdrawn), 'open design')}" if withdrawn else ""
    print(printable(f"Discarded {plural(len(rows), 'result')}{given_up}. {message}"))


def revision(problem: "Problem", revise: bool, was: list[str] | None) -> bool | dict[str, Any]:
    """What --revise and --was ask for."""
    if was and not revise:
        raise InputError("--was goes with --revise.")
    return design_values(problem, was) if was else revise


def table_or_design(problem: "Problem", words: list[str]) -> str | dict[str, Any]:
    is_table = len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file())
    return words[0] if is_table else design_values(problem, words)


def design_values(problem: "Problem", words: list[str]) -> dict[str, Any]:
    """The variables' values in words such as t=1.5 and alloy=steel."""
    from torchsaea.problems.variables.kinds import Choice
    from torchsaea.spreadsheets.cells import option_index

    values = {}
    for name, text in _pairs(words).items():
        if (kind := problem.variables.get(name)) is None:
            raise unknown("variable", name, problem.variables)
        values[name] = (
            kind.value(option_index(list(kind.options), text)) if isinstance(kind, Choice) else _number(name, text)
        )
    return values


def _pairs(words: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals or name in pairs:
            raise InputError(f"Write each value once, as NAME=VALUE; {word!r} is not so.")
        pairs[name] = text
    return pairs


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a number. Write it with a decimal point and no unit.") from None
