"""The values by which designs are judged: the means of their measurements or, with noise, estimates."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from torchsaea.evidence.models.propagation import largest_rise, propagated
from torchsaea.evidence.repeats import design_means
from torchsaea.problems.expressions.logic import Condition, Junction
from torchsaea.problems.quantities import LARGEST_MARGIN

if TYPE_CHECKING:
    from torchsaea.evidence.evidence import Evidence


class Values(NamedTuple):
    """What each row's design gives. A row that is not counted keeps its own values."""

    outputs: dict[str, np.ndarray]  # (n,) by name, as in the history.
    deviations: dict[str, np.ndarray]  # (n,) for each noisy output: the standard deviation, or NaN if it is unknown.
    Y: np.ndarray  # (n, n_outputs)
    F: np.ndarray  # (n, n_obj)
    G: np.ndarray  # (n, n_constr)


def judged_values(evidence: "Evidence") -> Values:
    """The values by which each row's design is judged."""
    problem = evidence.problem
    if not evidence.has_repeats and not problem.noisy:
        return Values(evidence.outputs, {}, evidence.Y, evidence.F, evidence.G)

    recorded = evidence.outputs
    outputs = {name: _mean_by_design(evidence, recorded[name]) for name in evidence.measured}
    deviations = {}
    for name in evidence.noisy:
        outputs[name], deviations[name] = evidence.models.estimate(name, otherwise=outputs[name])

    Y = np.column_stack([outputs[name] for name in problem.outputs])
    # A value that was recorded under a formula's name stands in where the formula's inputs are not known.
    stand_ins = {
        name: _mean_by_design(evidence, y) for name, y in evidence.extras.items() if name in problem.formulas.texts
    }
    Q = problem.derive(evidence.X, Y, stand_ins)
    G = problem.margins(evidence.X, Y, stand_ins)
    reported = dict(zip(problem.reported_names, Q.T, strict=True))
    values = Values(reported | outputs, deviations, Y, Q[:, : problem.n_obj], G)
    if evidence.noisy:
        values = _with_noisy_formulas(evidence, values, stand_ins)

    # Under noisy=True, nothing is known of the noise in a flag or a count.
    declared = problem.outputs if problem.noisy is True else []
    unknown = {name: np.full(len(evidence), np.nan) for name in declared}
    return values._replace(deviations=unknown | values.deviations)


def margin_of(evidence: "Evidence", values: Values, condition: Condition, n_stds: float = 0) -> np.ndarray:
    """(n,): by how much each row's design breaks a condition: at most 0 if it holds, and NaN if that is not known.

    With `n_stds`, it holds only if it would still do so were the estimates off by so many standard deviations.
    """
    if isinstance(condition, Junction):
        return condition.joined([margin_of(evidence, values, part, n_stds) for part in condition.parts])

    columns = active_numbers(evidence, condition.names) | values.outputs
    margin = np.broadcast_to(condition.margin(columns), len(evidence))
    if not evidence.noisy:
        return margin
    if "<" in condition.sign and evidence.models.combines(condition.names):
        estimate, std = evidence.models.estimate(condition, otherwise=margin)
        estimate[np.isnan(margin)] = np.nan
        return estimate + n_stds * std if n_stds else estimate
    if not n_stds:
        return margin

    formulas = evidence.problem.formulas
    uncertain = [name for name in condition.names if set(formulas.outputs([name])) & set(evidence.noisy)]
    steps = {name: n_stds * values.deviations[name] for name in uncertain}
    return margin + largest_rise(condition.margin, columns, steps)


def active_numbers(evidence: "Evidence", names: Iterable[str]) -> dict[str, np.ndarray]:
    """The columns (n,) of the variables and properties among `names`, with NaN where they are inactive."""
    space = evidence.problem.space
    variable_names = [name for name in names if name in space.places]
    return space.numbers(space.masked(evidence.X), variable_names) if variable_names else {}


def _with_noisy_formulas(evidence: "Evidence", values: Values, stand_ins: dict[str, np.ndarray]) -> Values:
    """`values` with every formula's standard deviation, and with estimates of whatever combines noisy outputs."""
    problem = evidence.problem
    models = evidence.models
    inputs = {name: values.outputs[name] for name in evidence.measured}
    deviations = dict(values.deviations)
    for name in models.combined:
        inputs[name], deviations[name] = models.estimate(name, otherwise=values.outputs[name])
    deviations |= propagated(models.formulas, evidence.X, inputs, deviations)

    columns = models.formulas.columns(evidence.X, stand_ins | inputs, problem.reported_names)
    outputs = {name: columns[name] for name in values.outputs}
    F = np.column_stack([outputs[name] for name in problem.objectives])
    values = Values(outputs, deviations, values.Y, F, values.G.copy())

    for column, name in enumerate(problem.constraints):
        values.G[:, column] = outputs[name]
    for column, limit in enumerate(problem.limits, start=len(problem.constraints)):
        if len(problem.formulas.outputs(limit.names)) > 1:
            margin = margin_of(evidence, values, limit).clip(-LARGEST_MARGIN, LARGEST_MARGIN)
            values.G[:, column] = np.where(np.isnan(margin), values.G[:, column], margin)
    return values


def _mean_by_design(evidence: "Evidence", y: np.ndarray) -> np.ndarray:
    """y (n,), in which each counted row has the mean of its design's counted values."""
    means = design_means(np.where(evidence.counted, y, np.nan), evidence.designs)
    return np.where(evidence.counted, means, y)
