"""How a design's outputs scatter when its variables do: Monte Carlo on the run's models."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas
from scipy.stats import iqr, norm, qmc

from torchsaea.common.errors import InputError, listed, unknown, warn
from torchsaea.evidence.evidence import Evidence
from torchsaea.problems.expressions.logic import Condition, conditions
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Integer
from torchsaea.results.models import Models

DRAWS = 2048
# A model can tell how an output scatters if its own error in that is under this share of the scatter, or under this
# share of the output's interquartile range.
MOST_ERROR = 0.5
NEGLIGIBLE = 0.01
# The share of the draws that may lie where the run says little.
MOST_UNEXPLORED = 0.1


def tolerance(evidence: Evidence, models: Models, x: np.ndarray, deviations: Any) -> pandas.DataFrame:
    """For the design x (n_var,), whose variables get independent normal errors of these `deviations`, by name."""
    problem = evidence.problem
    space = evidence.models.space
    scatter = _checked(problem, x, deviations)
    models.require_data()
    moving = np.flatnonzero(scatter)
    formulas = evidence.models.formulas
    modelled = [*problem.outputs, *evidence.models.combined]
    errors = norm.ppf(qmc.Sobol(len(moving) + len(modelled), seed=0).random(DRAWS))
    X = np.tile(x, (DRAWS, 1))
    X[:, moving] += errors[:, : len(moving)] * scatter[moving]
    whole = [isinstance(kind, Integer) for kind in problem.variables.values()]
    X = space.canonical(np.where(whole, X.round(), X))
    U = space.encode(X)
    if not np.isfinite(U).all():
        raise InputError("With that deviation, a variable on a logarithmic scale would go below 0.")

    # The chances also allow for the doubt about each output's level, as the scatter does not.
    expected = {name: np.full(DRAWS, np.nan) for name in modelled}
    uncertain = dict(expected)
    reliable = {}
    for name, level_errors in zip(modelled, errors.T[len(moving) :], strict=True):
        reliable[name] = models.has_model(name) and models[name].validation.has_skill
        if reliable[name]:
            expected[name], level_std, change_std = models[name].around(space.encode(x[None])[0], U)
            uncertain[name] = expected[name] + level_std * level_errors
            usual = iqr(evidence.models.measurements(name), nan_policy="omit")
            reliable[name] = bool(change_std <= max(MOST_ERROR * expected[name].std(), NEGLIGIBLE * usual))
    values = formulas.columns(X, expected, problem.reported_names)
    met = _met(problem, formulas.columns(X, uncertain, [*problem.space.places, *problem.reported_names]))
    rows = {
        name: {
            "mean": values[name].mean(),
            "sd": (values[name] - values[name][0]).std(),
            "chance": _chance([holds for names, holds in met if name in names]),
            "reliable": all(reliable[one] for one in formulas.outputs([name])),
        }
        for name in problem.reported_names
    }
    table = pandas.DataFrame.from_dict(rows, orient="index").rename_axis("output")
    table.attrs["chance"] = _chance([holds for _, holds in met])
    if poor := [name for name, is_good in reliable.items() if not is_good]:
        warn(f"The model is too poor to tell how {listed(poor)} would scatter there. Evaluate a few designs near it.")
    reasons = Counter(filter(None, models.unexplored(X[:256])))
    if reasons.total() > MOST_UNEXPLORED * 256:
        share = reasons.total() / 256
        warn(f"The run says little about {share:.0%} of the scattered designs: {reasons.most_common(1)[0][0]}.")
    return table


def _met(problem: Problem, columns: dict[str, np.ndarray]) -> list[tuple[list[str], np.ndarray]]:
    """For each requirement on a quantity, its names, and for each draw 1 if it is met, 0 if not, or NaN if unknown.

    `columns` has the draws of every variable, output and formula. Not meeting `fail_if` is a requirement too.
    """
    # Each is a condition's names, and its margin in each draw.
    required = [([name], columns[name]) for name in problem.constraints]
    required += [(limit.names, limit.margin(columns)) for limit in problem.limits]
    # A rule may limit a derived value. Its formulas have been written out, so its text is read again.
    texts = dict.fromkeys(rule.text for rule in problem.rules if isinstance(rule, Condition))
    for rule in (one for text in texts for one in conditions(text, problem.variables, problem.reported_names)):
        is_inequality = all("<" in part.sign for part in rule.comparisons)
        if is_inequality and set(rule.names) & set(problem.reported_names) and not problem.formulas.outputs(rule.names):
            required.append((rule.names, rule.margin(columns)))

    met = []
    for names, margin in required:
        # Where the outputs are known, a requirement that is not defined is not met.
        is_unknown = np.isnan(margin) & _lacks_an_output(problem, columns, names)
        met.append((names, np.where(is_unknown, np.nan, margin <= 0)))
    for failure in problem.fail_if or []:
        margin = failure.margin(columns)
        is_unknown = np.isnan(margin) & _lacks_an_output(problem, columns, failure.names)
        met.append((failure.names, np.where(is_unknown, np.nan, ~(margin <= 0))))
    return met


def _lacks_an_output(problem: Problem, columns: dict[str, np.ndarray], names: list[str]) -> bool:
    """Whether one of the outputs behind these names could not be predicted."""
    return any(np.isnan(columns[output]).all() for output in problem.formulas.outputs(names))


def _chance(met: list[np.ndarray]) -> float:
    return float(np.prod(met, axis=0).mean())


def _checked(problem: Problem, x: np.ndarray, deviations: Any) -> np.ndarray:
    """(n_var,): the standard deviation of each variable, from the user's `deviations` for the design x (n_var,)."""
    if not isinstance(deviations, Mapping) or not deviations:
        raise InputError(
            f"Give the variables' standard deviations by name, as in {{'t': 0.05}}, not {deviations!r:.200}."
        )
    scatter = np.zeros(problem.n_var)
    for name, deviation in deviations.items():
        if name not in problem.variables:
            raise unknown("variable", name, problem.variables)
        place = problem.space.places[name]
        if problem.variables[name].options:
            raise InputError(f"{name} is a choice, and cannot scatter.")
        if not problem.space.active(x[None])[0, place]:
            raise InputError(f"{name} means nothing in this design: it needs {problem.variables[name].when}.")
        if not isinstance(deviation, Real) or isinstance(deviation, bool) or not 0 <= float(deviation) < np.inf:
            raise InputError(f"The deviation of {name} must be a finite number of at least 0, not {deviation!r:.60}.")
        scatter[place] = deviation
    return scatter
