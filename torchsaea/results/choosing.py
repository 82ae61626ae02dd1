"""Choosing one of a run's designs by conditions, and finding the files of its simulation."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchsaea.errors import InputError, plural, unknown
from torchsaea.problems.expressions import comparisons
from torchsaea.problems.variables import Choice
from torchsaea.results.result import Result

_SIGNS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater}
_OPTION = re.compile(r"\s*`?(?P<name>.+?)`?\s*(?P<sign>[=!]=)\s*(?P<quote>['\"]?)(?P<option>.*?)(?P=quote)\s*")


def narrowed(result: Result, conditions: Sequence[str]) -> Result:
    """The result as if the conditions had been limits. A design that was dominated may be on its front."""
    if not result.feasible:
        raise InputError(f"There is no front to choose from. {result.message}")
    met = np.ones(len(result.history), bool)
    for place, text in enumerate(conditions):
        left, met = result.candidates[met[result.candidates]], met & _meet(result, text)
        if not met[left].any():
            others = f" that meet {' and '.join(conditions[:place])}" if place else ""
            raise InputError(
                f"None of the {plural(len(left), 'feasible design')}{others} meets {text}.{_ranges(result, text, left)}"
            )
    return replace(result, history=replace(result.history, inside=result.history.inside & met))


def best_values(result: Result) -> dict[str, float]:
    """Each objective's best value among the feasible designs. Empty if there are none."""
    signs = result.problem.signs
    best = ((result.F * signs).min(0) * signs).tolist() if result.feasible else []
    return dict(zip(result.problem.objectives, best, strict=False))


def simulation_folders(result: Result) -> dict[int, Path]:
    """By row of the history, the folders in which a command ran. A trial that was run again has its latest."""
    parent = result.path and result.path / "designs"
    names = (re.fullmatch(r"(\d+)(?:-(\d+))?", path.name) for path in parent.glob("*")) if parent else ()
    attempts = sorted((int(name[1]), int(name[2] or 1), name[0]) for name in names if name)
    rows = {trial: row for row, trial in enumerate(result.history.ids.tolist())}
    return {rows[trial]: parent / name for trial, _, name in attempts if parent and trial in rows}


def _meet(result: Result, text: str) -> np.ndarray:
    """(n,): whether each row meets a condition. One that lacks a value does not."""
    problem, named = result.problem, _named(result)
    if (found := _OPTION.fullmatch(text)) and isinstance(kind := problem.variables.get(found["name"]), Choice):
        options = list(map(str, kind.options))
        if found["option"] in options:
            column = result.history.X[:, list(problem.variables).index(found["name"])]
            return (column == options.index(found["option"])) == (found["sign"] == "==")
        if not kind.is_numeric:
            raise unknown(f"option of {found['name']}", found["option"], options)
    met = np.ones(len(result.history), bool)
    for left, sign, right in comparisons(text, named):
        for name in [*left.names, *right.names]:
            if name not in named:
                raise unknown("name", name, named)
            if isinstance(kind := problem.variables.get(name), Choice) and not kind.is_numeric:
                raise InputError(f"In {text!r}: {name} is a choice. Write {name} == {kind.options[0]}, or use !=.")
        # Rounding must not make 0.1 + 0.2 differ from 0.3.
        equal = np.isclose(left(named), right(named), rtol=1e-12, atol=0)
        met &= equal if sign == "==" else np.where(equal, "=" in sign, _SIGNS[sign](left(named), right(named)))
    return met


def _named(result: Result) -> dict[str, np.ndarray]:
    return result.problem.space.numbers(result.history.X) | result.judged.outputs


def _ranges(result: Result, text: str, rows: np.ndarray) -> str:
    """What the designs do reach, so that the next condition can be met."""
    spans = [
        f" Their {name} runs from {np.nanmin(values[rows]):.6g} to {np.nanmax(values[rows]):.6g}."
        for name, values in _named(result).items()
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        and not isinstance(result.problem.variables.get(name), Choice)
        and np.isfinite(values[rows]).any()
    ]
    return "".join(spans[:3])
