"""From the folder of a run or an experiment to its report, and back into the folder."""

from os import PathLike
from pathlib import Path

from torchsaea.errors import InputError
from torchsaea.experiments import store
from torchsaea.report.experiment_report import ExperimentReport
from torchsaea.report.page import Report, html
from torchsaea.report.run_report import RunReport
from torchsaea.storage import journal
from torchsaea.study.result import load

# Tables that a later report may not have, and which must not then be left behind.
PASSING_TABLES = ("ranks", "pairs", "failures")


def write_report(path: str | PathLike[str], *, metric: str | None = None, baseline: str | None = None) -> Path:
    """Write report.html and tables/ into the folder of a run or an experiment, and return the page's path.

    `metric` ("igd" by default) and `baseline` are for experiments.
    """
    folder = Path(path).expanduser()
    return write(report_of(folder, metric, baseline), folder)


def report_of(folder: Path, metric: str | None, baseline: str | None) -> Report:
    if (folder / store.FILE_NAME).is_file():
        return ExperimentReport(store.load(folder), metric or "igd", baseline)
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. A report is made from the folder that run or bench wrote.")
    if not (folder / journal.FILE_NAME).is_file():
        raise InputError(
            f"{folder} holds neither a run nor an experiment: it has no {journal.FILE_NAME} or {store.FILE_NAME}."
        )
    if metric is not None or baseline is not None:
        raise InputError(f"A metric and a baseline are for experiments, but {folder} holds a single run.")
    return RunReport(load(folder))


def write(report: Report, folder: Path) -> Path:
    page, tables = folder / "report.html", folder / "tables"
    page.write_text(html(folder.resolve().name, report), encoding="utf-8", errors="replace")
    tables.mkdir(exist_ok=True)
    for name in PASSING_TABLES:
        for suffix in (".md", ".tex", ".csv"):
            (tables / name).with_suffix(suffix).unlink(missing_ok=True)
    for table in report.tables:
        table.write(tables)
    return page
