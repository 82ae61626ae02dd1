"""What the report calls metrics, sizes and problems, in its text and in the names of its files."""

import re

import pandas as pd

from torchsaea.common.errors import listed
from torchsaea.experiments.planning.choices import printed_name
from torchsaea.experiments.run_order import FEASIBLE_SHARE, KENDALL, VIOLATION

SIZES = {"n_var": "D", "n_obj": "M"}
# Each built-in metric as it stands inside a sentence. A user's metric keeps the name of its function.
METRIC_NAMES = {
    "igd": "IGD",
    "igd_plus": "IGD+",
    "hv": "hypervolume",
    KENDALL: "Kendall's τ",
    FEASIBLE_SHARE: "feasible share",
    VIOLATION: "least violation",
}
# The report's own tables and figures. A user's metric of one of these names must not overwrite them.
RESERVED_FILES = ("ranks", "pairs", "cost", "times", "failures", "convergence", "fronts")
# File systems allow 255 bytes in a name, which may hold a metric, a problem and its sizes.
LONGEST_SLUG = 80


def metric_name(metric: str) -> str:
    """The metric as it stands inside a sentence."""
    return METRIC_NAMES.get(metric, metric)


def metric_label(metric: str) -> str:
    """The metric as the label of an axis. Only a built-in name gets a capital, since a user's text is kept."""
    if metric not in METRIC_NAMES:
        return metric
    name = METRIC_NAMES[metric]
    return name[0].upper() + name[1:]


def metrics_used(cells: pd.DataFrame) -> str:
    """The metrics of a comparison's cells, as in "IGD or hypervolume"."""
    return " or ".join(metric_name(metric) for metric in cells["metric"].unique())


def all_of(labels: list[str]) -> str:
    """Every one of the labels, as in "a, b and c"."""
    return listed(labels, most=len(labels))


def any_of(labels: list[str]) -> str:
    """Every one of the labels, as in "a, b or c"."""
    *others, last = labels
    return f"{', '.join(others)} or {last}" if others else last


def file_of_metric(metric: str) -> str:
    """The name of a metric's table, with which the names of its figures start too."""
    return f"metric-{metric}" if metric.casefold() in RESERVED_FILES else metric


def printed_problems(results: pd.DataFrame) -> dict[str, str]:
    """Each problem as a paper would write it, such as "MaF1" for "maf1". A user's label stays as it is."""
    printed = {}
    for problem, spec in zip(results["problem"], results["problem_spec"], strict=True):
        if problem not in printed:
            printed[problem] = printed_name(problem) if problem == spec else problem
    # Two problems of different modules may have one short name. Only their full names tell them apart.
    if len(set(printed.values())) < len(printed):
        return {problem: problem for problem in printed}
    return printed


def slug(text: str) -> str:
    """`text` as a piece of a file's name or of a LaTeX label."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[-LONGEST_SLUG:]


def unused_name(name: str, taken: list[str]) -> str:
    """`name`, with a number added if it is taken. Letter case does not count, as some file systems ignore it."""
    folded = {one.casefold() for one in taken}
    candidate = name
    number = 1
    while candidate.casefold() in folded:
        number += 1
        candidate = f"{name}-{number}"
    return candidate
