"""What the report of a single run holds."""

import math
from typing import Any

import numpy as np

from torchsaea.indicators import igd
from torchsaea.report.drawing import axes
from torchsaea.report.page import Section, picture
from torchsaea.report.run_plots import draw_progress, plot_front
from torchsaea.report.run_quality import progress_of
from torchsaea.report.run_tables import designs_table, errors_table
from torchsaea.report.true_front import true_front
from torchsaea.study.result import Result


class RunReport:
    def __init__(self, result: Result) -> None:
        self._result, signs = result, result.problem.signs
        self._progress = progress_of(result) if len(signs) > 1 else None
        front = true_front(result)
        self._igd = math.nan if front is None else igd(result.F * signs, front * signs)
        self.headline = result.message + ("" if front is None else f" IGD {self._igd:.4g}.")
        self._errors = [errors_table(result)] if not result.history.ok.all() else []
        self.tables = [designs_table(result, most_rows=20, most_columns=len(signs) + 7), *self._errors]

    def summary(self) -> dict[str, Any]:
        result, progress = self._result, self._progress
        return {
            "kind": "run",
            "problem": result.problem.name,
            "algorithm": result.algorithm,
            "seed": result.seed,
            "evaluations": len(result.history),
            "failed": int((~result.history.ok).sum()),
            "feasible": result.feasible,
            "front_size": len(result.front),
            "igd": self._igd,
            "hv": progress and float(progress.volumes[-1]),
            "hv_exact": progress and progress.volumes[-1].exact,
            "hv_ref": progress and progress.ref.tolist(),
            "designs": self.tables[0].records(),
            "failures": [record for table in self._errors for record in table.records()],
        }

    def sections(self) -> list[Section]:
        result = self._result
        sections = []
        if result.history.ok.any():
            title = "Front" if result.feasible and result.problem.n_obj > 1 else "Objectives"
            sections.append(Section(title, pictures=[picture(plot_front(result), "The designs' objectives")]))
            if result.problem.n_obj > 1 or not result.feasible:
                curve = draw_progress(result, self._progress, axes(None, 6.4, 3.4))
                sections.append(Section("Progress", self._volume(), [picture(curve, "Progress over the run")]))
            sections.append(Section("Designs", tables=[designs_table(result, most_rows=500, most_columns=210)]))
        if self._errors:
            sections.append(Section("Failures", tables=self._errors))
        return [*sections, Section("Settings", facts=self._facts())]

    def _volume(self) -> str:
        if self._progress is None:
            return ""
        volume = self._progress.volumes[-1]
        named = zip(self._result.problem.objectives, self._progress.ref, strict=True)
        ref = ", ".join(f"{name} = {value:.5g}" for name, value in named)
        return f"The hypervolume is {'' if volume.exact else 'an estimated '}{volume:.4g}, measured from {ref}."

    def _facts(self) -> dict[str, Any]:
        result, problem = self._result, self._result.problem
        seconds = np.nansum(result.history.seconds)
        facts = {
            "problem": problem.name,
            "algorithm": result.algorithm,
            "seed": result.seed,
            "variables": problem.n_var,
            "objectives": ", ".join(f"{name} ({way})" for name, way in problem.objectives.items()),
            "constraints": ", ".join(problem.constraints),
            "time in evaluations": f"{seconds:,.2f} s" if seconds else None,
        }
        return {key: value for key, value in facts.items() if value not in (None, "")}
