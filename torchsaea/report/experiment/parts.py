"""An experiment's comparison, whole and in the parts that its tables are split into."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from torchsaea.common.errors import InputError, plural
from torchsaea.experiments import outdated
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View, printed_name, suite_of
from torchsaea.experiments.statistics import CASE, Comparison
from torchsaea.report.experiment.plots import compared
from torchsaea.report.experiment.sample_notes import marked
from torchsaea.report.experiment.tables import SIZES
from torchsaea.report.table import Table


@dataclass(frozen=True)
class Part:
    label: str  # such as "DTLZ, D = 50", or empty for the whole
    comparison: Comparison

    def within(self, experiment: Experiment) -> Experiment:
        """The experiment with only the results of this part's cases."""
        return replace(experiment, results=experiment.results.merge(self.comparison.cells[CASE].drop_duplicates()))

    def named(self, name: str) -> str:
        return f"{name}-{slug(self.label.replace(' = ', ''))}" if self.label else name

    def titled(self, title: str) -> str:
        return f"{title}: {self.label}" if self.label else title


class Compared:
    """For an experiment that has results, and has been narrowed to the view."""

    def __init__(self, experiment: Experiment, view: View) -> None:
        baseline, algorithms = view.baseline or experiment.baseline, experiment.algorithms
        # What the reader of any of the tables must know.
        self.notices = _provenance(experiment)
        self._experiment = experiment
        if baseline not in algorithms:
            if view.baseline is not None:
                raise InputError(f"The baseline {baseline} has no result. Those that have: {', '.join(algorithms)}.")
            why = "has no result" if view.has_algorithm(baseline) else "is left out"
            self.notices.append(f"The baseline {baseline} {why}, so {algorithms[0]} stands in.")
            baseline = algorithms[0]
        self.whole = compared(experiment, baseline, view.metric, average=view.average, holm=view.holm)
        self.parts = [Part("", self.whole)]
        for key in dict.fromkeys(view.split):
            self.parts = [smaller for part in self.parts for smaller in _split(part, key)] or self.parts

    def tables(self, make: Callable[[Part], Table]) -> list[Table]:
        """One table for each part."""
        made = [(part, marked(make(part), part.within(self._experiment).results)) for part in self.parts]
        return [
            replace(one, name=part.named(one.name), title=part.titled(one.title), notes=[*one.notes, *self.notices])
            for part, one in made
        ]


def viewed(experiment: Experiment, view: View) -> Experiment:
    """The runs that a view chooses, cut where it says."""
    experiment = experiment.narrowed(view)
    return experiment if view.evaluations is None else experiment.after(view.evaluations)


def slug(text: str) -> str:
    """`text` as a piece of a file's name or of a LaTeX label."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[-80:]


def _split(part: Part, key: str) -> list[Part]:
    cells, parts = part.comparison.cells, []
    for value, own in cells.groupby(cells["problem"].map(suite_of) if key == "suite" else key, sort=key != "suite"):
        label = printed_name(value) if key == "suite" else f"{SIZES[key]} = {value}"
        parts.append(Part(", ".join(filter(None, [part.label, label])), replace(part.comparison, cells=own)))
    return parts


def _provenance(experiment: Experiment) -> list[str]:
    external = experiment.results[experiment.results["spec"] == ""]
    notices = [
        f"From {source}: {', '.join(labels.unique())}."
        for source, labels in external.groupby("source", sort=False)["algorithm"]
    ]
    if experiment.evaluations is not None:
        notices.append(f"All runs are read after {plural(experiment.evaluations, 'evaluation')}.")
    if experiment.settings.get("normalise"):
        notices.append("IGD and IGD+ are normalised by the front's extent.")
    if experiment.outdated is not None and len(experiment.outdated):
        notices.append(outdated.notice(experiment.outdated["algorithm"].unique().tolist()))
    return notices
