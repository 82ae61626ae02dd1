"""Models of all of a run's outputs, in the user's names and units."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from torchsaea.errors import InputError, plural, warn
from torchsaea.evidence.outliers import wild
from torchsaea.evidence.output_model import FEWEST_DESIGNS, OutputModel
from torchsaea.problems.problem import Problem
from torchsaea.problems.space import Space
from torchsaea.problems.variables import Choice
from torchsaea.results.failures import failure_regions
from torchsaea.results.sensitivity import swapped, total_indices

if TYPE_CHECKING:
    import pandas

# The pairs of designs that importances rest on, by whether the run has so many coordinates that they are dear.
PAIRS, LARGE = {False: 1024, True: 256}, 50_000
# A design is beyond the data if it passes every evaluated value of a variable by this share of its range.
BEYOND = 0.1
# Variables are idle if, all together, they move no output by more than this share of its deviation. Only a model
# that leaves little unexplained can tell.
IDLE_EFFECT, IDLE_R2 = 0.03, 0.9
# The gain of a region of failures that is far from proof, but enough not to call its variable idle.
SUSPICIOUS = 4


class Models:
    """Of designs X (n, n_var), which have a place in `space`, and each output's values (n,), NaN where not measured.

    An output's model is fitted on first use.
    """

    def __init__(self, problem: Problem, space: Space, X: np.ndarray, outputs: Mapping[str, np.ndarray]) -> None:
        self._problem, self._space = problem, space
        self._X, self._U = X, space.encode(X)
        # Penalties such as 1e10 would be all that a model learns.
        self._outputs = {name: np.where(wild(y), np.nan, y) for name, y in outputs.items()}
        self._answered = np.isfinite([self._outputs[name] for name in problem.objectives]).sum(0) > 0
        self.names = [name for name, y in self._outputs.items() if np.isfinite(y).any()]
        self._models: dict[str, OutputModel] = {}
        self._indices: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> OutputModel:
        if name not in self._models:
            measured = np.isfinite(y := self._outputs[name])
            self._models[name] = OutputModel(self._U[measured], y[measured], self._problem.noisy)
        return self._models[name]

    def predict(self, X: np.ndarray) -> "pandas.DataFrame":
        """Each output and its NAME_sd at designs (q, n_var)."""
        import pandas

        self._require_data()
        U = self._space.encode(X)
        if not np.isfinite(U).all():
            raise InputError("A variable on a logarithmic scale must be above 0 in every design.")
        columns = {}
        for name in self._outputs:
            deviation = f"{name}_sd"
            while deviation in self._outputs or deviation in self._problem.variables:
                deviation += "_"
            found = self[name].predict(U) if name in self.names else np.full((2, len(X)), np.nan)
            columns[name], columns[deviation] = found
        self._warn_of_poor("Do not rely on those predictions.")
        if doubts := [(row, doubt) for row, doubt in enumerate(self.doubts(X), start=1) if doubt]:
            warn(
                f"The run says little about {len(doubts):,} of the {plural(len(X), 'design')}, whose errors may "
                f"exceed their deviations. The first is number {doubts[0][0]}: {doubts[0][1]}."
            )
        return pandas.DataFrame(columns)

    def importance(self) -> "pandas.DataFrame":
        """Sobol's total indices: a row for each variable, and a column for each output, NaN if its model is poor."""
        import pandas

        self._require_data()
        self._warn_of_poor("Those importances would be noise, and are NaN.")
        columns = {name: self.indices(name) if self.is_reliable(name) else np.nan for name in self._outputs}
        return pandas.DataFrame(columns, index=pandas.Index(list(self._problem.variables), name="variable"))

    def cross_validation(self) -> "pandas.DataFrame":
        """A row for each output: its error on designs that the model did not see."""
        import pandas

        self._require_data()
        rows = dict.fromkeys(self._outputs, (np.nan, np.nan, np.nan, False, 0, "linear"))
        for name in self.names:
            check = self[name].validation
            rows[name] = (
                check.rmse,
                check.r2,
                check.r2_remote,
                check.reliable,
                len(check.actual),
                self[name].scale.name,
            )
        columns = ["rmse", "r2", "r2_remote", "reliable", "held_out", "scale"]
        return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="output"), columns)

    def is_reliable(self, name: str) -> bool:
        return name in self.names and self[name].validation.reliable

    def indices(self, name: str) -> np.ndarray:
        """An output's total indices (n_var,), however good its model is."""
        if name not in self._indices:
            model = self[name]
            reach = model.high - model.low
            self._indices[name] = total_indices(
                lambda X: model.regression.mean(self._space.encode(X)),
                # Far from the data, a model on a logarithmic scale can return values that would swamp all others.
                lambda t: model.scale.inverse(t).clip(model.low - reach, model.high + reach),
                *self._samples,
            )
        return self._indices[name]

    def idle(self, near: np.ndarray) -> list[str]:
        """The variables that change no objective, constraint or limit, over the bounds or at the designs `near`."""
        problem = self._problem
        if self._answered.sum() < max(3 * FEWEST_DESIGNS, 2 * self._space.n_dim):
            return []
        idle = self._suspects()
        for name in problem.outputs:
            if not idle or name not in self.names:
                return []
            idle = [index for index in idle if self.indices(name)[index] < IDLE_EFFECT**2]
            if idle and self[name].low < self[name].high and not self[name].validation.r2_remote >= IDLE_R2:
                return []
        if idle and any(self._is_moved(name, idle, near) for name in problem.outputs):
            return []
        return [list(problem.variables)[index] for index in idle]

    def doubts(self, X: np.ndarray) -> list[str]:
        """For each design (q, n_var), why the run may say little about it, or an empty text."""
        space, names, U = self._space, list(self._problem.variables), self._space.encode(X)
        tried = self._U[self._answered]
        low, high = tried.min(0, initial=np.inf) - BEYOND, tried.max(0, initial=-np.inf) + BEYOND
        allowed, doubts = (self._problem.allowed.excess(X, functions=False) <= 0).all(1), []
        # Typed shares seldom add up exactly.
        allowed |= self._problem.allowed.inside(X, np.ones(len(X), bool))
        for x, point, inside in zip(X, U, allowed, strict=True):
            if (outside := (x < space.bounds[:, 0]) | (x > space.bounds[:, 1])).any():
                doubts.append(f"{names[outside.argmax()]} is outside its bounds")
            elif (beyond := (point < low) | (point > high)).any():
                doubts.append(f"no evaluation has such a value of {names[space.owners[beyond.argmax()]]}")
            elif not inside:
                doubts.append("it breaks a rule")
            elif not (self._answered.all() or self._answered[((self._U - point) ** 2).sum(1).argmin()]):
                doubts.append("the nearest evaluation failed")
            else:
                doubts.append("")
        return doubts

    def _is_moved(self, name: str, variables: list[int], near: np.ndarray) -> bool:
        """Whether drawing all these variables anew changes an output, over the bounds or at the designs `near`."""
        A, B = (sample[:128] for sample in self._samples)
        for base in (A, near[np.arange(len(A)) % len(near)]):
            before, after = (self[name].mean(self._space.encode(X)) for X in (base, swapped(base, B, variables)))
            # An output may hardly vary along the front, and its deviation there would be too fine a measure.
            spreads = np.abs(before - before.mean()).mean(), np.nanmedian(np.abs(self._outputs[name] - before.mean()))
            if np.abs(after - before).mean() > IDLE_EFFECT * max(spreads):
                return True
        return False

    def _suspects(self) -> list[int]:
        """The variables that were tried widely, and have no known part in a requirement, a failure or a penalty."""
        problem = self._problem
        lacking = np.isnan([self._outputs[name] for name in problem.outputs]).sum(0) > 0
        involved = {name for requirement in [*problem.rules, *problem.limits] for name in requirement.names}
        involved |= {one.variable for one in failure_regions(problem, self._X, lacking) if one.gain > SUSPICIOUS}
        columns = zip(problem.variables.items(), self._X[self._answered].T, strict=True)
        return [
            index
            for index, ((name, kind), column) in enumerate(columns)
            if name not in involved
            and 0 < kind.high - kind.low < 2 * np.ptp(column)
            and not (isinstance(kind, Choice) and len(set(column)) < len(kind.options))
        ]

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Two samples of designs: even over the bounds or, where rules cut those down, of the evaluated ones."""
        rng, pairs = np.random.default_rng(0), PAIRS[self._U.size > LARGE]
        if self._problem.rules and self._answered.any():
            A, B = rng.choice(self._X[self._answered], (2, pairs))
            return A, B
        from scipy.stats import qmc

        A, B = np.hsplit(qmc.Sobol(2 * self._space.n_dim, seed=rng).random(pairs), 2)
        return self._space.decode(A), self._space.decode(B)

    def _require_data(self) -> None:
        if not self.names:
            raise InputError("No evaluation has succeeded yet, so there is nothing to learn from.")

    def _warn_of_poor(self, consequence: str) -> None:
        if poor := [name for name in self._outputs if not self.is_reliable(name)]:
            warn(
                f"The model predicts {listed(poor)} badly, or has too few designs: see cross_validation. {consequence}"
            )


def listed(names: Iterable[str], most: int = 6) -> str:
    """Names as in a sentence: a, b and c."""
    names = list(names)
    *others, last = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(others)} and {last}" if others else last
