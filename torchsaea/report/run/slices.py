"""Slices of the models through designs: each output against one variable, with the others held."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsaea.report.page import Section
from torchsaea.results.result import Result

VARIABLES = 8
OUTPUTS = 6
POINTS = 17
# The page has no models of its own, so it holds the slices of as many designs as these numbers allow.
MOST_NUMBERS = 90_000
# Predictions times evaluations times coordinates: about a second's worth.
MOST_WORK = 4 * 10**9
# The band's reach, in standard deviations.
BAND = 2


def slices(result: Result, variables: Sequence[str], modelled: Sequence[str]) -> list[Section]:
    """`variables` has the most important first. `modelled` are the outputs that the page may predict."""
    problem = result.problem
    history = result.history
    chosen = result.compromise() if result.feasible else result.least_violating
    required = [*problem.objectives, *problem.constraints, *(name for one in problem.limits for name in one.names)]
    names = [
        name
        for name in dict.fromkeys(required)
        if name not in problem.space.places and {*problem.formulas.outputs([name])} <= {*modelled}
    ][:OUTPUTS]
    # One that is part of an equality, as in a mixture, cannot change alone.
    rules = problem.allowed
    tied = np.array(list(problem.variables))[rules.matrix[rules.equal].any(0)]
    shown = [name for name in variables if name not in tied][:VARIABLES]
    if chosen is None or not names or not modelled or not shown:
        return []
    predictions = min(MOST_NUMBERS // 2, MOST_WORK // (len(history) * problem.space.n_dim))
    most = predictions // (len(names) * len(shown) * POINTS)
    front = result.front[np.argsort(result.F[:, 0], kind="stable")]
    spread = front[np.linspace(0, len(front) - 1, min(most, len(front))).round().astype(int)]
    rows = list(dict.fromkeys([chosen.row, *spread.tolist()]))
    grids = {name: _grid(result, name) for name in shown}
    means, deviations = _moments(result, history.X[rows], grids, names)
    data: dict[str, Any] = {
        "rows": rows,
        "grids": [{"name": name, "values": grid.tolist()} for name, grid in grids.items()],
        "band": BAND,
        "outputs": [
            {
                "name": name,
                "reliable": result.models.is_reliable(name),
                "positive": bool((history.outputs[name][history.counted] <= 0).sum() == 0),
                "means": _packed(means[name]),
                "deviations": _packed(deviations[name]),
            }
            for name in names
        ],
    }
    text = (
        "What the model expects if one variable of the kept design is changed. The band reaches two standard "
        "deviations, the dot is the design itself, and a gap is where a rule forbids the change."
    )
    return [Section("Slices", text, view="slices", data=data)]


def _grid(result: Result, name: str) -> np.ndarray:
    """Values across a variable's range that it can have."""
    space = result.problem.space
    kind = result.problem.variables[name]
    values = (np.geomspace if kind.log else np.linspace)(kind.low, kind.high, POINTS)
    step = space.steps[space.places[name]]
    return np.unique(kind.low + np.round((values - kind.low) / step) * step if step else values)


def _moments(
    result: Result, designs: np.ndarray, grids: dict[str, np.ndarray], names: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """For each name its means and deviations (n * k,), where k is the number of points of all the grids together."""
    problem = result.problem
    places = np.concatenate([np.full(len(grid), problem.space.places[name]) for name, grid in grids.items()])
    X = np.repeat(designs[:, None], len(places), axis=1)
    X[:, np.arange(len(places)), places] = np.concatenate(list(grids.values()))
    X = X.reshape(-1, problem.n_var)
    is_active = problem.space.active(X)[np.arange(len(X)), np.tile(places, len(designs))]
    is_allowed = (problem.allowed.unlisted().excess(X, functions=False) <= 0).all(1) & is_active
    means, deviations = result.models.moments(problem.space.canonical(X), names)
    return {name: np.where(is_allowed, means[name], np.nan) for name in names}, deviations


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
