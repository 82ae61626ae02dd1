"""torchsaea tolerance"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from torchsaea.cli.pick import WEIGHT_USAGE, Weight, Where, numbers
from torchsaea.common.errors import InputError, printable


def tolerance(
    folder: Annotated[Path, Argument(help="The run folder.")],
    deviations: Annotated[list[str], Argument(metavar="NAME=SD ...", help="Standard deviations, in your units.")],
    trial: Annotated[int | None, Option("--id", help="The design's id. [default: the one that pick gives]")] = None,
    row: Annotated[int | None, Option(help="Or its row of evaluations.csv, from 0: for earlier data.")] = None,
    where: Where = None,
    weight: Weight = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say how a design's outputs scatter when its variables do, and how likely it is to meet each limit."""
    from torchsaea.results.result import result_of
    from torchsaea.storage import changes, journal

    scatter = numbers("Give a variable's name and its standard deviation, such as t=0.05", deviations)
    if (trial is not None) + (row is not None) + bool(where or weight) > 1:
        raise InputError("Choose the design in one way: by --id, by --row, or by --where and --weight.")
    ledger = journal.require(folder := folder.expanduser())
    result = result_of(ledger, folder)
    if trial is not None:
        row = changes.row_of(ledger, trial)
    elif row is None:
        row = result.compromise(numbers(WEIGHT_USAGE, weight or []), where=where or []).row
    x = result.history.X[changes.checked_row(ledger, row)]
    if any(map(math.isnan, x)):
        raise InputError("That design has a value which the problem no longer has.")
    params = result.problem.space.params(x)
    table = result.tolerance(params, scatter)
    trial = int(result.history.ids[row])
    if as_json:
        found = {"id": trial, "row": row, "params": params, "outputs": table.to_dict("index"), **table.attrs}
        # JSON has no NaN, so it becomes null.
        print(json.dumps(json.loads(json.dumps(found), parse_constant=lambda _: None), indent=2))
        return
    name = f"Design {trial}" if trial >= 0 else f"The design in row {row}"
    given = ", ".join(f"{variable} = {params[variable]:.6g} +/- {sd:g}" for variable, sd in scatter.items())
    labels = [result.problem.label(output) for output in table.index]
    width = max(map(len, labels))
    lines = [f"{name}, with {given}", "", f"{'':{width}}  {'mean':>10}  {'sd':>10}  within limits"]
    for label, one in zip(labels, table.itertuples(), strict=True):
        note = "" if one.reliable else "  (not reliable)"
        lines.append(
            f"{label:{width}}  {_cell(one.mean, '.5g')}  {_cell(one.sd, '.2g')}     {_cell(one.chance, '.1%')}{note}"
        )
    lines += ["", f"The chance of meeting every limit is {_cell(table.attrs['chance'], '.1%').strip()}."]
    print(printable("\n".join(lines)))


def _cell(value: Any, form: str) -> str:
    return f"{'unknown' if math.isnan(value) else format(value, form):>10}"
