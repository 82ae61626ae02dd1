"""A result, a problem and an experiment as a notebook shows them: plain HTML, with no scripts and no colours."""

import base64
import warnings
from collections.abc import Sequence
from typing import Any

from torchsaea.common.errors import plural
from torchsaea.experiments import Experiment
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Variable
from torchsaea.report.drawing import png
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.page import environment
from torchsaea.report.run.plots import plot_front
from torchsaea.report.run.tables import designs_table
from torchsaea.report.table import Cell, Table
from torchsaea.results.result import Result

DESIGNS = 10
ROWS = 30
COLUMNS = 14
OPTIONS = 8


def of_result(result: Result) -> str:
    if not result.history.eligible.any():
        return _rendered(result.message, [])
    table = designs_table(result, DESIGNS, max(COLUMNS, result.problem.n_obj + 1), whole="to_dataframe()")
    return _rendered(result.message, [table], png(plot_front(result).get_figure()))


def of_problem(problem: Problem) -> str:
    variables = [[problem.label(name), *_described(kind), kind.when or ""] for name, kind in problem.variables.items()]
    roles = {name: "minimised" if way == "min" else "maximised" for name, way in problem.objectives.items()}
    roles |= dict.fromkeys(problem.constraints, "at most 0")
    formulas = problem.formulas.texts
    outputs = [[problem.label(name), roles.get(name, ""), formulas.get(name, "")] for name in problem.reported_names]
    kinds: dict[str, Sequence[Any]] = {
        "rule": problem.rules,
        "limit": problem.limits,
        "fails if": problem.fail_if or (),
    }
    conditions = [[text, kind] for kind, some in kinds.items() for text in dict.fromkeys(one.text for one in some)]
    tables = [
        _table("Variables", ["Name", "Kind", "Values", "When"], variables),
        _table("Outputs", ["Name", "Role", "Formula"], outputs),
        _table("Requirements", ["Condition", "Kind"], conditions),
    ]
    headline = repr(problem).removeprefix("<").removesuffix(">") + (", noisy." if problem.noisy else ".")
    return _rendered(headline, [table for table in tables if table.rows])


def of_experiment(experiment: Experiment) -> str:
    # The headline has the notices.
    with warnings.catch_warnings(action="ignore"):
        report = ExperimentReport(experiment)
    return _rendered(report.headline, report.tables[:1])


def _described(kind: Variable) -> list[str]:
    if kind.options:
        more = f", … ({len(kind.options):,} in all)" if len(kind.options) > OPTIONS else ""
        return ["choice", ", ".join(map(str, kind.options[:OPTIONS])) + more]
    settings = kind.describe()
    steps = f", in steps of {settings['step']:.10g}" if "step" in settings else ""
    return [settings["type"], f"{kind.low:.10g} to {kind.high:.10g}{steps}{', logarithmic' if kind.log else ''}"]


def _table(title: str, header: list[str], rows: list[list[str]]) -> Table:
    """Without its empty columns."""
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    cells = [[Cell(row[index]) for index in used] for row in rows[:ROWS]]
    notes = [f"And {plural(len(rows) - ROWS, 'more row')}."] if len(rows) > ROWS else []
    return Table(title.lower(), title, [header[index] for index in used], cells, {}, notes=notes)


def _rendered(headline: str, tables: list[Table], picture: bytes | None = None) -> str:
    image = picture and base64.b64encode(picture).decode()
    return environment().get_template("notebook.html").render(headline=headline, tables=tables, image=image)
