"""What the reader of any table must know about the runs behind it, as notes and as marks on names and cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments import outdated
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.result_columns import KEYS
from torchsaea.experiments.run_order import FEASIBLE_SHARE, column_of
from torchsaea.experiments.statistics import CASE
from torchsaea.report.experiment.names import all_of, any_of
from torchsaea.report.experiment.shared_cases import in_cases
from torchsaea.report.table import Cell, Table

SAMPLED_MARK = "‡"
EDITED_MARK = "§"
# These algorithms learn the constraints with their own surrogates. They are named here, since a report loads no torch.
OWN_CONSTRAINT_MODELS = ("auto", "qnehvi", "qparego", "samao")


def only_sampled(results: pd.DataFrame) -> np.ndarray:
    """(n,): whether each run ended within its initial sample, and so never learnt anything."""
    return column_of(results, "initial_sample") >= column_of(results, "budget")


def is_edited(experiment: Experiment) -> np.ndarray:
    """(n,): whether each run was made before the user's code for its algorithm or problem was edited."""
    if experiment.edited is None:
        return np.zeros(len(experiment.results), dtype=bool)
    edited = set(experiment.edited[KEYS].itertuples(index=False, name=None))
    runs = experiment.results[KEYS].itertuples(index=False, name=None)
    return np.array([run in edited for run in runs], dtype=bool)


def constrained_runs(results: pd.DataFrame) -> pd.DataFrame:
    """The runs of the cases in which some evaluation was infeasible or failed."""
    return in_cases(results, results[column_of(results, FEASIBLE_SHARE) < 1])


def notices(experiment: Experiment) -> list[str]:
    """Everything to be said about the experiment's runs, whichever metric is shown."""
    results = experiment.results
    return [
        *_origin_notices(experiment),
        *_sample_notices(results),
        *_constraint_model_notices(results),
        *_own_constraint_model_notices(results),
        # These end with a command to copy, so they come last.
        *_outdated_notices(experiment),
        *_edit_notices(experiment),
    ]


def marked(table: Table, experiment: Experiment) -> Table:
    """The table with the notices of the experiment's runs, and with marks on the algorithms that they concern."""
    if table.is_sentence:
        return table
    algorithms = experiment.results["algorithm"]
    sampled = set(algorithms[only_sampled(experiment.results)])
    edited = set(algorithms[is_edited(experiment)])
    # The columns that name a case are skipped, since a problem may have the same label as an algorithm.
    first = table.groups[0] if table.groups else 0

    def with_marks(text: str) -> str:
        return text + marks(text in sampled, text in edited)

    def marked_row(cells: list[Cell]) -> list[Cell]:
        return cells[:first] + [replace(cell, text=with_marks(cell.text)) for cell in cells[first:]]

    header = table.header[:first] + [with_marks(text) for text in table.header[first:]]
    rows = [marked_row(cells) for cells in table.rows]
    return replace(table, header=header, rows=rows, notes=[*table.notes, *notices(experiment)])


def marks(has_only_sampled: bool, has_edited_code: bool) -> str:
    """The marks that follow a name or a number."""
    return (SAMPLED_MARK if has_only_sampled else "") + (EDITED_MARK if has_edited_code else "")


def _origin_notices(experiment: Experiment) -> list[str]:
    """Which runs come from another tool, and how all of them were read."""
    results = experiment.results
    external = results[results["spec"] == ""]
    said = []
    for source, labels in external.groupby("source", sort=False)["algorithm"]:
        said.append(f"From {source}: {', '.join(labels.unique())}.")
    if experiment.evaluations is not None:
        said.append(f"All runs are read after {plural(experiment.evaluations, 'evaluation')}.")
    if experiment.settings.get("normalise"):
        said.append("IGD and IGD+ are normalised by the front's extent.")
    return said


def _outdated_notices(experiment: Experiment) -> list[str]:
    """Which algorithms have runs from a release in which their method was different."""
    if experiment.outdated is None or experiment.outdated.empty:
        return []
    return [outdated.notice(experiment.outdated["algorithm"].unique().tolist())]


def _edit_notices(experiment: Experiment) -> list[str]:
    """Which of the runs were made by an earlier version of the user's code."""
    if experiment.edited is None or not is_edited(experiment).any():
        return []
    shown = in_cases(experiment.edited, experiment.results)
    return [f"{EDITED_MARK}: {outdated.edit_notice(shown)}"]


def _sample_notices(results: pd.DataFrame) -> list[str]:
    """Whose initial sample took the whole budget, and the sizes of the samples if they differ within a case."""
    said = []
    sampled_cells = results[only_sampled(results)].drop_duplicates([*CASE, "algorithm"])
    if len(sampled_cells):
        counts = sampled_cells.groupby("algorithm", sort=False).size()
        who = ", ".join(f"{name} in {plural(count, 'case')}" for name, count in counts.items())
        said.append(f"{SAMPLED_MARK}: only sampled, as the initial sample took the whole budget: {who}.")

    # The size is NaN for a run that never learns, or that is older than format 3.
    sized = results.assign(size=column_of(results, "initial_sample")).dropna(subset="size")
    sizes_in_case = sized.groupby(CASE)["size"].nunique()
    if (sizes_in_case > 1).any():
        names_by_span: dict[str, list[str]] = {}
        for name, sizes in sized.groupby("algorithm", sort=False)["size"]:
            span = f"{sizes.min():.0f}" if sizes.nunique() == 1 else f"{sizes.min():.0f} to {sizes.max():.0f}"
            names_by_span.setdefault(span, []).append(name)
        who = "; ".join(f"{span} points for {', '.join(names)}" for span, names in names_by_span.items())
        said.append(f"The initial samples differ: {who}.")
    return said


def _constraint_model_notices(results: pd.DataFrame) -> list[str]:
    """Who was steered by the shared model of constraints and failures, and who was not."""
    constraint_fits = pd.Series(column_of(results, "constraint_fits"), index=results.index)
    # For each algorithm this is NaN if no run counted that model, as another library's runs do not.
    most_fits = constraint_fits.groupby(results["algorithm"], sort=False).max()
    steered = most_fits.index[most_fits > 0].tolist()
    in_constrained_cases = set(constrained_runs(results)["algorithm"])
    unsteered = [name for name in most_fits.index[most_fits == 0] if name in in_constrained_cases]

    subject = "The shared model of constraints and failures"
    if steered and unsteered:
        return [f"{subject} steered {all_of(steered)}, but not {any_of(unsteered)}."]
    if steered:
        return [f"{subject} steered {all_of(steered)}."]
    if unsteered:
        return [f"{subject} did not steer {any_of(unsteered)}."]
    return []


def _own_constraint_model_notices(results: pd.DataFrame) -> list[str]:
    """Who learns the constraints without the shared model, and so must not be taken to have had no model of them."""
    runs = constrained_runs(results).drop_duplicates("algorithm")
    names = []
    for label, spec in zip(runs["algorithm"], runs["spec"], strict=True):
        name = spec.partition(":")[0].strip().lower()
        if name in OWN_CONSTRAINT_MODELS:
            names.append(label)
    return [f"In {all_of(names)}, the algorithm's own surrogate learns any constraints."] if names else []
