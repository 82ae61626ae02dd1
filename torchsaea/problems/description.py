"""A problem as plain data, for a run's journal, and back. The description has everything but the Python functions."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.requirements import FunctionRule
from torchsaea.problems.variables import kinds

if TYPE_CHECKING:
    from torchsaea.problems.problem import Problem


def description_of(problem: "Problem") -> dict[str, Any]:
    """Data that JSON can hold. An optional part that the problem lacks has no key."""
    description: dict[str, Any] = {
        "name": problem.name,
        "variables": [{"name": name, **kind.describe()} for name, kind in problem.variables.items()],
        "objectives": [{"name": name, "direction": direction} for name, direction in problem.objectives.items()],
        "constraints": problem.constraints,
    }
    if problem.candidates is not None:
        description["candidates"] = problem.candidates.describe()
    if problem.stated_requirements:
        description["require"] = problem.stated_requirements
    if problem.noisy:
        description["noisy"] = problem.noisy
    if problem.formulas.texts:
        description["derived"] = problem.formulas.texts
    # An empty list is kept too, since it turns off the guessing of failures.
    if problem.fail_if is not None:
        description["fail_if"] = [condition.text for condition in problem.fail_if]
    return description


def describe_requirement(entry: Any) -> str | dict[str, str]:
    """An entry of `require` as plain data: its text, or the name of its function."""
    if isinstance(entry, str):
        return entry
    return {"function": FunctionRule.name_of(entry)}


def keywords_of(description: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments with which `Problem` gives a problem that has this description."""
    variables = {}
    for entry in description["variables"]:
        settings = dict(entry)
        name = settings.pop("name")
        variables[name] = kinds.from_description(settings)
    candidates = None
    if "candidates" in description:
        candidates = Candidates.rows_of(description["candidates"])
    return {
        "name": description["name"],
        "variables": variables,
        "objectives": {entry["name"]: entry["direction"] for entry in description["objectives"]},
        "constraints": description["constraints"],
        "require": [_requirement_of(entry) for entry in description.get("require", [])],
        "candidates": candidates,
        "noisy": description.get("noisy", False),
        "derived": description.get("derived"),
        "fail_if": description.get("fail_if"),
        # The names were checked when the problem was first stated, so none of them is reported as a typo now.
        "_declared": _possible_names(description),
    }


def _requirement_of(entry: Any) -> str | FunctionRule:
    """The inverse of `describe_requirement`, except that a function itself cannot come back."""
    if isinstance(entry, str):
        return entry
    return FunctionRule(entry["function"], None, [])


def _possible_names(description: Mapping[str, Any]) -> set[str]:
    """Every word in the description's expressions, and every stretch of text between backticks."""
    entries = [
        *description.get("require", []),
        *description.get("fail_if", []),
        *description.get("derived", {}).values(),
    ]
    text = " ".join(entry for entry in entries if isinstance(entry, str))
    return {*re.findall(r"\w+", text), *text.split("`")}
