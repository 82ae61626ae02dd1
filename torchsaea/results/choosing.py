"""Choosing one of a run's designs, by weights and conditions."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common.errors import InputError, plural, unknown
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.values import active_numbers, margin_of
from torchsaea.problems.expressions.logic import condition

Weights = ArrayLike | Mapping[str, float] | None

# On a command line an option needs no quotation marks, whatever it holds.
_OPTION = re.compile(r"\s*`?(?P<name>.+?)`?\s*(?P<sign>[=!]=)\s*(?P<quote>['\"]?)(?P<option>.*?)(?P=quote)\s*")


def meeting(evidence: Evidence, conditions: Sequence[str]) -> np.ndarray:
    """One row for each feasible design that meets the conditions. There must be one."""
    conditions = [conditions] if isinstance(conditions, str) else list(conditions)
    rows = evidence.candidates
    for place, text in enumerate(conditions):
        holds, numbers = _judge(evidence, text)
        if not holds[rows].any():
            others = f" that meet {' and '.join(conditions[:place])}" if place else ""
            ranges = "".join(_range(name, numbers[name][rows]) for name in list(numbers)[:3])
            raise InputError(f"None of the {plural(len(rows), 'feasible design')}{others} meets {text}.{ranges}")
        rows = rows[holds[rows]]
    return rows


def compromise(evidence: Evidence, front: np.ndarray, weights: Weights) -> int:
    """The row among those of a `front` whose worst weighted shortfall is least."""
    F = evidence.minimised[front]
    ranges = np.ptp(F, axis=0)
    w = _checked(weights, list(evidence.problem.objectives))
    shortfall = w / w.max() * (F - F.min(0)) / np.where(ranges > 0, ranges, 1)
    score = shortfall.max(1) + 1e-6 * shortfall.sum(1)
    return first_of(evidence, front[score <= score.min() + 1e-13])


def first_of(evidence: Evidence, rows: np.ndarray) -> int:
    """Of rows that tie, the one that is best in the first objective, and so on. Their order has no say."""
    keys = np.hstack([evidence.values.F[rows] * evidence.problem.signs, evidence.X[rows]])
    return int(rows[np.lexsort(keys.T[::-1])[0]])


def best_values(evidence: Evidence) -> dict[str, float]:
    """Each objective's best value among the feasible designs. Empty if there are none."""
    if not evidence.feasible.any():
        return {}
    return dict(zip(evidence.problem.objectives, evidence.best_so_far[-1].tolist(), strict=True))


def _judge(evidence: Evidence, text: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Whether each row (n,) meets a condition, and the numbers that it names.

    A comparison does not hold in a row that lacks one of its values, or in which one of its variables is inactive.
    """
    space = evidence.problem.space
    outputs = evidence.values.outputs
    if isinstance(text, str) and (found := _OPTION.fullmatch(text)) and found["name"] in space.variables:
        options = list(map(str, space.variables[found["name"]].options))
        if found["option"] in options:
            column = space.masked(evidence.X)[:, space.places[found["name"]]]
            is_option = column == options.index(found["option"])
            return ~np.isnan(column) & (is_option == (found["sign"] == "==")), {}
    parsed = condition(text, space.variables, outputs)
    named = active_numbers(evidence, parsed.names) | outputs
    for name in parsed.names:
        if name not in named:
            raise unknown("name", name, [*space.variables, *outputs])
    choices = [name for name, kind in space.variables.items() if kind.options]
    numbers = {name: named[name] for name in parsed.names if name not in choices}
    return margin_of(evidence, evidence.values, parsed) <= 0, numbers


def _checked(weights: Weights, names: list[str]) -> np.ndarray:
    if isinstance(weights, Mapping):
        for name in weights.keys() - set(names):
            raise unknown("objective in weights", name, names)
        weights = [weights.get(name, 1) for name in names]
    w = np.ones(len(names)) if weights is None else np.asarray(weights)
    if w.dtype.kind not in "iuf" or w.shape != (len(names),) or not (np.isfinite(w) & (w >= 0)).all() or not w.any():
        raise InputError(f"weights must be numbers of at least 0, not all 0, for {', '.join(names)}.")
    return w


def _range(name: str, values: np.ndarray) -> str:
    """What the designs do reach, so that the next condition can be met."""
    if not np.isfinite(values).any():
        return ""
    return f" Their {name} runs from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}."
