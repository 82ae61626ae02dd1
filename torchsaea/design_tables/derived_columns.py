"""A table's columns under the names of formulas. They count only where the formula cannot be worked out."""

import numpy as np

from torchsaea.common.errors import warn
from torchsaea.design_tables.rows import Row
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past

# A value within this share of its formula's was worked out by that formula. A smaller share would take a rounded copy
# for a measurement, and a larger one would hide a formula that is wrong.
ROUNDING = 0.01


def drop_derived(rows: list[Row], problem: Problem, past: Past, is_export: bool) -> None:
    """Take the values that were only worked out from each row's extras, so that none is stored as a measurement.

    An export's were all worked out, wherever their inputs are there. In another table, one that disagrees with its
    formula may be a measurement of its own. It is kept, and the run's summary tells of the difference.
    """
    names = [name for name in problem.formulas.texts if any(name in row.extras for row in rows)]
    if not names:
        return
    X = np.array([row.x for row in rows])
    Y = np.array([row.values for row in rows])
    columns = problem.named(X, Y, names)
    for name in names:
        places = [problem.outputs.index(output) for output in problem.formulas.outputs([name])]
        has_inputs = ~np.isnan(Y[:, places]).any(1)
        standing_in = []
        for row, derived, is_known in zip(rows, columns[name], has_inputs, strict=True):
            if name not in row.extras:
                continue
            is_same = abs(row.extras[name] - derived) <= ROUNDING * abs(derived)
            # An export may be older than the formula.
            if (is_known and (is_export or is_same)) or (is_export and name in past.redefined):
                del row.extras[name]
            elif not is_known:
                standing_in.append(row.where)
        if is_export and standing_in:
            warn(
                f"{standing_in[0]} lacks what {name} is worked out from, so its {name} is taken as it stands. "
                "If another formula gave it, delete that column."
            )
