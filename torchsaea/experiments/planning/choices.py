"""Choosing a part of a grid, and how its tables and figures are laid out."""

import re
from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.result_columns import METRICS

Whole = Annotated[StrictInt, Field(ge=1, le=limits.EVALUATIONS)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
Names = Annotated[list[str], OneOrMore]
Sizes = Annotated[list[Whole], OneOrMore]


# A problem as a file names it: perhaps a module, then the name, and perhaps options.
PROBLEM_SPEC = re.compile(r"(?:[A-Za-z_][\w.]*[.:](?=[A-Za-z_]))?(?P<name>[\w-]+)\s*(?P<options>:\s*[\w.-]+\s*=.*)?")
SUITES = {"maf": "MaF", "dtlz": "DTLZ", "wfg": "WFG", "mw": "MW"}


def short_name(problem: str) -> str:
    """A problem's name without its module and options: "ZDT1" for "pymoo.problems.multi:ZDT1:n_var=5".

    A label, such as "Truss, 10 bars", stays as it is.
    """
    parts = PROBLEM_SPEC.fullmatch(problem.strip())
    return parts["name"] if parts else problem


def suite_of(problem: str) -> str:
    """The name without its number, such as "dtlz"."""
    return short_name(problem).rstrip("0123456789").rstrip() or problem


def printed_name(problem: str) -> str:
    """As a paper writes it: "MaF1:shift=1" for "maf1:shift=1", and "ZDT1" for "pymoo.problems.multi:ZDT1"."""
    parts = PROBLEM_SPEC.fullmatch(problem.strip())
    if parts is None:
        return problem
    suite_names = rf"({'|'.join(SUITES)})(?![a-z])"
    name = re.sub(suite_names, lambda suite: SUITES[suite[0]], parts["name"])
    return name + (parts["options"] or "")


class Choice(BaseModel):
    """Some of a grid's runs. What is left empty is not narrowed."""

    model_config = ConfigDict(extra="forbid")

    algorithms: Names = []  # labels, in the order to show them
    problems: Names = []  # problems or whole suites
    n_obj: Sizes = []
    n_var: Sizes = []
    seeds: Whole | None = None  # the first so many

    def has_algorithm(self, label: str) -> bool:
        return not self.algorithms or label in self.algorithms

    def has_case(self, case: Case) -> bool:
        return (
            (not self.n_obj or case.n_obj in self.n_obj)
            and (not self.n_var or case.n_var in self.n_var)
            and (not self.problems or any(name.casefold() in _names(case) for name in self.problems))
        )

    def check(self, labels: Collection[str], cases: Collection[Case]) -> None:
        """Refuse what the grid does not have, which would otherwise be left out in silence."""
        for label in self.algorithms:
            if label not in labels:
                raise unknown("algorithm", label, labels)
        for name in self.problems:
            if not any(name.casefold() in _names(case) for case in cases):
                problems = [case.problem for case in cases]
                raise unknown("problem or suite", name, dict.fromkeys([*problems, *map(suite_of, problems)]))
        for key in ("n_obj", "n_var"):
            valid = sorted({getattr(case, key) for case in cases})
            for size in set(getattr(self, key)) - set(valid):
                raise InputError(f"No case has {key} = {size}. Valid: {', '.join(map(str, valid))}.")
        if not any(map(self.has_case, cases)):
            raise InputError("No case has all of the chosen problem, n_obj and n_var.")


class View(Choice):
    """Some of a grid's runs, and how to compare them."""

    metric: str = "igd"  # one of METRICS, or the name of one of the user's
    baseline: str | None = None
    split: Annotated[list[Literal["suite", "n_var", "n_obj"]], OneOrMore] = []  # a table for each value
    deviations: bool = True
    published: bool = True
    evaluations: Whole | None = None  # read each run after so many
    average: Literal["mean", "median"] = "mean"
    holm: bool = False
    cpu_time: bool = False

    @property
    def is_timed_by_cpu(self) -> bool:
        """A run keeps only its CPU time for each evaluation."""
        return self.cpu_time or self.evaluations is not None

    def check(self, labels: Collection[str], cases: Collection[Case]) -> None:
        super().check(labels, cases)
        if self.baseline is not None and self.baseline not in (self.algorithms or labels):
            raise unknown("baseline", self.baseline, self.algorithms or labels)

    def check_metric(self, user_metrics: Collection[str], has_probes: bool) -> None:
        if self.metric not in (*METRICS, *user_metrics):
            raise unknown("metric", self.metric, [*METRICS, *user_metrics])
        if self.metric == "kendall" and not has_probes:
            raise InputError("The metric kendall needs probes. Put probe = 20 in the experiment file, and run bench.")


class Exhibit(View):
    """A table or figure of a paper, as `[make.NAME]` in an experiment file describes it."""

    show: Literal[
        "means",
        "ranges",
        "totals",
        "times",
        "rank-plot",
        "time-plot",
        "pairs-plot",
        "count-plot",
        "critical-difference-plot",
        "quality-time-plot",
    ]
    # The sizes that the rows or the x axes run over.
    by: Annotated[list[Literal["n_var", "n_obj"]], OneOrMore, Field(min_length=1)] = ["n_var"]
    # What a fit costs, in predictions.
    fit_cost: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1.0


def _names(case: Case) -> set[str]:
    return {name.casefold() for name in (case.problem, short_name(case.problem), suite_of(case.problem))}
