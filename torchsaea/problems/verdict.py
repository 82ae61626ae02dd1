"""Decides whether a result is a success or a failure, be it returned by a function, told, imported or amended."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem


class Verdict(NamedTuple):
    values: np.ndarray  # (n_outputs,), with NaN for a value that is missing.
    extras: dict[str, float]  # The other numbers that came under a name.
    error: str | None  # Why the result is a failure, or None if it is not.


def verdict_on(problem: Problem, returned: Any) -> Verdict:
    """Read what an evaluation gave. Raises InputError if it has the wrong form, or holds an impossible value."""
    if message := _reported_error(problem, returned):
        return Verdict(problem.values(None), {}, f"The function reported an error: {message:.500}.")
    values = problem.values(returned)
    extras = problem.extras(returned)
    try:
        check_standard_errors(problem, extras)
    except InputError as error:
        # A run records this message as the evaluation's error, so the values in it are not lost.
        outputs = dict(zip(problem.outputs, values.tolist(), strict=True))
        raise InputError(f"{error} It came with {outputs}.") from None
    return Verdict(values, extras, problem.fault(values, extras))


def standard_errors(problem: Problem) -> dict[str, str]:
    """For each name under which a standard error may be given, its output, as in {"drag_sem": "drag"}.

    A name that is itself a variable or an output is left out.
    """
    taken = {*problem.variables, *problem.outputs}
    return {f"{name}_sem": name for name in problem.outputs if f"{name}_sem" not in taken}


def check_standard_errors(problem: Problem, extras: Mapping[str, float]) -> None:
    """Raise InputError if one of `extras` is a standard error, and is negative."""
    for name, value in extras.items():
        if value < 0 and name in standard_errors(problem):
            raise InputError(f"{name} is a standard error, which is at least 0, not {value}.")


def _reported_error(problem: Problem, returned: Any) -> str | None:
    """The message of a result such as {"error": "no mesh"}, which a function may give in place of its outputs."""
    if not isinstance(returned, dict) or returned.keys() >= set(problem.outputs):
        return None
    error = returned.get("error")
    return error if isinstance(error, str) else None
