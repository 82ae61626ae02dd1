"""An experiment's comparison by one metric, whole and in the parts that its tables are split into."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torchsaea.common.errors import InputError
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View, printed_name, suite_of
from torchsaea.experiments.run_order import FEASIBLE_SHARE, VIOLATION
from torchsaea.experiments.statistics import Comparison, compare
from torchsaea.report.experiment import caveats
from torchsaea.report.experiment.names import SIZES, metric_name, slug, unused_name
from torchsaea.report.experiment.shared_cases import in_cases
from torchsaea.report.table import Table


@dataclass(frozen=True)
class Part:
    """Some of the cases of a comparison, which get a table of their own."""

    comparison: Comparison
    label: str = ""  # such as "DTLZ, D = 50", or empty for the whole
    suffix: str = ""  # the label in the name of a file, such as "-DTLZ-D50"

    def within(self, experiment: Experiment) -> Experiment:
        """The experiment with only the results of this part's cases."""
        return replace(experiment, results=in_cases(experiment.results, self.comparison.cells))

    def named(self, name: str) -> str:
        return name + self.suffix

    def titled(self, title: str) -> str:
        return f"{title}: {self.label}" if self.label else title


class Compared:
    """The comparison that a view asks for. The experiment has results, and has been narrowed to the view.

    Attributes:
        whole: The comparison over all the cases.
        parts: The same, split as the view says.
        notices: Says that another algorithm stands in for the baseline, if one does.
    """

    def __init__(self, experiment: Experiment, view: View) -> None:
        wanted = view.baseline or experiment.baseline
        if view.baseline is not None and wanted not in experiment.algorithms:
            others = ", ".join(experiment.algorithms)
            raise InputError(f"The baseline {wanted} has no result. Those that have: {others}.")
        self._experiment = experiment
        self.whole = compared(experiment, wanted, view.metric, average=view.average, holm=view.holm)
        self.parts = _parts(self.whole, experiment, view)
        self.notices = []
        if self.whole.baseline != wanted:
            why = _why_not_the_baseline(wanted, experiment, view)
            self.notices.append(f"The baseline {wanted} {why}, so {self.whole.baseline} stands in.")

    def tables(self, make: Callable[[Part], Table]) -> list[Table]:
        """One table for each part, with the marks and notices of its runs."""
        tables = []
        for part in self.parts:
            table = make(part)
            notes = table.notes if table.is_sentence else [*table.notes, *self.notices]
            table = replace(table, name=part.named(table.name), title=part.titled(table.title), notes=notes)
            tables.append(caveats.marked(table, part.within(self._experiment)))
        return tables


def compared(
    experiment: Experiment, baseline: str, metric: str, average: str = "mean", holm: bool = False
) -> Comparison:
    """`compare` for an experiment that has results, with the algorithms in its order.

    If `baseline` has no value of the metric, the first algorithm that has one stands in.
    """
    results = experiment.results
    if metric in (FEASIBLE_SHARE, VIOLATION):
        # Where every evaluation is feasible all algorithms tie, which would only pull the mean ranks together.
        constrained = caveats.constrained_runs(results)
        results = constrained if len(constrained) else results
    present = set(results["algorithm"])
    if baseline not in present:
        baseline = next(name for name in experiment.algorithms if name in present)

    comparison = compare(results, baseline, metric, average=average, holm=holm)
    ranked = [name for name in experiment.algorithms if name in comparison.algorithms]
    if ranked and baseline not in ranked:
        comparison = compare(results, ranked[0], metric, average=average, holm=holm)
    return replace(comparison, algorithms=ranked)


def viewed(experiment: Experiment, view: View) -> Experiment:
    """The runs that a view chooses, cut where it says."""
    experiment = experiment.narrowed(view)
    return experiment if view.evaluations is None else experiment.after(view.evaluations)


def _why_not_the_baseline(name: str, experiment: Experiment, view: View) -> str:
    if not view.has_algorithm(name):
        return "is left out"
    if name not in experiment.algorithms:
        return "has no result"
    return f"has no value of {metric_name(view.metric)}"


def _parts(whole: Comparison, experiment: Experiment, view: View) -> list[Part]:
    """The comparison split by each key of the view in turn. No two parts have the same suffix."""
    if whole.cells.empty or not view.split:
        return [Part(whole)]
    parts = [Part(whole)]
    for key in dict.fromkeys(view.split):
        parts = [smaller for part in parts for smaller in _split(part, key, experiment)]

    # Labels that differ only in their punctuation, or that are not in Latin letters, have the same slug.
    suffixes: list[str] = []
    for part in parts:
        text = slug(part.label.replace(" = ", "")) or "part"
        suffixes.append(unused_name(f"-{text}", suffixes))
    return [replace(part, suffix=suffix) for part, suffix in zip(parts, suffixes, strict=True)]


def _split(part: Part, key: str, experiment: Experiment) -> list[Part]:
    """A smaller part for each value of `key`, which is "suite", "n_var" or "n_obj"."""
    cells = part.comparison.cells
    if key == "suite":
        by_suite = cells.groupby(cells["problem"].map(_suites(experiment)), sort=False)
        groups = dict(list(by_suite))
    else:
        groups = {f"{SIZES[key]} = {size}": own for size, own in cells.groupby(key)}
    parts = []
    for name, own in groups.items():
        label = f"{part.label}, {name}" if part.label else name
        parts.append(Part(replace(part.comparison, cells=own), label))
    return parts


def _suites(experiment: Experiment) -> dict[str, str]:
    """The suite of each problem, as a title writes it. A user's label is not respelt."""
    specs = dict(zip(experiment.results["problem"], experiment.results["problem_spec"], strict=True))
    suites = {}
    for problem, spec in specs.items():
        suite = suite_of(problem)
        suites[problem] = printed_name(suite) if problem == spec else suite
    return suites
