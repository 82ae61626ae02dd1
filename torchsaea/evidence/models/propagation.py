"""The standard deviations of derived values, from those of the outputs that their formulas use."""

from collections.abc import Callable, Mapping
from statistics import NormalDist

import numpy as np

from torchsaea.problems.expressions.formulas import Formulas

# The samples of each design's outputs. More give a more exact standard deviation, and take more time and memory.
DRAWS = 200


def propagated(
    formulas: Formulas, X: np.ndarray, means: Mapping[str, np.ndarray], deviations: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """How far each formula scatters about its value at the outputs' means.

    The outputs are taken to be independent and normal. They are drawn as one fixed Latin hypercube.

    Args:
        formulas: The formulas.
        X: The designs (n, n_var).
        means: The mean (n,) of each output, by name.
        deviations: The standard deviation (n,) of each output that is uncertain, by name.

    Returns:
        A standard deviation (n,) for each formula that uses an uncertain output, by name.
    """
    uncertain_formulas = [name for name in formulas.texts if deviations.keys() & formulas.outputs([name])]
    if not uncertain_formulas:
        return {}

    normal_quantiles = np.array([NormalDist().inv_cdf((draw + 0.5) / DRAWS) for draw in range(DRAWS)])
    rng = np.random.default_rng(0)
    samples = dict(means)
    for output in formulas.outputs(uncertain_formulas):
        if output in deviations:
            draws = rng.permutation(normal_quantiles)[:, None]
            samples[output] = means[output] + draws * deviations[output]

    at_means = formulas.columns(X, means, uncertain_formulas)
    at_samples = formulas.columns(X, samples, uncertain_formulas)
    return {name: _root_mean_square(at_samples[name] - at_means[name]) for name in uncertain_formulas}


def largest_rise(
    function: Callable[[Mapping[str, np.ndarray]], np.ndarray],
    columns: Mapping[str, np.ndarray],
    steps: Mapping[str, np.ndarray],
    either_way: bool = False,
) -> np.ndarray:
    """(n,): how far a function of some columns (n,) may rise, if each of them is off by its independent step (n,).

    Each column is moved up and down alone, and the rises are added as squares. With `either_way`, a fall counts too.
    """
    centre = function(columns)
    total = np.zeros(np.shape(centre))
    for name, step in steps.items():
        moved = [function({**columns, name: columns[name] + sign * step}) for sign in (-1, 1)]
        changes = np.array(moved) - centre
        rises = np.abs(changes) if either_way else changes.clip(min=0)
        # Where an input is NaN, a formula falls back on its given value, which would pass for no change at all.
        total = np.hypot(total, np.where(np.isnan(step), np.nan, np.fmax.reduce(rises)))
    return total


def _root_mean_square(errors: np.ndarray) -> np.ndarray:
    """(n,): the root mean square of each column of `errors` (draws, n).

    A draw is NaN where the formula is not defined, and is then left out. A column with no other draws gives NaN.
    """
    counts = np.isfinite(errors).sum(0)
    # hypot gives the root of the sum of squares without overflow.
    norms = np.hypot.reduce(np.nan_to_num(errors))
    return norms / np.sqrt(np.where(counts > 0, counts, np.nan))
