"""How well `auto` does on problems as users state them, beside the work-around or the clean data.

    python scripts/figures/bench_problems.py [mixture] [dials] [decades] [penalty] [noise]

Figures are hypervolumes of the reported front's true values, over ten seeds, or thirty with noise.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

import torchsaea as ts

SEEDS, NOISY_SEEDS = 10, 30


def volumes(make: Callable[[int], ts.Problem], budget: int, ref: Any, truth: Any = None, n: int = SEEDS) -> np.ndarray:
    results = (ts.minimize(make(seed), budget=budget, seed=seed) for seed in range(n))
    return np.array([ts.hypervolume(truth(one.X) if truth else one.F, ref) for one in results])


def show(title: str, found: dict[str, np.ndarray]) -> None:
    cells = [f"{label} {one.mean():.4g} (worst {one.min():.4g})" for label, one in found.items()]
    print(f"{title}: {'; '.join(cells)}", flush=True)


def mixture() -> None:
    """Seven ingredients: a linear cost, against a strength with interactions."""
    rng = np.random.default_rng(0)
    prices, pairs = np.linspace(0.1, 1, 7), np.triu(rng.normal(0, 1.5, (7, 7)), 1)

    def blend(x: np.ndarray) -> list[float]:
        return [prices @ x, 1.5 - prices**0.7 @ x - x @ pairs @ x]

    total = " + ".join(f"x{index + 1}" for index in range(7))
    problems = {
        "rule": ts.Problem(blend, [(0, 1)] * 7, 2, require=[f"{total} == 1"]),
        "normalising": ts.Problem(lambda x: blend((x + 1e-12) / (x + 1e-12).sum()), [(0, 1)] * 7, 2),
    }
    show("mixture, 60", {label: volumes(lambda _: one, 60, [1.1, 1.6]) for label, one in problems.items()})  # noqa: B023


def compare_kinds(title: str, fn: Any, budget: int, variables: dict[str, dict[str, Any]]) -> None:
    def volume(stated: dict[str, Any]) -> np.ndarray:
        return volumes(lambda _: ts.Problem(fn, variables=stated, n_obj=2), budget, [1.5, 1.5])

    show(f"{title}, {budget}", {label: volume(stated) for label, stated in variables.items()})


def dials() -> None:
    def fn(design: dict[str, Any]) -> list[float]:
        x = np.array([value * (10 if name.isupper() else 1) for name, value in design.items()]) / 400
        return [2 * ((x - 0.3) ** 2).sum(), 2 * ((x - 0.7) ** 2).sum()]

    values = range(10, 401, 10)
    kinds = {"step": ts.Integer(10, 400, step=10), "ordered": ts.Choice(values, True), "unordered": ts.Choice(values)}
    variables = {label: dict.fromkeys("abcd", kind) for label, kind in kinds.items()}
    compare_kinds("dials", fn, 40, variables | {"integer": dict.fromkeys("ABCD", ts.Integer(1, 40))})


def decades() -> None:
    def fn(design: dict[str, Any]) -> list[float]:
        miss = np.log10(round(design["n"]) / 200) ** 2
        return [design["x"] + miss, 1 - design["x"] ** 0.5 + miss]

    kinds = {"log": ts.Integer(1, 10**6, True), "rounded real": ts.Real(1, 1e6, True), "linear": ts.Integer(1, 10**6)}
    compare_kinds("decades", fn, 40, {label: {"n": kind, "x": ts.Real(0, 1)} for label, kind in kinds.items()})


def penalty() -> None:
    """DTLZ2 in 8 variables, with a fifth of the box spoilt, or with one result in 25 a thousand times too large."""
    base = ts.get_problem("dtlz2", 2, 8, shift=3)

    def spoilt(value: float) -> np.ndarray:
        problem = ts.Problem(lambda x: [value, value] if x[0] > 0.8 else base.call(x), base.bounds, 2)
        return volumes(lambda _: problem, 80, [1.5, 1.5])

    def faulty(factor: float) -> np.ndarray:
        def make(seed: int) -> ts.Problem:
            rng = np.random.default_rng(seed)
            return ts.Problem(lambda x: base.call(x) * (factor if rng.random() < 0.04 else 1), base.bounds, 2)

        return volumes(make, 80, [1.5, 1.5], base.evaluate)

    show("a fifth of the box, 80", {"1e10": spoilt(1e10), "NaN": spoilt(np.nan)})
    show("rare faults, 80", {"times 1000": faulty(1000), "NaN": faulty(np.nan)})


def noise() -> None:
    """Normal noise with a deviation of a tenth of the front's extent, in every objective."""
    for name, n_obj, n_var in [("dtlz2", 2, 6), ("maf1", 3, 8), ("wfg7", 2, 6), ("dtlz7", 2, 6)]:
        base = ts.get_problem(name, n_obj, n_var, shift=3)
        low, extent = base.pareto_front().min(0), np.ptp(base.pareto_front(), axis=0)

        def truth(X: np.ndarray) -> np.ndarray:
            return (base.evaluate(X) - low) / extent  # noqa: B023

        def volume(noisy: bool) -> np.ndarray:
            def make(seed: int) -> ts.Problem:
                rng, M, bounds = np.random.default_rng(seed), base.n_obj, base.bounds  # noqa: B023
                return ts.Problem(lambda x: truth(x)[0] + rng.normal(0, 0.1, M), bounds, M, noisy=noisy)

            return volumes(make, 80, [1.1] * base.n_obj, truth, NOISY_SEEDS)  # noqa: B023

        told, untold = volume(True), volume(False)
        verdict = f"better in {(told > untold).sum()} of {len(told)}, p = {wilcoxon(told, untold).pvalue:.3f}"
        show(f"{name}, M = {n_obj}, D = {n_var}, 80, {verdict}", {"noisy=True": told, "without": untold})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (mixture, dials, decades, penalty, noise)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
