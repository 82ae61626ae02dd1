"""The variables behind an Optuna study's trials. Optuna states no conditions, so they are inferred from the trials."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from torchsaea.common.errors import InputError
from torchsaea.problems.variables.kinds import Choice, Integer, Real, Variable

Distributions = Mapping[str, BaseDistribution]

# The most options that a condition names, so that it is within the length of an expression.
MOST_NAMED = 500


def search_space(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """The parameters that have one range, and that the complete trials have always, or under a condition."""
    kinds: dict[str, BaseDistribution | None] = {}
    for one in _complete(trials):
        for name, kind in one.distributions.items():
            if kinds.setdefault(name, kind) != kind:
                kinds[name] = None
    usable = {name: kind for name, kind in sorted(kinds.items()) if kind and not kind.single() and not objection(kind)}
    return {name: usable[name] for name in sorted(conditions(usable, trials))}


def conditions(space: Distributions, trials: Sequence[FrozenTrial]) -> dict[str, str | None]:
    """Each parameter's `when`, in which the first of `space` is x0. One that no single other explains is left out."""
    complete = _complete(trials)
    had = {name: np.array([name in one.params for one in complete]) for name in space}
    found: dict[str, str | None] = {name: None for name in space if had[name].all()}
    if len(found) == len(space):
        return found
    numbers = {
        name: np.array([number_of(kind, one.params[name]) if name in one.params else np.nan for one in complete])
        for name, kind in space.items()
    }
    labels = {name: f"x{index}" for index, name in enumerate(space)}
    # A parent is in more trials than its child, or in as many; and it is more often a choice than a number.
    for name in sorted(space.keys() - found.keys(), key=lambda name: (-had[name].sum(), _rank(space[name]), name)):
        for parent in sorted(found, key=lambda parent: (_rank(space[parent]), -had[parent].sum(), parent)):
            if when := _explanation(labels[parent], space[parent], numbers[parent], had[name]):
                found[name] = when
                break
    return found


def objection(kind: BaseDistribution) -> str | None:
    """Why a parameter cannot be a variable, if it cannot."""
    try:
        variable_of(kind)
    except (InputError, OverflowError) as error:
        return str(error)
    return None


def variable_of(kind: BaseDistribution, when: str | None = None) -> Variable:
    """An option, which may be any object, is known by its index, and a float with steps by their count."""
    if isinstance(kind, CategoricalDistribution):
        return Choice(range(len(_distinct_indices(kind))), ordered=False, when=when)
    if isinstance(kind, IntDistribution):
        return Integer(kind.low, kind.high, log=kind.log, step=kind.step, when=when)
    assert isinstance(kind, FloatDistribution)
    if kind.step:
        return Integer(0, int(number_of(kind, kind.high)), when=when)
    return Real(kind.low, kind.high, log=kind.log, when=when)


def number_of(kind: BaseDistribution, value: Any) -> float:
    if isinstance(kind, FloatDistribution) and kind.step:
        return round((value - kind.low) / kind.step)
    if isinstance(kind, CategoricalDistribution):
        return _distinct_indices(kind).index(int(kind.to_internal_repr(value)))
    return kind.to_internal_repr(value)


def value_of(kind: BaseDistribution, number: float) -> Any:
    if isinstance(kind, FloatDistribution) and kind.step:
        return min(kind.low + number * kind.step, kind.high)
    if isinstance(kind, CategoricalDistribution):
        return kind.choices[_distinct_indices(kind)[int(number)]]
    return kind.to_external_repr(number)


def _distinct_indices(kind: CategoricalDistribution) -> Sequence[int]:
    """The indices of the options that Optuna tells apart. It takes equal ones, such as 1 and 1.0, for the first."""
    # Comparing every pair of a long list is slow, so the usual case is recognised first. An option may be unhashable.
    with suppress(TypeError):
        if len(set(kind.choices)) == len(kind.choices):
            return range(len(kind.choices))
    return sorted({int(kind.to_internal_repr(option)) for option in kind.choices})


def _complete(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    return [one for one in trials if one.state == TrialState.COMPLETE]


def _rank(kind: BaseDistribution) -> int:
    return 0 if isinstance(kind, CategoricalDistribution) else 1 if isinstance(kind, IntDistribution) else 2


def _explanation(label: str, kind: BaseDistribution, numbers: np.ndarray, had: np.ndarray) -> str | None:
    """The condition on a parent's numbers (n,) that holds in just the trials that `had` (n,) the child, if any does.

    It also holds at values that have not been tried, so that the child is proposed wherever it may be wanted.
    """
    with_child = numbers[had]
    without = np.unique(numbers[~had & ~np.isnan(numbers)]).tolist()
    if not without or not len(with_child) or np.isnan(with_child).any() or np.isin(with_child, without).any():
        return None
    if not isinstance(kind, CategoricalDistribution):
        if with_child.min() > without[-1]:
            return f"{label} > {without[-1]!r}"
        if with_child.max() < without[0]:
            return f"{label} < {without[0]!r}"
        return None
    if len(without) > MOST_NAMED:
        return " or ".join(f"{label} == {number:g}" for number in np.unique(with_child)[:MOST_NAMED])
    return " and ".join(f"{label} != {number:g}" for number in without)
