"""From the folder of a run or an experiment to its report, and back into the folder."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchsaea import experiments
from torchsaea.common import files
from torchsaea.common.errors import InputError, warn
from torchsaea.common.schema import validated
from torchsaea.experiments import store
from torchsaea.experiments.planning.choices import Choice, View
from torchsaea.report.drawing import axes, pdf
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.experiment.exhibits import write_exhibit
from torchsaea.report.page import Report, html
from torchsaea.report.run.contents import RunReport
from torchsaea.report.run.plots import draw_progress, plot_front
from torchsaea.report.run.quality import progress_of
from torchsaea.report.table import Table
from torchsaea.results.result import Result, load
from torchsaea.storage import journal

# Tables that a later report may not have, and which must not then be left behind.
PASSING_TABLES = ("ranks", "pairs", "times", "failures")


class _StoredRunReport(RunReport):
    """It takes a while to make, and must not land in another run that has since been put in the folder's place."""

    def __init__(self, folder: Path) -> None:
        self.check_folder = journal.same_run(folder)
        super().__init__(load(folder))


def write_report(
    path: str | PathLike[str] | Result,
    out: str | PathLike[str] | None = None,
    *,
    metric: str | None = None,
    baseline: str | None = None,
    **view: Any,
) -> Path:
    """Write the report of a run or an experiment: report.html, and the folders tables/ and figures/.

    Args:
        path: The folder of a run or an experiment, or a `Result`.
        out: Another folder to write into. By default it is `path`, or a temporary folder for a `Result` that has
            none of its own.
        metric: For an experiment, what the main table, the ranks and the tests compare: "igd" (the default),
            "igd_plus", "hv", "kendall", "feasible_share", "least_violation", or one of the file's `metrics`.
        baseline: For an experiment, the algorithm to test the others against. By default, the experiment's.
        **view: Further choices for an experiment.

            - `algorithms`, `problems`, `n_obj`, `n_var`: only these. Algorithms stand in the order given.
            - `seeds`: only the first so many.
            - `split`: "suite", "n_var", "n_obj" or a list of them, for a table of each.
            - `evaluations`: read each run after so many.
            - `average`: "mean" (the default) or "median".
            - `holm`: True corrects each case's marks by Holm's method.
            - `cpu_time`: True shows CPU time in place of wall-clock time.
            - `deviations`, `published`: False leaves out the spreads in brackets, or the published means.

    Returns:
        The path of the page.

    Raises:
        InputError: If `path` holds neither a run nor an experiment, or a choice does not fit it.

    Example:
        >>> import torchsaea as ts
        >>> page = ts.report.write_report("runs/x", metric="hv", n_var=4)  # doctest: +SKIP
        >>> sorted(table.name for table in page.parent.glob("tables/hv.*"))  # doctest: +SKIP
        ['hv.csv', 'hv.md', 'hv.tex']
    """
    view |= {"metric": metric, "baseline": baseline}
    report: Report
    if isinstance(path, Result) and (path.path is None or out is not None):
        _refuse_choices(view, "a Result is")
        report = RunReport(path)
        folder = Path(out or tempfile.mkdtemp(prefix="torchsaea-report-")).expanduser()
    else:
        source = path.path if isinstance(path, Result) else path
        if not isinstance(source, str | PathLike):
            raise InputError(f"A report is of a Result, or of a run's or an experiment's folder, not {path!r:.100}.")
        report = report_of(Path(source).expanduser(), view)
        folder = Path(out or source).expanduser()
    if out is not None:
        folder.mkdir(parents=True, exist_ok=True)
    page = write(report, folder)
    write_pdfs(report, folder)
    return page


def save_pdf(plot: Axes | Figure, path: str | PathLike[str]) -> None:
    """Save a plot as a PDF with TrueType fonts embedded. Publishers refuse matplotlib's default Type 3 fonts.

    Args:
        plot: What a `plot_` function returned, or any matplotlib axes or figure. The whole figure is saved.
        path: The file to write. One that exists is replaced.

    Returns:
        None.

    Example:
        >>> import torchsaea as ts
        >>> result = ts.minimize(ts.get_problem("dtlz2", 2, 4), "random", budget=10)
        >>> ts.report.save_pdf(ts.report.plot_front(result), "front.pdf")
    """
    figure = plot if isinstance(plot, Figure) else plot.get_figure()
    files.replace(Path(path).expanduser(), pdf(figure))


def report_of(folder: Path, view: Mapping[str, Any]) -> Report:
    """`view` has keys of `View`, which are None if not given."""
    given = {key: value for key, value in view.items() if value is not None}
    if (folder / store.FILE_NAME).is_file():
        return ExperimentReport(experiments.load(folder), validated(given, View, "The report"))
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. A report is made from the folder that run or bench wrote.")
    if not (folder / journal.FILE_NAME).is_file():
        raise InputError(
            f"{folder} holds neither a run nor an experiment: it has no {journal.FILE_NAME} or {store.FILE_NAME}."
        )
    _refuse_choices(view, f"{folder} holds")
    return _StoredRunReport(folder)


def _refuse_choices(view: Mapping[str, Any], subject: str) -> None:
    if given := [key for key, value in view.items() if value is not None]:
        raise InputError(f"Choices such as {given[0]} are for experiments, but {subject} a single run.")


def write(report: Report, folder: Path, refresh: int | None = None) -> Path:
    page, tables = folder / "report.html", folder / "tables"
    content = html(folder.resolve().name, report, refresh).encode(errors="replace")
    if isinstance(report, _StoredRunReport):
        report.check_folder()
    files.replace(page, content)
    tables.mkdir(exist_ok=True)
    for name in PASSING_TABLES:
        for suffix in (".md", ".tex", ".csv"):
            (tables / name).with_suffix(suffix).unlink(missing_ok=True)
    for table in report.tables:
        table.write(tables)
    return page


def write_pdfs(report: Report, folder: Path) -> None:
    if isinstance(report, ExperimentReport):
        pdfs = report.pdfs()
    else:
        assert isinstance(report, RunReport)
        curve = draw_progress(report.result, report.progress or progress_of(report.result), axes(None))
        pdfs = {"front": pdf(plot_front(report.result).figure), "hypervolume": pdf(curve.figure)}
    if isinstance(report, _StoredRunReport):
        report.check_folder()
    (folder / "figures").mkdir(exist_ok=True)
    for name, content in pdfs.items():
        files.replace(folder / "figures" / f"{name}.pdf", content)


def write_exhibits(folder: Path, names: Sequence[str], only: Mapping[str, Any]) -> Iterator[tuple[list[Table], Path]]:
    """Write these tables and figures of an experiment's file, from the runs that `only` chooses."""
    experiment = experiments.load(folder)
    choice = validated({key: value for key, value in only.items() if value is not None}, Choice, "With --make")
    experiment.check(choice)
    exhibits, empty = experiments.Grid(**experiment.settings).exhibits(names), []
    for name, exhibit in exhibits.items():
        if made := write_exhibit(experiment, name, exhibit, choice, folder):
            yield made
        else:
            empty.append(name)
    message = f"None of the chosen runs of {', '.join(empty)} has finished, so nothing was written for that."
    if len(empty) == len(exhibits):
        raise InputError(message)
    if empty:
        warn(message)
