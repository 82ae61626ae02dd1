"""What the report of a single run holds."""

import math
from typing import Any

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.indicators import igd
from torchsaea.report.page import Section
from torchsaea.report.run.explorer import explorer, thinned
from torchsaea.report.run.insights import Insights
from torchsaea.report.run.quality import progress_of
from torchsaea.report.run.tables import designs_table, errors_table
from torchsaea.report.run.true_front import true_front
from torchsaea.report.table import MISSING, Cell, Table, number
from torchsaea.results.failures import failure_regions, is_telling
from torchsaea.results.result import Result
from torchsaea.results.summary import summary
from torchsaea.storage import journal
from torchsaea.storage.provenance import dated

MILESTONES = 100


class RunReport:
    def __init__(self, result: Result) -> None:
        self.result, signs = result, result.problem.signs
        self.progress = progress_of(result) if len(signs) > 1 else None
        front = true_front(result)
        self._igd = math.nan if front is None else igd(result.F * signs, front * signs)
        self.headline = result.headline + ("" if front is None else f" IGD {self._igd:.4g}.")
        self.findings = result.findings()
        self._revisions = dict(enumerate((one for one in result.provenance.milestones if one.is_revision), start=1))
        self._errors = [errors_table(result)] if result.history.failed.any() else []
        self.tables = [designs_table(result, most_rows=20, most_columns=len(signs) + 7), *self._errors]

    def summary(self) -> dict[str, Any]:
        result, progress = self.result, self.progress
        return {
            "kind": "run",
            "problem": result.problem.name,
            "algorithm": result.algorithm,
            "seed": result.seed,
            "evaluations": len(result.history),
            "failed": int(result.history.failed.sum()),
            **summary(result.history),
            "igd": self._igd,
            "hv": progress and float(progress.volumes[-1]),
            "hv_exact": progress and progress.volumes[-1].exact,
            "hv_ref": progress and progress.ref.tolist(),
            "findings": [finding._asdict() for finding in self.findings],
            "designs": self.tables[0].records(),
            "failures": [record for table in self._errors for record in table.records()],
        }

    def sections(self) -> list[Section]:
        result = self.result
        settings = self._record()
        if not result.history.counted.any():
            return [*(Section("Failures", tables=[table]) for table in self._errors), settings]
        insights = Insights(result)
        return [
            *([Section("Findings", view="findings", data=self.findings)] if self.findings else []),
            self._designs(insights.variables),
            *insights.slices(),
            *insights.importance(),
            *self._trends(insights.variables),
            *insights.accuracy(),
            *self._failures(),
            *self._curve(),
            settings,
        ]

    def _designs(self, variables: list[str]) -> Section:
        data, notes = explorer(self.result, variables), []
        models = self.result.models
        if noisy := [name for name in self.result.history.models.estimated if models.is_smoothed(name)]:
            notes.append(f"The values of {listed(noisy)} are a model's estimates, since the measurements are noisy.")
        if data["left out"]:
            notes.append(f"To keep the page small, {data['left out']:,} designs are left out.")
        if data["truth"]:
            notes.append("The small pale dots are the test problem's true front.")
        data |= {"title": self.tables[0].title, "estimated": listed(noisy) if noisy else ""}
        return Section("Designs", " ".join(notes), view="explore", data=data)

    def _trends(self, variables: list[str]) -> list[Section]:
        if len(self.result.front) < 3 or self.result.problem.n_obj == 1:
            return []
        text = "How each variable changes along the front, the most important first. The dashed lines are its bounds."
        return [Section("Trends", text, view="trends", data=variables)]

    def _failures(self) -> list[Section]:
        if not self._errors:
            return []
        history = self.result.history
        X = history.X[~history.discarded]
        regions = failure_regions(self.result.problem, X, ~history.counted[~history.discarded])[:4]
        names, text = [region.variable for region in regions], "The variables that best set the failures apart."
        if not (regions and is_telling(regions[0], X)):
            text += " None does so more clearly than chance could."
        return [Section("Failures", text, tables=self._errors, view="failures", data=names)]

    def _curve(self) -> list[Section]:
        result, progress, text = self.result, self.progress, ""
        history = result.history
        if progress is not None:
            name, x, y = "Hypervolume", np.array(progress.evaluations), np.array(progress.volumes)
            named = zip(result.problem.objectives, progress.ref, strict=True)
            ref = ", ".join(f"{objective} = {value:.5g}" for objective, value in named)
            estimated = "" if progress.volumes[-1].exact else "an estimated "
            text = f"The hypervolume, or the volume that the front dominates, is {estimated}{y[-1]:.4g} from {ref}."
        elif not result.feasible:
            name = "Least total violation"
            x = np.arange(len(history)) + 1
            y = history.least_violation_so_far
        else:
            name, x = f"Best {next(iter(result.problem.objectives))}", np.arange(len(history)) + 1
            y = history.best_so_far[:, 0]
        rows = thinned(np.flatnonzero(np.isfinite(y)), 1000)
        curve = {"name": name, "x": x[rows].tolist(), "y": y[rows].tolist(), "steps": progress is None}
        curve["revisions"] = [{"x": one.rows, "number": number} for number, one in self._revisions.items()]
        if self._revisions:
            text += " The numbered lines are the revisions in the record below. All results are judged as they are now."
        return [Section("Progress", text, view="progress", data=curve)] if len(rows) else []

    def _record(self) -> Section:
        provenance = self.result.provenance
        numbers = {id(one): str(number) for number, one in self._revisions.items()}
        rows = [
            [Cell(one.time or MISSING), number(one.rows, "d"), Cell(numbers.get(id(one), "")), Cell(one.text)]
            for one in provenance.milestones[-MILESTONES:]
        ]
        events = Table("events", "Events", ["Date", "After evaluations", "Revision", "What happened"], rows, {})
        setup = [(name[:1].upper() + name[1:], text) for name, text in provenance.setup.items()]
        tables = [events] if rows else []
        return Section(
            "Record", tables=tables, facts=self._facts(), listings=[(name, str(text)) for name, text in setup]
        )

    def _facts(self) -> dict[str, Any]:
        result, problem = self.result, self.result.problem
        seconds = np.nansum(result.history.seconds)
        facts = {
            "problem": problem.name,
            "algorithm": result.algorithm,
            "seed": result.seed,
            "variables": problem.n_var,
            "objectives": ", ".join(f"{name} ({way})" for name, way in problem.objectives.items()),
            "constraints": ", ".join(problem.constraints),
            "limits": "; ".join(dict.fromkeys(limit.text for limit in problem.limits)),
            "rules": "; ".join(dict.fromkeys(rule.text for rule in problem.rules)),
            "fails if": "; ".join(condition.text for condition in problem.fail_if or ()),
            "time in evaluations": f"{seconds:,.2f} s" if seconds else None,
            "derived": "; ".join(f"{name} = {text}" for name, text in problem.formulas.texts.items()),
            "last change": self._last_change(),
            "software": "; ".join(f"{name} {', '.join(some)}" for name, some in result.provenance.versions.items()),
        }
        return {key: value for key, value in facts.items() if value not in (None, "")}

    def _last_change(self) -> str | None:
        path = self.result.path and self.result.path / journal.FILE_NAME
        return dated(path.stat().st_mtime) if path and path.is_file() else None
