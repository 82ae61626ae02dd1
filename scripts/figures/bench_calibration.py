"""How often two standard deviations of `predict` cover the truth, on five kinds of table.

    python scripts/figures/bench_calibration.py
    python scripts/figures/bench_calibration.py --tuning --seed 0

The constants of the model were chosen on the functions of `--tuning`, and a few of them on the default functions too.
Nothing was tuned on the default seed.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import torchsaea as ts

KINDS = ["scattered", "one at a time", "factorial", "confounded", "trace"]
SIZES = [3, 6, 12, 25, 50, 100, 200]
# The standard deviation of the noise, as a share of the function's own.
NOISES = [0.0, 0.1]
QUERIES = 200
# The queries that are near the table lie this far from one of its rows, as a standard deviation in each variable.
NEAR = 0.1
USUAL_ROWS_PER_VARIABLE = 10


class Function(NamedTuple):
    """A test function. `formula` takes one array for each variable, within its `bounds`."""

    name: str
    bounds: list[tuple[float, float]]
    formula: Callable[..., np.ndarray]

    def __call__(self, U: np.ndarray) -> np.ndarray:
        """(n,): the values at points U (n, d) of the unit cube."""
        low, high = np.array(self.bounds).T
        return self.formula(*(low + U * (high - low)).T)


def branin(a: Any, b: Any) -> Any:
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def friedman(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def reactor(kelvin: Any, minutes: Any, feed: Any) -> Any:
    """The yield of B in the reactions A → B → C."""
    forming = 0.2 * np.exp(4000 * (1 / 350 - 1 / kelvin))
    decaying = 0.03 * np.exp(7000 * (1 / 350 - 1 / kelvin))
    return feed * (1 - np.exp(-forming * minutes)) * np.exp(-decaying * minutes)


def amplifier(first: Any, second: Any, feedback: Any, collector: Any, emitter: Any, gain: Any) -> Any:
    """The midpoint voltage of a push-pull stage."""
    base = 12 * second / (first + second)
    load = gain * (emitter + 9)
    return ((base + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector) / (load + feedback)


def two_peaks(a: Any, b: Any) -> Any:
    return np.exp(-8 * ((a - 0.3) ** 2 + (b - 0.3) ** 2)) + 0.6 * np.exp(-12 * ((a - 0.8) ** 2 + (b - 0.7) ** 2))


def flow(radius: Any, head: Any, back: Any, length: Any, *idle: Any) -> Any:
    return radius**2 * np.sqrt((head - back) / length)


UNIT = (0.0, 1.0)
TUNING_FUNCTIONS = [
    Function("product", [(1, 5), (10, 50), (1, 9)], lambda a, b, c: a * b * c),
    Function("branin", [(-5, 10), (0, 15)], branin),
    Function("friedman", [UNIT] * 5, friedman),
    Function("plane", [UNIT] * 4, lambda a, b, c, d: 3 * a - 2 * b + c),
    Function("bowl", [UNIT] * 3, lambda a, b, c: (a - 0.6) ** 2 + 2 * (b - 0.4) ** 2 + a * c),
    Function("kink", [UNIT] * 3, lambda a, b, c: np.maximum(a + b, 2 * c)),
    Function("growth", [UNIT] * 6, lambda a, b, c, d, e, f: np.exp(2 * a - b) + 3 * np.sin(3 * c) * d + e),
]
FUNCTIONS = [
    Function("beam", [(1, 2), (20, 40), (30, 60), (1, 3)], lambda span, w, h, load: load * span**3 / (w * h**3)),
    Function("reactor", [(320, 380), (2, 20), (0.5, 2)], reactor),
    Function("amplifier", [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)], amplifier),
    Function("two peaks", [UNIT] * 2, two_peaks),
    Function("saddle", [(-1, 1)] * 4, lambda a, b, c, d: 2 * a + b * c + d**2 - 0.5 * b),
    Function("flow", [(1, 2), (8, 12), (2, 6), (5, 20), *[UNIT] * 4], flow),
    Function("switch", [UNIT] * 3, lambda a, b, c: np.tanh(6 * (a + b - 1)) + c**2),
]


def one_at_a_time(d: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """A base design, and each variable moved from there over its range."""
    base = rng.uniform(0.1, 0.9, d)
    levels = np.linspace(0, 1, max(2, (size - 1) // d))
    rows = [np.where(np.arange(d) == variable, level, base) for variable in range(d) for level in levels]
    return np.array([base, *rows])[:size]


def factorial(d: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The largest full grid that fits, or a random part of the two-level one."""
    levels = np.linspace(0, 1, max(2, int(size ** (1 / d) + 1e-9)))
    return rng.permutation(list(itertools.product(levels, repeat=d)))[:size]


