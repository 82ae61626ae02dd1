"""Slices of the models through designs: each output against one variable, with the others held."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.problems.variables.choice import Choice
from torchsaea.report.page import Section
from torchsaea.report.run.explorer import named_options
from torchsaea.results.result import Result
from torchsaea.results.tabulation import constant_extras, output_column

POINTS = 17
# Each option takes a row of its plot, so a catalogue's would make the plot many screens long.
MOST_OPTIONS = 40
# Where the front's slices would be too many, designs other than the pick have those of at least so many variables.
# A larger number leaves room for fewer designs.
LEADING_VARIABLES = 12
# The page has no models of its own, so it holds the slices of as many designs as these numbers allow.
MOST_NUMBERS = 140_000
# Predictions times evaluations times coordinates: about a second's worth.
MOST_WORK = 4 * 10**9
# Predictions times coordinates at a time, which bounds the memory that is used.
BATCH_NUMBERS = 2_000_000
# The band's reach, in standard deviations.
BAND = 2


def slices(result: Result, variables: Sequence[str], modelled: Sequence[str]) -> list[Section]:
    """`variables` has the most important first. `modelled` are the outputs that the page may predict."""
    problem = result.problem
    history = result.history
    chosen = result.compromise() if result.feasible else result.least_violating
    names, unmodelled = _outputs(result, modelled)
    # One that is part of an equality, as in a mixture, cannot change alone.
    rules = problem.allowed
    tied = np.array(list(problem.variables))[rules.matrix[rules.equal].any(0)].tolist()
    shown = [name for name in variables if name not in tied]
    if chosen is None or not names or not modelled or not shown:
        return []
    grids = {name: _grid(result, name, chosen.row) for name in shown}
    counts = _variables_by_design(result, chosen.row, [len(names) * len(grid) for grid in grids.values()])
    means, deviations = _moments(result, counts, grids, names)
    data: dict[str, Any] = {
        "designs": [{"row": row, "count": count} for row, count in counts.items()],
        "grids": [_described(result, name, grid) for name, grid in grids.items()],
        "band": BAND,
        "outputs": [
            {
                "name": output_column(name, problem),
                "reliable": result.models.is_reliable(name),
                "positive": bool((history.outputs[name][history.counted] <= 0).sum() == 0),
                "means": _packed(means[name]),
                "deviations": _packed(deviations[name]),
            }
            for name in names
        ],
    }
    text = (
        "What the model expects if one variable of the kept design is changed, the most important first. The band "
        "reaches two standard deviations, the dot is the design itself, and a gap is where a rule forbids the change."
    )
    if tied:
        text += f" An equality ties {listed(tied)}, so there is no slice along those."
    if unmodelled:
        text += f" The page has no model of {listed(unmodelled)}."
    return [Section("Slices", text, view="slices", data=data)]


def _outputs(result: Result, modelled: Sequence[str]) -> tuple[list[str], list[str]]:
    """Of the outputs that the page shows, those that it can predict and those that it cannot."""
    problem = result.problem
    left_out = {*problem.space.places, *constant_extras(result.history)}
    names = [name for name in dict.fromkeys([*problem.reported_names, *result.models.names]) if name not in left_out]
    predicted = [name for name in names if {*problem.formulas.outputs([name])} <= {*modelled}]
    return predicted, [name for name in names if name not in predicted]


def _variables_by_design(result: Result, pick: int, costs: list[int]) -> dict[int, int]:
    """By row of the history, how many of the leading variables it gets slices for. The `pick` comes first, with all.

    `costs` has the number of predictions that each variable takes for one design.
    """
    allowed = min(MOST_NUMBERS // 2, MOST_WORK // (len(result.history) * result.problem.space.n_dim))
    front = result.front[np.argsort(result.F[:, 0], kind="stable")]
    others = front[front != pick]
    totals = np.cumsum(costs)
    affordable = int((totals * len(others) <= allowed).sum())
    count = min(len(costs), max(affordable, LEADING_VARIABLES))
    designs = min(len(others), allowed // totals[count - 1])
    spread = others[np.linspace(0, len(others) - 1, designs).round().astype(int)]
    return {pick: len(costs)} | dict.fromkeys(spread.tolist(), count)


def _grid(result: Result, name: str, pick: int) -> np.ndarray:
    """Values across a variable's range that it can have."""
    space = result.problem.space
    kind = result.problem.variables[name]
    place = space.places[name]
    if isinstance(kind, Choice):
        # Of too many options, those of the best designs come first.
        spread = np.linspace(0, kind.high, MOST_OPTIONS).round()
        wanted = dict.fromkeys([result.history.X[pick, place], *result.X[:, place], *spread])
        return np.sort(list(wanted)[:MOST_OPTIONS])
    values = (np.geomspace if kind.log else np.linspace)(kind.low, kind.high, POINTS)
    step = space.steps[place]
    return np.unique(kind.low + np.round((values - kind.low) / step) * step if step else values)


def _described(result: Result, name: str, grid: np.ndarray) -> dict[str, Any]:
    """A grid as the page reads it. A choice's has its own labels, since the page's column may list fewer options."""
    kind = result.problem.variables[name]
    described = {"name": name, "values": grid.tolist()}
    if isinstance(kind, Choice):
        return described | named_options([kind.options[int(index)] for index in grid]) | {"count": kind.count}
    return described


def _moments(
    result: Result, counts: dict[int, int], grids: dict[str, np.ndarray], names: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """For each name its means and deviations: design after design, and within each, grid after grid."""
    problem = result.problem
    points = [
        (row, problem.space.places[name], value)
        for row, count in counts.items()
        for name in list(grids)[:count]
        for value in grids[name]
    ]
    rows, places, values = map(np.array, zip(*points, strict=True))
    means = {name: np.empty(len(points)) for name in names}
    deviations = {name: np.empty(len(points)) for name in names}
    batches = 1 + len(points) * problem.space.n_dim // BATCH_NUMBERS
    for batch in np.array_split(np.arange(len(points)), batches):
        X = result.history.X[rows[batch]]
        changed = np.arange(len(X)), places[batch]
        X[changed] = values[batch]
        is_allowed = (problem.allowed.unlisted().excess(X, functions=False) <= 0).all(1)
        is_allowed &= problem.space.active(X)[changed]
        batch_means, batch_deviations = result.models.moments(problem.space.canonical(X), names)
        for name in names:
            means[name][batch] = np.where(is_allowed, batch_means[name], np.nan)
            deviations[name][batch] = batch_deviations[name]
    return means, deviations


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
