"""A table that states no unit, but shows signs of being in another one than the run's."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.design_tables.rows import Row, Table
from torchsaea.problems.scales import SAME, converted, rounding_of, scale_between
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger

SAY_WHICH = "Say which in a row of units under the header"


def check_origin(table: Table, ledger: Ledger) -> None:
    """An export has no row of units. But while it lies in its run's folder, the journal beside it has them."""
    found = None
    if table.is_export and table.path is not None and table.path.name in ("evaluations.csv", "front.csv"):
        with suppress(InputError, OSError):
            found = journal.read(table.path.parent)
    if found is None or not table.rows:
        return
    for name, theirs in found[0].problem.units.items():
        ours = ledger.problem.units.get(name)
        if ours and name not in table.units and scale_between(theirs, ours) != SAME:
            raise InputError(
                f"{table.rows[0].where} comes from a run that has {name} in {theirs}, and this run has it in {ours}. "
                f"Its numbers may be in either. {SAY_WHICH}, in a copy of the file."
            )


def in_former_units(row: Row, table: Table, ledger: Ledger) -> Iterator[tuple[Row, str]]:
    """What the row would mean if its table were older than a change of unit, for each change that the run has had.

    Each comes with the text of a refusal, for a caller that finds that meaning among the run's designs.
    """
    problem = ledger.problem
    names = [*problem.variables, *problem.outputs]
    numbers = np.concatenate([row.x, row.values])
    for first in range(len(ledger.past.scales)):
        steps = [
            {name: scale for name, scale in scales.items() if name not in table.units and name not in table.assumed}
            for scales in ledger.past.scales[first:]
        ]
        former = numbers.copy()
        likely = row.likely.copy()
        for place, name in enumerate(names):
            # A choice has the index of its option here, which no unit changes.
            if name not in problem.variables or not problem.variables[name].options:
                (former[place],) = converted(name, [float(numbers[place])], steps)
                history = [scales[name] for scales in steps if name in scales]
                likely[place] *= np.prod([scale.factor for scale in history])
                likely[place] += rounding_of(former[place], history)
        stand_ins = {name: value for name, value in row.extras.items() if name in problem.formulas.texts}
        extras = {name: converted(name, [value], steps)[0] for name, value in stand_ins.items()}
        x = problem.space.canonical(former[None, : problem.n_var])[0]
        former[: problem.n_var] = x
        before = dict(zip(names, numbers.tolist(), strict=True)) | stand_ins
        after = dict(zip(names, former.tolist(), strict=True)) | extras
        if changed := [name for name in before if abs(before[name] - after[name]) > 0]:
            name = changed[0]
            unit = ledger.past.units.get(name, "today's unit")
            doubt = (
                f"{name} has had another unit, so its {before[name]:.10g} may be in {unit}, or may be the "
                f"{after[name]:.10g} {unit} that the run has for such a design. {SAY_WHICH}."
            )
            yield replace(row, x=x, values=former[problem.n_var :], likely=likely, extras=extras), doubt