def confounded(d: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Scattered designs in which one variable follows another: exactly, against it, along a curve, or loosely."""
    U = rng.random((size, d))
    leader, follower = rng.choice(min(d, 4), 2, replace=False)
    x = U[:, leader]
    ways = [x, 1 - x, x**2, (x + rng.normal(0, 0.03, size)).clip(0, 1)]
    U[:, follower] = ways[rng.integers(len(ways))]
    return U


def trace(function: Function, size: int, seed: int) -> np.ndarray:
    """The first designs that `auto` evaluates to minimise the function, without noise."""
    problem = ts.Problem(lambda x: function(x[None]), [UNIT] * len(function.bounds), 1)
    return ts.minimize(problem, budget=size, seed=seed).history.X


def designs(kind: str, function: Function, sizes: list[int], seed: int) -> Iterator[np.ndarray]:
    """The designs (n, d) of a table of this kind, for each size."""
    d = len(function.bounds)
    if kind == "trace":
        longest = trace(function, max(sizes), seed)
        yield from (longest[:size] for size in sizes)
        return
    for size in sizes:
        rng = np.random.default_rng([seed, size, *function.name.encode()])
        if kind == "scattered":
            yield rng.random((size, d))
        else:
            yield {"one at a time": one_at_a_time, "factorial": factorial, "confounded": confounded}[kind](d, size, rng)


def judged(function: Function, U: np.ndarray, noise: float, seed: int) -> list[dict[str, Any]]:
    """How a model of the function's values at U (n, d) predicts designs spread over the bounds, and near the table."""
    rng = np.random.default_rng([seed, len(U), 1])
    spread = rng.random((QUERIES, U.shape[1]))
    near = rng.choice(U, QUERIES) + rng.normal(0, NEAR, spread.shape)
    # Reflection at the bounds keeps a query from landing on a row of the table.
    near = 1 - np.abs(1 - np.abs(near))
    unit = function(spread).std()
    y = function(U) + noise * unit * rng.normal(size=len(U))

    study = ts.Study(ts.Problem(None, [UNIT] * U.shape[1], objectives=["y"], noisy=["y"] if noise else False), "random")
    study.add(U, y[:, None])
    result = study.result()
    table = result.to_dataframe()
    rows = []
    for where, queries in {"spread": spread, "near": near}.items():
        with warnings.catch_warnings(action="ignore"):
            predicted = result.predict(queries)
        # These are the two reasons for which `predict` warns.
        is_warned = np.array(result.models.caveats(queries), bool) | (not result.cross_validation().reliable.all())
        is_covered = np.abs(predicted.y - function(queries)) <= 2 * predicted.y_sd
        rows.append(
            {
                "where": where,
                "predictions": QUERIES,
                "unwarned": np.count_nonzero(~is_warned),
                "covered": np.count_nonzero(is_covered & ~is_warned),
                "median sd": predicted.y_sd.median() / unit,
                "mean sd": predicted.y_sd.mean() / unit,
            }
        )
    if noise:
        is_known = table.y_sd.notna()
        is_covered = np.abs(table.y_estimate - function(U)) <= 2 * table.y_sd
        rows.append(
            {"where": "estimates", "predictions": len(U), "unwarned": is_known.sum(), "covered": is_covered.sum()}
        )
    return rows


def benchmark(kind: str, functions: list[Function], sizes: list[int] | None, seed: int) -> pd.DataFrame:
    """Rows of `judged` for each function, size and noise. Without `sizes`, a table has ten rows a variable."""
    rows = []
    for function in functions:
        own_sizes = sizes or [USUAL_ROWS_PER_VARIABLE * len(function.bounds)]
        # Several sizes may give the same grid.
        tables = {len(U): U for U in designs(kind, function, own_sizes, seed)}
        for U, noise in itertools.product(tables.values(), NOISES):
            labels = {"kind": kind, "function": function.name, "rows": len(U), "noise": noise, "seed": seed}
            rows += [labels | row for row in judged(function, U, noise, seed)]
    return pd.DataFrame(rows)


def shares(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The share of the predictions that carry a warning, and the share of the others that cover the truth."""
    sums = rows.groupby(by, sort=False)[["predictions", "unwarned", "covered"]].sum()
    return pd.DataFrame({"warned": 1 - sums.unwarned / sums.predictions, "covered": sums.covered / sums.unwarned})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tuning", action="store_true", help="use the functions that the model was tuned on")
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    functions = TUNING_FUNCTIONS if given.tuning else FUNCTIONS

    if given.kinds:
        rows = pd.concat(benchmark(kind, functions, given.sizes, given.seed) for kind in given.kinds)
        print(shares(rows, ["kind", "noise", "where"]).unstack().round(3).to_string(), end="\n\n")
        predictions = rows[rows["where"] != "estimates"]
        print(shares(predictions, ["kind"]).round(3).to_string(), end="\n\n")
        print(shares(predictions, ["function", "kind"]).covered.unstack().round(2).to_string(), end="\n\n")

    rows = pd.concat(benchmark("scattered", functions, None, given.seed + offset) for offset in (100, 200, 300))
    rows = rows[rows["where"] == "spread"]
    print("Scattered tables of ten rows a variable. The sd is a share of the function's own.")
    widths = rows.groupby("noise")["median sd"].median()
    print(shares(rows, ["noise"]).join(widths).round(3).to_string())


if __name__ == "__main__":
    main()
