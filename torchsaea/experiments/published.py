"""Published means, to stand beside our own. The figures in data/ are the work of these authors:

- horaguchi_igd.csv: Y. Horaguchi, K. Nishihara and M. Nakata, "Impact of Approximating Scalarization
  Functions on High-dimensional Multiobjective Optimization: A Fast and Scalable Approach".
- sonoda_igd.csv: T. Sonoda and M. Nakata, "Multiple Classifiers-Assisted Evolutionary Algorithm Based on
  Decomposition for High-Dimensional Multi-Objective Problems".
- bhattacharjee.csv: K. S. Bhattacharjee, H. K. Singh and T. Ray, supplement to "Multiple Surrogate Assisted
  Many-objective Optimization for Computationally Expensive Engineering Design", J. Mech. Des. 140(5), 2018.
"""

from functools import cache
from importlib import resources
from typing import NamedTuple

import pandas as pd

from torchsaea.common import options
from torchsaea.common.errors import InputError

_KEY = ["problem", "n_obj", "n_var", "algorithm", "budget", "metric"]
# Options that only spell out the published setting.
_DEFAULTS = {
    ("asf-de", "surrogate"): "rbf",
    ("aof-de", "surrogate"): "rbf",
    ("mcea-d", "r_max"): 10,
    ("k-rvea", "generations"): 20,
    ("samao", "variant"): "asf-ed",
}
# Bhattacharjee et al. state no protocol. This one is HSMEA's (Habib et al., 2019), from the same group:
# 300 evaluations, 10 variables for DTLZ, and for WFG these variables and position variables by objectives.
_WFG_SIZES = {3: (10, 2), 4: (10, 6), 6: (9, 5), 8: (9, 7), 10: (11, 9)}


class Published(NamedTuple):
    """One published figure.

    Attributes:
        mean: The mean of the metric over the paper's runs.
        source: The paper's authors.
        inferred: Whether the budget and the number of variables are our inference, since the paper gives neither.
    """

    mean: float
    source: str
    inferred: bool


def published_means() -> pd.DataFrame:
    """Every published mean, under this library's names for the problems and algorithms.

    Returns:
        A row for each mean, with the columns problem, n_obj, n_var, algorithm, budget, metric, mean, source and
        inferred. The last three are as in `Published`.

    Example:
        >>> from torchsaea.experiments.published import published_means
        >>> sorted(set(published_means().source))
        ['Bhattacharjee et al.', 'Horaguchi et al.', 'Sonoda and Nakata']
    """
    horaguchi = _read("horaguchi_igd.csv").assign(budget=500, source="Horaguchi et al.")
    sonoda = _read("sonoda_igd.csv").assign(budget=300, source="Sonoda and Nakata")
    sonoda["algorithm"] = sonoda["algorithm"].replace({"k-rvea": "k-rvea:generations=5"})
    stated = pd.concat([horaguchi, sonoda]).rename(columns={"mean_igd": "mean"})
    means = pd.concat([stated.assign(metric="igd", inferred=False), _bhattacharjee()], ignore_index=True)
    return means[[*_KEY, *Published._fields]]


def published_mean(
    problem: str, n_obj: int, n_var: int, algorithm: str, budget: int, batch_size: int = 1, metric: str = "igd"
) -> Published | None:
    """The published mean of exactly this case and algorithm.

    Args:
        problem: The problem's name with its options. A label will not do.
        n_obj: The number of objectives.
        n_var: The number of variables.
        algorithm: The algorithm's name with its options. Those that only spell out the paper's setting are allowed.
        budget: The evaluations of each run.
        batch_size: The papers have only 1.
        metric: "igd" or "hv".

    Returns:
        The figure with its source, or None if no paper has this setting.

    Example:
        >>> from torchsaea.experiments.published import published_mean
        >>> published_mean("maf1", 3, 50, "asf-de", budget=500).source
        'Horaguchi et al.'
        >>> published_mean("maf1:shift=1", 3, 50, "asf-de", budget=500) is None
        True
    """
    # The published hypervolumes of WFG3 are scaled by 2m, not by the extent of its front as ours are.
    if batch_size != 1 or (metric == "hv" and problem.lower().startswith("wfg3")):
        return None
    try:
        problem = _canonical(problem, n_position=n_obj - 1)
        algorithm = _canonical(algorithm, batch_size=1)
    except InputError:
        return None
    return _index().get((problem, n_obj, n_var, algorithm, budget, metric))


def _canonical(spec: str, **defaults: int) -> str:
    name, given = options.parse(spec)
    name = name.lower()
    changed = [
        f"{key}={value}"
        for key, value in sorted(given.items())
        if value != defaults.get(key, _DEFAULTS.get((name, key)))
    ]
    return f"{name}:{','.join(changed)}" if changed else name


@cache
def _index() -> dict[tuple[object, ...], Published]:
    rows = published_means().itertuples(index=False, name=None)
    return {row[: len(_KEY)]: Published(*row[len(_KEY) :]) for row in rows}


def _bhattacharjee() -> pd.DataFrame:
    table = _read("bhattacharjee.csv")
    cases = [_inferred_case(*case) for case in zip(table["problem"], table["n_obj"], strict=True)]
    table["problem"], table["n_var"] = zip(*cases, strict=True)
    table["algorithm"] = table["algorithm"].str.replace("samao-", "samao:variant=").map(_canonical)
    return table.assign(budget=300, source="Bhattacharjee et al.", inferred=True)


def _inferred_case(problem: str, n_obj: int) -> tuple[str, int]:
    if "wfg" not in problem:
        return problem, 10
    n_var, n_position = _WFG_SIZES[n_obj]
    return _canonical(f"{problem}:n_position={n_position}", n_position=n_obj - 1), n_var


def _read(name: str) -> pd.DataFrame:
    with (resources.files("torchsaea.experiments") / "data" / name).open() as file:
        return pd.read_csv(file)
