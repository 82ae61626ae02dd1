"""Models of all of a run's outputs, in the user's names and units."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from torchsaea.common.errors import InputError, listed, plural, warn
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.models.output_model import OutputModel
from torchsaea.evidence.models.propagation import propagated
from torchsaea.evidence.models.validation import FEWEST_DESIGNS
from torchsaea.problems.variables.kinds import Choice
from torchsaea.results.failures import failure_regions
from torchsaea.results.sensitivity import swapped, total_indices

if TYPE_CHECKING:
    import pandas

# The pairs of designs that importances rest on, by whether the run has so many coordinates that they are dear.
PAIRS = {False: 1024, True: 256}
LARGE = 50_000
# A design is beyond the data if it passes every evaluated value of a variable by this share of its range.
BEYOND = 0.1
# Variables are idle if, all together, they move no output by more than this share of its deviation. Only a model
# that leaves little unexplained can tell.
IDLE_EFFECT = 0.03
IDLE_R2 = 0.9
# The gain of a region of failures that is far from proof, but enough not to call its variable idle.
SUSPICIOUS = 4


class Models:
    """What the evidence's models say: predictions, their errors, and which variables matter."""

    def __init__(self, evidence: Evidence) -> None:
        self._problem = evidence.problem
        self._models = models = evidence.models
        self._space = models.space
        # In an order that depends on the designs alone.
        rows = np.flatnonzero(models.placed)
        rows = rows[np.lexsort([evidence.counted[rows], *evidence.X[rows].T])]
        self._X = evidence.X[rows]
        self._U = models.U[rows]
        self._outputs = {name: y[rows] for name, y in evidence.measured.items() if not _is_sem(name, evidence)}
        self._answered = np.isfinite([self._outputs[name] for name in self._problem.outputs]).any(0)
        self._failed = ~evidence.counted[rows]
        self.names = [name for name, y in self._outputs.items() if np.isfinite(y).any()]
        self._derived = [name for name in self._problem.reported_names if name not in self._outputs]
        # What the tables show, in the order of the history.
        self._shown = [name for name in evidence.outputs if name in self._outputs or name in self._derived]
        self._indices: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> OutputModel:
        return self._models[name]

    def predict(self, X: np.ndarray) -> "pandas.DataFrame":
        """Each output and its NAME_sd at designs (q, n_var)."""
        import pandas

        self.require_data()
        means, deviations = self.moments(X, self._shown)
        columns = {}
        for name in self._shown:
            if name not in self._problem.variables:
                heading = f"{name}_sd"
                while heading in self._shown or heading in self._problem.variables:
                    heading += "_"
                columns[name], columns[heading] = means[name], deviations[name]
        self._warn_of_poor("Do not rely on those predictions.")
        if caveats := [(row, text) for row, text in enumerate(self.caveats(X), start=1) if text]:
            warn(
                f"The run says little about {len(caveats):,} of the {plural(len(X), 'design')}, whose errors may "
                f"exceed their deviations. The first is number {caveats[0][0]}: {caveats[0][1]}."
            )
        return pandas.DataFrame(columns)

    def moments(self, X: np.ndarray, names: list[str]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The means and deviations (q,) of at least these names, at designs (q, n_var), with no warnings."""
        U = self._space.encode(X)
        if not np.isfinite(U).all():
            raise InputError("A variable on a logarithmic scale must be above 0 in every design.")
        needed = self._problem.formulas.outputs(names)
        means = {}
        deviations = {}
        for name in self._outputs:
            means[name], deviations[name] = (
                self[name].predict(U) if name in self.names and name in needed else np.full((2, len(X)), np.nan)
            )
        deviations = dict.fromkeys(self._derived, np.zeros(len(X))) | deviations
        deviations |= propagated(self._problem, X, means, deviations)
        return self._problem.formulas.columns(X, means, self._derived), deviations

    def importance(self) -> "pandas.DataFrame":
        """Sobol's total indices: a row for each variable, a column for each output. NaN if the run cannot tell."""
        import pandas

        self.require_data()
        self._warn_of_poor("Those importances would be noise, and are NaN.")
        columns = {name: self.indices(name) if self.is_reliable(name) else np.nan for name in self._shown}
        return pandas.DataFrame(columns, index=pandas.Index(list(self._problem.variables), name="variable"))

    def cross_validation(self) -> "pandas.DataFrame":
        """A row for each output: its error on designs that the model did not see."""
        import pandas

        self.require_data()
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
        """A derived value is as reliable as the outputs that it needs."""
        outputs = self._problem.formulas.outputs([name])
        return all(one in self.names and self[one].validation.reliable for one in outputs)

    def indices(self, name: str) -> np.ndarray:
        """An output's total indices (n_var,), however good its model is. NaN for a variable that was never varied."""
        if name not in self._indices:
            outputs = self._problem.formulas.outputs([name])
            tried = (
                self._X[np.isfinite([self._outputs[one] for one in outputs]).any(0)] if outputs else self._samples[0]
            )
            unvaried = (np.ptp(tried, axis=0) == 0) & self._space.free
            samples = (np.where(unvaried, tried[0], sample) for sample in self._samples)
            if name in self._derived:
                indices = total_indices(lambda X: self._formula(name, X), np.asarray, *samples)
            else:
                model = self[name]
                reach = model.high - model.low
                indices = total_indices(
                    lambda X: model.regression.mean(self._space.encode(X)),
                    # Far from the data, a model on a logarithmic scale can return values that would swamp all others.
                    lambda t: model.scale.inverse(t).clip(model.low - reach, model.high + reach),
                    *samples,
                )
            self._indices[name] = np.where(unvaried, np.nan, indices)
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

    def caveats(self, X: np.ndarray) -> list[str]:
        """For each design (q, n_var), why the run may say little about it, or an empty text."""
        names = list(self._problem.variables)
        outside = (self._space.bounds[:, 0] > X) | (self._space.bounds[:, 1] < X)
        rules = self._problem.allowed.unlisted()
        allowed = (rules.excess(X, functions=False) <= 0).all(1)
        # Typed shares seldom add up exactly.
        allowed |= rules.inside(X, np.ones(len(X), bool))
        caveats = self.unexplored(X)
        for row in range(len(X)):
            if outside[row].any():
                caveats[row] = f"{names[outside[row].argmax()]} is outside its bounds"
            elif not allowed[row]:
                caveats[row] = "it breaks a rule"
        return caveats

    def unexplored(self, X: np.ndarray) -> list[str]:
        """Those of the `caveats` that rest on the evaluations alone."""
        space = self._space
        names = list(self._problem.variables)
        tried = self._U[self._answered]
        U = space.encode(X)
        beyond = (tried.min(0, initial=np.inf) - BEYOND > U) | (tried.max(0, initial=-np.inf) + BEYOND < U)
        beyond &= space.active(X)[:, space.owners]
        caveats = self._neighbours(X)
        for row in np.flatnonzero(beyond.any(1)):
            caveats[row] = f"no evaluation has such a value of {names[space.owners[beyond[row].argmax()]]}"
        return caveats

    def _formula(self, name: str, X: np.ndarray) -> np.ndarray:
        """(q,): a derived value at designs (q, n_var), by the models of its outputs."""
        formulas = self._problem.formulas
        means = {one: self[one].mean(self._space.encode(X)) for one in formulas.outputs([name])}
        return formulas.columns(X, means, [name])[name]

    def _neighbours(self, X: np.ndarray) -> list[str]:
        """For each design (q, n_var), what is amiss with the nearest evaluation, or an empty text."""
        texts = np.full(len(self._U), "", object)
        for name in reversed(self.names):
            known = np.flatnonzero(np.isfinite(self._outputs[name]))
            texts[known[self[name].contradicts(self._U[known])]] = f"the model misses the nearest measurement of {name}"
        texts[self._failed] = "the nearest evaluation failed"
        if not texts.any():
            return [""] * len(X)
        # A design that has both failed and succeeded is as near as can be in both, and the success speaks for it.
        order = np.argsort(self._failed, kind="stable")
        blocks = np.array_split(self._space.encode(X), 1 + len(X) // 1000)
        return [text for block in blocks for text in texts[order[cdist(block, self._U[order]).argmin(1)]]]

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
        named = [name for requirement in [*problem.rules, *problem.limits] for name in requirement.names]
        # One that decides on others is not idle, however alike its branches are.
        deciding = (list(problem.variables)[index] for index in self._space.ancestors(self._space.conditional))
        involved = {*self._space.sources(problem.formulas.inputs([*named, *problem.reported_names])), *deciding}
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
        rng = np.random.default_rng(0)
        pairs = PAIRS[self._U.size > LARGE]
        space = self._space
        if self._problem.rules and self._answered.any():
            samples = rng.choice(self._X[self._answered], 2 * pairs)
        elif space.has_properties:
            samples = space.sample(rng, 2 * pairs)
        else:
            from scipy.stats import qmc

            samples = space.decode(np.vstack(np.hsplit(qmc.Sobol(2 * space.n_dim, seed=rng).random(pairs), 2)))
        # When a variable is drawn anew, those that it makes active must have values of their own.
        active = space.active(samples)
        for index in space.conditional:
            if (rows := active[:, index]).any():
                samples[~rows, index] = rng.choice(samples[rows, index], (~rows).sum())
        return samples[:pairs], samples[pairs:]

    def require_data(self) -> None:
        if not self.names:
            raise InputError("No evaluation has succeeded yet, so there is nothing to learn from.")

    def _warn_of_poor(self, consequence: str) -> None:
        if poor := [name for name in self._outputs if not self.is_reliable(name)]:
            warn(
                f"The model predicts {listed(poor)} badly, or has too few designs: see cross_validation. {consequence}"
            )


def _is_sem(name: str, evidence: Evidence) -> bool:
    return name.endswith("_sem") and name in evidence.extras and name.removesuffix("_sem") in evidence.problem.outputs
