"""torchsaea predict"""

import sys
from json import dumps, loads
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from torchsaea.cli.editing import Designs, table_or_design
from torchsaea.common.errors import InputError


def predict(
    folder: Annotated[Path, Argument(help="The run folder.")],
    designs: Designs,
    sheet: Annotated[str | None, Option(help="The worksheet, if several hold such a table.")] = None,
    decimal: Annotated[str | None, Option(help="'.' or ',', where 1,234 could be either.")] = None,
    encoding: Annotated[str | None, Option(help="The code page of a file that is not Unicode.")] = None,
    json: Annotated[bool, Option("--json", help="Print JSON instead of CSV.")] = False,
) -> None:
    """Print what a model of the run expects of designs: each output, its deviation, and any reason for doubt."""
    from torchsaea.design_tables.added_columns import own_column
    from torchsaea.design_tables.designs import read_designs
    from torchsaea.design_tables.write import csv_bytes
    from torchsaea.results.result import load

    result = load(folder)
    problem = result.problem
    X = read_designs(table_or_design(problem, designs), problem, sheet=sheet, decimal=decimal, encoding=encoding)
    if not len(X):
        raise InputError(f"{designs[0]} has no designs below its header.")
    columns = problem.space.cells(X)
    columns |= result.models.predict(X).to_dict("list")
    columns[own_column("doubt", problem)] = result.models.caveats(X)
    if json:
        records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        # JSON has no NaN, so it becomes null.
        print(dumps(loads(dumps(records), parse_constant=lambda _: None)))
    else:
        sys.stdout.buffer.write(csv_bytes(columns))
