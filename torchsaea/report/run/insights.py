"""The sections of a run's page that rest on models of its outputs."""

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.evidence.models.validation import FEWEST_DESIGNS, RELIABLE_R2
from torchsaea.report.page import Section
from torchsaea.report.run.slices import slices
from torchsaea.report.table import Cell, Table, number
from torchsaea.results.result import Result

# So that a page takes seconds, it models at most so many outputs, by the most coordinates that they have.
MOST_OUTPUTS = {50: 24, 250: 12, 1000: 2}


class Insights:
    def __init__(self, result: Result) -> None:
        self._result, self._models = result, result.models
        most = next((most for size, most in MOST_OUTPUTS.items() if result.problem.space.n_dim <= size), 0)
        enough = result.history.counted.sum() >= FEWEST_DESIGNS
        self._names = self._models.names[:most] if enough else []
        problem = result.problem
        derived = [name for name in problem.objectives if name in problem.formulas.texts] if self._names else []
        ranked = [name for name in [*derived, *self._names] if self._models.is_reliable(name)]
        self._indices = {name: self._models.importances[name].indices for name in ranked}
        # An output that is merely recorded does not make a variable important.
        required = [shares for name, shares in self._indices.items() if name in problem.reported_names]
        self._order = np.argsort(-np.fmax.reduce([np.zeros(result.problem.n_var), *required]), kind="stable")

    @property
    def variables(self) -> list[str]:
        """Those that are free to vary, the most important first."""
        problem = self._result.problem
        names = list(problem.variables)
        return [names[index] for index in self._order if problem.space.free[index]]

    def slices(self) -> list[Section]:
        return slices(self._result, self.variables, self._names)

    def importance(self) -> list[Section]:
        if not self._names:
            return []
        where = "among the evaluated designs" if self._result.problem.rules else "over the bounds"
        text = (
            f"The share of each output's variance {where} that a variable has a hand in, alone or with others, "
            "by a model of this run. Variables that act together each get their joint share."
        ) * bool(self._indices)
        if poor := [name for name in self._names if name not in self._indices]:
            text += (
                f" The model predicts {listed(poor)} badly, so a ranking for that would be noise, and none is shown."
            )
        if not self._indices:
            return [Section("Importance", text)]
        names = list(self._result.problem.variables)
        shares = np.array(list(self._indices.values())).round(4).T
        importances = self._models.importances
        places = sorted({place for name in self._indices for place in importances[name].unvaried})
        if unvaried := [names[place] for place in places]:
            text += f" The run never varied {listed(unvaried)}, and cannot tell what that does."
        text = " ".join([text, *importances.doubts(list(self._indices))])
        rows = [
            [names[place], [None if np.isnan(share) else share for share in shares[place].tolist()]]
            for place in self._order
            if not np.isnan(shares[place]).all()
        ]
        if not rows:
            return [Section("Importance", text)]
        return [Section("Importance", text, view="importance", data={"outputs": list(self._indices), "rows": rows})]

    def accuracy(self) -> list[Section]:
        if not self._names:
            return []
        panels, rows = [], []
        for name in self._names:
            model, check = self._models[name], self._models[name].validation
            verdict = "constant" if model.low == model.high else "reliable" if check.reliable else "not reliable"
            shares = [number(check.r2, ".3f"), number(check.r2_remote, ".3f")]
            rows.append([Cell(name), number(check.rmse, ".3g"), *shares, Cell(verdict)])
            if model.low < model.high and len(check.actual) and np.isfinite(check.predicted).all():
                log = model.scale.name == "logarithmic" and 0 < 30 * model.low < model.high < 1e9 * model.low
                points = {"actual": check.actual.tolist(), "predicted": check.predicted.tolist()}
                panels.append({"name": name, "reliable": check.reliable, "log": log} | points)
        notes = [
            f"R² is the share of the variance that is explained, and a reliable model has at least {RELIABLE_R2}.",
            "The remote designs are the quarter that lie farthest from all others.",
        ]
        if rest := self._models.names[len(self._names) :]:
            notes.append(f"The page has no model of {listed(rest)}; in Python, the result has.")
        table = Table(
            "errors", "Errors", ["Output", "Typical error (RMSE)", "R²", "R², remote", "Model"], rows, {}, notes=notes
        )
        text = "Each dot is a design that was predicted by a model which had not seen it. On the line, it was right."
        return [Section("Accuracy", text, tables=[table], view="accuracy", data=panels)]
