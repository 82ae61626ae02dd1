"""Finding the row of column names, among a file's sheets, separators and titles."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from torchsaea.common.errors import InputError, printable
from torchsaea.design_tables.added_columns import own_column, standard_errors
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.spreadsheets.cells import as_cell, fold
from torchsaea.spreadsheets.sources import TITLE_ROWS, Sheet

OWN_COLUMNS = ("id", "error", "status", "ok", "feasible", "front", "source", "measurements")


@dataclass
class Header:
    sheet: Sheet
    cells: list[str] = field(default_factory=list)
    # The positions at which each wanted name appears.
    places: dict[str, list[int]] = field(default_factory=dict)
    # The further positions over which one of them is merged.
    spanned: dict[int, str] = field(default_factory=dict)


def find_header(sheets: list[Sheet], problem: Problem, past: Past, designs_only: bool) -> Header:
    """The one header with all the columns that `problem` needs. Its sheet is read up to that row."""
    own = [own_column(name, problem) for name in OWN_COLUMNS]
    wanted = list(
        dict.fromkeys([*problem.variables, *problem.reported_names, *own, *past.recorded, *standard_errors(problem)])
    )
    variables = [name for name in problem.variables if name not in past.added]
    outputs = [name for name in problem.outputs if name not in past.recorded]
    spellings = Counter(map(fold, wanted))
    # Where names differ by letter case alone, they must be spelt exactly.
    folded = {fold(name): name for name in wanted if spellings[fold(name)] == 1}
    folded = {fold(f"{output} sem"): name for name, output in standard_errors(problem).items()} | folded
    exact = {spelt.strip(): name for name in wanted for spelt in (name, printable(name))}

    def missing(header: Header) -> list[str]:
        if designs_only:
            return [name for name in variables if name not in header.places]
        needed = outputs if header.places.keys() & problem.outputs else problem.outputs
        spared = {*problem.formulas.covered(header.places), *np.array(problem.outputs)[~problem.is_needed]}
        needed = [name for name in needed if name not in spared]
        return [
            name for name in [*([] if own[0] in header.places else variables), *needed] if name not in header.places
        ]

    complete, nearest = [], Header(sheets[0])
    for sheet in sheets:
        for _, row in itertools.islice(sheet.rows, TITLE_ROWS):
            header, spelt = Header(sheet, row), {exact.get(cell) for cell in row}
            for place, cell in enumerate(row):
                name = exact.get(cell) or folded.get(fold(cell))
                if name and as_cell(cell).is_merged_across:
                    header.spanned[place] = name
                elif name and (cell in exact or name not in spelt):
                    header.places.setdefault(name, []).append(place)
            if not missing(header):
                complete.append(header)
                break
            if len(header.places) > len(nearest.places) or not nearest.cells:
                nearest = header
        if complete and sheet.separator:
            break
    if len(complete) > 1:
        raise InputError(
            f"Both {complete[0].sheet.name} and {complete[1].sheet.name} hold such a table. "
            "Choose one with --sheet (in Python, sheet=)."
        )
    if complete:
        return complete[0]
    if not nearest.cells:
        raise InputError(f"{nearest.sheet.name} is empty.")
    raise InputError(
        f"{nearest.sheet.name} has no column for {', '.join(missing(nearest)):.300}. "
        f"The row nearest to a header has: {', '.join(map(repr, nearest.cells)):.300}."
    )
