"""The deviations of derived values, from those of the outputs."""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from torchsaea.problems.problem import Problem

DRAWS = 200


def propagated(
    problem: Problem, X: np.ndarray, means: Mapping[str, np.ndarray], deviations: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """(n,) for each formula that needs an output with a deviation: how far it scatters about its value at the means.

    The outputs are taken as independent and normal, and are drawn as one fixed Latin hypercube.
    """
    formulas = problem.formulas
    names = [name for name in formulas.texts if deviations.keys() & formulas.outputs([name])]
    if not names:
        return {}
    quantiles = np.array([NormalDist().inv_cdf((draw + 0.5) / DRAWS) for draw in range(DRAWS)])
    rng = np.random.default_rng(0)
    drawn = dict(means)
    for name in formulas.outputs(names):
        if name in deviations:
            drawn[name] = means[name] + rng.permutation(quantiles)[:, None] * deviations[name]
    centres = formulas.columns(X, means, names)
    scattered = formulas.columns(X, drawn, names)
    found = {}
    for name in names:
        errors = scattered[name] - centres[name]
        counts = np.isfinite(errors).sum(0)
        found[name] = np.hypot.reduce(np.nan_to_num(errors)) / np.sqrt(np.where(counts, counts, np.nan))
    return found
