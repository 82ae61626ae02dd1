"""Checking the arguments of `Problem`, and bringing its two ways of stating things into one form."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown, warn
from torchsaea.problems.variables.kinds import Choice, Real, Variable


def checked_variables(bounds: Any, variables: Any) -> Mapping[str, Variable]:
    """The variables by name, from whichever of the two arguments was given."""
    if (bounds is None) == (variables is None):
        raise InputError("Give either bounds=[(low, high), ...] or variables={name: Real(...), ...}.")
    if variables is None:
        return _reals_within(bounds)
    if not isinstance(variables, Mapping):
        raise InputError("variables must be a dict, such as {'t': Real(0.5, 3.0)}.")
    return {name: _named(kind, name) for name, kind in variables.items()}


def _named(kind: Any, name: Any) -> Any:
    """If `kind` is a `Choice`, tell it the variable's name. Anything else is returned as it is.

    A choice that was made from a table may need the name, to find the column that holds its options.
    """
    if not (isinstance(kind, Choice) and isinstance(name, str)):
        return kind
    try:
        return kind.named(name)
    except InputError as error:
        raise InputError(f"The options of {name}: {error}") from None


def checked_results(
    n_obj: Any, objectives: Any, n_constr: Any, constraints: Any, variables: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Each objective's direction by its name, and the constraints' names.

    If only their numbers are given, the objectives are called f1, f2, ... and the constraints g1, g2, ...
    """
    if (n_obj is None) == (objectives is None):
        raise InputError("Give either n_obj or objectives={name: 'min' or 'max', ...}.")
    if objectives is None:
        n_obj = limits.whole_number("n_obj", n_obj, 1, limits.OBJECTIVES)
        objectives = _numbered("f", n_obj)
    has_directions = isinstance(objectives, Mapping)
    if not (has_directions or _is_list(objectives)) or not _is_list(constraints):
        raise InputError("objectives must be a dict or a list of names, and constraints a list of names.")
    if n_constr and len(constraints):
        raise InputError("Give either n_constr or constraints, not both.")
    n_constr = limits.whole_number("n_constr", n_constr or len(constraints), 0, limits.CONSTRAINTS)
    constraint_names = list(constraints) or _numbered("g", n_constr)
    objective_names = limits.at_most("objectives", objectives, limits.OBJECTIVES)
    # A variable may be an objective too, so those two lists are not checked against each other.
    _check_names([*objective_names, *constraint_names])
    _check_names([*variables, *constraint_names])
    directions = dict(objectives) if has_directions else dict.fromkeys(objective_names, "min")
    return directions, constraint_names


def check_conditions(require: Any, fail_if: Any) -> None:
    """Refuse these two arguments unless they are lists. Their entries are checked when they are parsed."""
    if not _is_list(require):
        raise InputError(f"require must be a list, such as ['a + b <= 1'], not {require!r:.200}.")
    limits.whole_number("The number of requirements", len(require), 0, limits.CONSTRAINTS)
    if fail_if is not None and not _is_list(fail_if):
        raise InputError(f"fail_if must be a list, such as ['drag >= 1e9'], not {fail_if!r:.200}.")


def checked_noisy(noisy: Any, outputs: list[str]) -> bool | list[str]:
    """True, False, or the names of the noisy outputs in the order of `outputs`. An empty list becomes False."""
    if not _is_list(noisy):
        if noisy not in (True, False):
            raise InputError(f"noisy must be true, false or a list of outputs, such as ['yield'], not {noisy!r:.200}.")
        return bool(noisy)
    given = list(noisy)
    for name in given:
        if name not in outputs:
            raise unknown("output in noisy", name, outputs)
    if not given:
        return False
    return [name for name in outputs if name in given]


def checked_designs(X: Any, n_var: int) -> np.ndarray:
    """One design or several as a float64 matrix (n, n_var)."""
    try:
        designs = np.atleast_2d(np.asarray(X, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"X must be rows of {n_var} numbers; a choice is the index of its option.") from None
    if designs.ndim != 2 or designs.shape[1] != n_var:
        raise InputError(f"X must have shape (n, {n_var}), not {np.shape(X)}.")
    return designs


def warn_of_likely_mistakes(variables: Mapping[str, Variable], constraints: Sequence[str]) -> None:
    """Warn of statements that are valid, but probably do not say what the user meant."""
    for name in constraints:
        if re.search("[<>=≤≥]", name):
            warn(
                f"The constraint {name!r} is only a name, whose value must be at most 0. "
                f"To have it read as a comparison, move it from constraints to require=[{name!r}]."
            )
    sorted_choices = [name for name, kind in variables.items() if isinstance(kind, Choice) and kind.looks_ordered]
    if sorted_choices:
        warn(
            f"The options of {', '.join(sorted_choices):.200} are sorted numbers, but are searched as unrelated. If "
            "near values behave alike, ordered=True finds better designs. If they do not, say ordered=False."
        )


def _reals_within(bounds: Any) -> dict[str, Variable]:
    """A `Real` for each (low, high) pair, with the names x1, x2 and so on."""
    pairs = _pairs_of(bounds)
    limits.whole_number("The number of variables", len(pairs), 1, limits.VARIABLES)
    variables: dict[str, Variable] = {}
    for index, (low, high) in enumerate(pairs.tolist()):
        try:
            variables[f"x{index + 1}"] = Real(low, high)
        except InputError as error:
            raise InputError(f"bounds[{index}]: {error}") from None
    return variables


def _pairs_of(bounds: Any) -> np.ndarray:
    """The argument `bounds` as an array (n_var, 2)."""
    # The length is checked first, since converting a huge sequence could exhaust the memory.
    has_length = _is_list(bounds) and getattr(bounds, "ndim", 1) > 0
    if has_length:
        limits.whole_number("The number of variables", len(bounds), 0, limits.VARIABLES)
    message = "bounds must be one (low, high) pair of numbers for each variable."
    try:
        pairs = np.asarray(bounds, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if pairs.ndim == 2 and pairs.shape[1] == 2:
        return pairs
    if pairs.ndim == 2 and pairs.shape[0] == 2:
        message += " For a row of lows and a row of highs, pass bounds.T."
    raise InputError(message)


def _check_names(names: list[str]) -> None:
    """Refuse a name that is not text, is blank, or is there twice."""
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A name must be text that is not blank, not {name!r}.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The name {name!r} is used twice among the variables, objectives and constraints.")


def _is_list(given: Any) -> bool:
    """Whether it is a collection of items in a fixed order, such as a list, a tuple or an array."""
    return isinstance(given, Collection) and not isinstance(given, str | set | frozenset | Mapping)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index + 1}" for index in range(count)]
