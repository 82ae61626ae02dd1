"""Models of all of a run's outputs, in the user's names and units."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from torchsaea.common.errors import InputError, listed, plural, warn
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.models.output_model import OutputModel
from torchsaea.evidence.models.propagation import propagated
from torchsaea.evidence.models.regression import blocks
from torchsaea.results.idle import idle_variables
from torchsaea.results.importance import Importance

if TYPE_CHECKING:
    import pandas


class Models:
    """What the evidence's models say: predictions, their errors, and which variables matter.

    Attributes:
        names: The outputs that have a value, and so a model. With noise, so do the formulas that combine outputs, and
            they are listed if designs are judged by them.
        importances: The importances for each output and derived value.
    """

    def __init__(self, evidence: Evidence) -> None:
        models = evidence.models
        self._evidence = evidence
        self._problem = evidence.problem
        self._models = models
        self._formulas = models.formulas
        self._space = models.space

        # The rows are put in an order that depends on the designs alone.
        rows = np.flatnonzero(models.placed)
        rows = rows[np.lexsort([evidence.counted[rows], *evidence.X[rows].T])]
        self._U = models.U[rows]
        self._is_failed = ~evidence.counted[rows]
        outputs = [name for name in evidence.measured if not _is_sem(name, evidence)]
        self._measured = {name: models.measurements(name)[rows] for name in [*outputs, *models.combined]}
        self._with_values = [name for name, y in self._measured.items() if np.isfinite(y).any()]
        self._validated = list(dict.fromkeys([*outputs, *models.estimated]))
        self.names = [name for name in self._validated if name in self._with_values]

        self._derived = [name for name in self._problem.reported_names if name not in self._measured]
        # What the tables show, in the order of the history.
        self._shown = [name for name in evidence.outputs if name in self._measured or name in self._derived]
        is_answered = np.isfinite([self._measured[name] for name in self._problem.outputs]).any(0)
        self.importances = Importance(evidence, evidence.X[rows[is_answered]])

    def __getitem__(self, name: str) -> OutputModel:
        return self._models[name]

    def has_model(self, name: str) -> bool:
        """Whether this name has values of its own, from which a model can be made."""
        return name in self._with_values

    def is_smoothed(self, name: str) -> bool:
        """Whether evaluated designs get a model's estimates of this name, in place of their measurements."""
        return self.has_model(name) and self[name].is_smoothed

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
                columns[name] = means[name]
                columns[heading] = deviations[name]

        self._warn_of_poor_models("Do not rely on those predictions.")
        caveats = [(number, text) for number, text in enumerate(self.caveats(X), start=1) if text]
        if caveats:
            number, text = caveats[0]
            warn(
                f"The run says little about {len(caveats):,} of the {plural(len(X), 'design')}, whose errors may "
                f"exceed their deviations. The first is number {number}: {text}."
            )
        return pandas.DataFrame(columns)

    def moments(self, X: np.ndarray, names: list[str]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The means and standard deviations (q,) of at least these names, at designs (q, n_var), with no warnings."""
        U = self._space.encode(X)
        if not np.isfinite(U).all():
            raise InputError("A variable on a logarithmic scale must be above 0 in every design.")
        means = {name: np.full(len(X), np.nan) for name in self._measured}
        deviations = dict(means)
        for name in self._formulas.outputs(names):
            if self.has_model(name):
                means[name], deviations[name] = self[name].predict(U)
        exact = dict.fromkeys(self._derived, np.zeros(len(X)))
        of_formulas = propagated(self._formulas, X, means, deviations)
        return self._formulas.columns(X, means, self._derived), exact | deviations | of_formulas

    def importance(self) -> "pandas.DataFrame":
        """Sobol's total indices: a row for each variable, a column for each output. NaN if the run cannot tell."""
        import pandas

        self.require_data()
        self._warn_of_poor_models("Those importances would be noise, and are NaN.")
        reliable = [name for name in self._shown if self.is_reliable(name)]
        if doubts := self.importances.doubts(reliable):
            warn(" ".join(doubts))
        columns = {name: self.importances[name].indices if name in reliable else np.nan for name in self._shown}
        return pandas.DataFrame(columns, index=pandas.Index(list(self._problem.variables), name="variable"))

    def cross_validation(self) -> "pandas.DataFrame":
        """A row for each output: its error on designs that the model did not see."""
        import pandas

        self.require_data()
        rows = dict.fromkeys(self._validated, (np.nan, np.nan, np.nan, False, 0, "linear"))
        for name in self.names:
            check = self[name].validation
            scale = self[name].scale.name
            rows[name] = (check.rmse, check.r2, check.r2_remote, check.reliable, len(check.actual), scale)
        columns = ["rmse", "r2", "r2_remote", "reliable", "held_out", "scale"]
        return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="output"), columns)

    def is_reliable(self, name: str) -> bool:
        """Whether a name is predicted well. A derived value is as reliable as the models that it needs."""
        outputs = self._formulas.outputs([name])
        return all(self.has_model(output) and self[output].validation.reliable for output in outputs)

    def idle(self, near: np.ndarray) -> list[str]:
        """The variables that change no objective, constraint or limit, over the bounds or at the designs `near`."""
        return idle_variables(self._evidence, self.importances, near)

    def caveats(self, X: np.ndarray) -> list[str]:
        """For each design (q, n_var), why the run may say little about it, or an empty text."""
        names = list(self._problem.variables)
        low, high = self._space.bounds.T
        is_outside = (low > X) | (high < X)
        rules = self._problem.allowed.unlisted()
        is_allowed = (rules.excess(X, functions=False) <= 0).all(1)
        # Typed shares seldom add up exactly.
        is_allowed |= rules.inside(X, np.ones(len(X), bool))
        caveats = self.unexplored(X)
        for row in range(len(X)):
            if is_outside[row].any():
                caveats[row] = f"{names[is_outside[row].argmax()]} is outside its bounds"
            elif not is_allowed[row]:
                caveats[row] = "it breaks a rule"
        return caveats

    def unexplored(self, X: np.ndarray) -> list[str]:
        """Those of the `caveats` that rest on the evaluations alone. If several apply, the most specific is given."""
        U = self._space.encode(X)
        is_active = self._space.active(X)[:, self._space.owners]
        variables = list(self._problem.variables)
        caveats = self._nearest_troubles(U)
        # Outputs that were measured at the same designs have the same remote points.
        by_rows = {np.isfinite(self._measured[name]).tobytes(): name for name in reversed(self.names)}
        for name in by_rows.values():
            model = self[name]
            is_new_value = model.support.is_outside(U) & is_active
            for row in np.flatnonzero(model.is_remote(U)):
                if is_new_value[row].any():
                    variable = variables[self._space.owners[is_new_value[row].argmax()]]
                    caveats[row] = f"no evaluation has such a value of {variable}"
                elif not caveats[row]:
                    designs = "evaluated designs" if len(by_rows) == 1 else f"designs at which {name} was measured"
                    caveats[row] = f"it lies far from the {designs}"
        return caveats

    def require_data(self) -> None:
        """Raise InputError if no output has a value."""
        if not self.names:
            raise InputError("No evaluation has succeeded yet, so there is nothing to learn from.")

    def _nearest_troubles(self, U: np.ndarray) -> list[str]:
        """For each point (q, n_dim), what is wrong with the nearest evaluation, or an empty text."""
        texts = np.full(len(self._U), "", object)
        for name in reversed(self.names):
            known = np.flatnonzero(np.isfinite(self._measured[name]))
            is_missed = self[name].contradicts(self._U[known])
            texts[known[is_missed]] = f"the model misses the nearest measurement of {name}"
        texts[self._is_failed] = "the nearest evaluation failed"
        if not texts.any():
            return [""] * len(U)
        # If a design has both failed and succeeded, the success speaks for it, so successes come first.
        order = np.argsort(self._is_failed, kind="stable")
        nearest = np.concatenate([cdist(block, self._U[order]).argmin(1) for block in blocks(U)])
        return texts[order[nearest]].tolist()

    def _warn_of_poor_models(self, consequence: str) -> None:
        if poor := [name for name in self._measured if not self.is_reliable(name)]:
            warn(
                f"The model predicts {listed(poor)} badly, or has too few designs: see cross_validation. {consequence}"
            )


def _is_sem(name: str, evidence: Evidence) -> bool:
    """Whether a recorded name is the standard error of an output, or of a formula."""
    is_of_a_reported_name = name.removesuffix("_sem") in evidence.problem.reported_names
    return name.endswith("_sem") and name in evidence.extras and is_of_a_reported_name
