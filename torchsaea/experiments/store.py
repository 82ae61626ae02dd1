"""An experiment's folder: experiment.json, a file for each run, and results.csv."""

import csv
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsaea import files
from torchsaea.errors import InputError
from torchsaea.experiments import scores
from torchsaea.experiments.grid import Case, Grid, Run
from torchsaea.indicators import front_of

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
FILE_NAME = "experiment.json"
KEYS = ["problem", "n_obj", "n_var", "algorithm", "seed"]
COLUMNS = [
    *KEYS,
    *("budget", "batch_size", "igd", "igd_plus", "hv", "hv_exact", "front_size", "seconds", "cpu_seconds"),
    *("fit_seconds", "predict_seconds", "evaluate_seconds", "fits", "predictions"),
]
Record = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """The finished runs of a grid. Every frame starts with problem, n_obj, n_var, algorithm and seed."""

    results: "DataFrame"  # a row a run, as in results.csv
    curves: "DataFrame"  # evaluations, and igd (or hv where the front is unknown)
    diagnostics: "DataFrame"  # evaluations, measure, value
    failures: "DataFrame"  # error
    baseline: str
    settings: dict[str, Any]
    versions: dict[str, str]


class Store:
    """Runs are filed by their content, so a grid can change and keep all that it has in common with the old."""

    def __init__(self, folder: Path, grid: Grid, cases: list[Case]) -> None:
        self.folder, self.grid, self.cases = folder, grid, cases

    @classmethod
    def open(cls, folder: Path) -> "Store":
        path = folder / FILE_NAME
        try:
            stored = json.loads(path.read_bytes())
            version = stored["format"]
            if version == FORMAT:
                return cls(folder, Grid(**stored["grid"]), [Case(*case) for case in stored["cases"]])
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{folder} is not an experiment's folder: it has no {FILE_NAME}.") from None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). Delete it and run the experiment again; its runs are kept."
            ) from None
        raise InputError(f"{path} has format {version}, which needs a newer torchsaea than this one.")

    def runs(self) -> Iterator[Run]:
        return self.grid.runs(self.cases)

    def save_grid(self) -> None:
        (self.folder / "runs").mkdir(exist_ok=True)
        content = {"torchsaea": "experiment", "format": FORMAT, "grid": self.grid.model_dump(), "cases": self.cases}
        _write(self.folder / FILE_NAME, content)

    def save(self, run: Run, record: Record) -> None:
        _write(self._path(run), record)

    def forget(self, run: Run) -> None:
        self._path(run).unlink(missing_ok=True)

    def read(self, run: Run) -> Record | None:
        """None if the run is missing, or was cut short by a power failure."""
        try:
            return json.loads(self._path(run).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def is_done(self, run: Run) -> bool:
        return "error" not in (self.read(run) or {"error": None})

    def records(self) -> Iterator[Record]:
        """In the grid's order, with all their scores. Only one case is in memory at a time."""
        for (problem, *_), runs in groupby(self.runs(), lambda run: (run.problem, run.n_obj, run.n_var)):
            records = list(filter(None, map(self.read, runs)))
            unscored = [record for record in records if "objectives" in record]
            if unscored:
                best_found = front_of(np.concatenate([record["objectives"] for record in unscored]))
                given = self.grid.reference.get(problem)
                reference = None if given is None else np.multiply(given, unscored[0]["signs"])
                for record in unscored:
                    record.update(scores.against_peers(np.array(record.pop("objectives")), best_found, reference))
            yield from records

    def write_results(self) -> None:
        with open(self.folder / "results.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(record for record in self.records() if "error" not in record)

    def _path(self, run: Run) -> Path:
        return self.folder / "runs" / f"{run.key}.json"


def load(path: str | PathLike[str]) -> Experiment:
    """The results so far of the experiment in a folder. None of the experiment's own code is needed."""
    from pandas import DataFrame

    store = Store.open(Path(path).expanduser())
    results, failures, curves, diagnostics = list[Any](), list[Any](), list[Any](), list[Any]()
    versions: dict[str, set[str]] = {}
    for record in store.records():
        keys = [record[key] for key in KEYS]
        for package, version in record.get("versions", {}).items():
            versions.setdefault(package, set()).add(version)
        if "error" in record:
            failures.append([*keys, record["error"]])
            continue
        results.append([record.get(column, math.nan) for column in COLUMNS])
        curve, diagnostic = record["curve"], record["diagnostic"]
        blank = [math.nan] * len(curve["evaluations"])
        points = zip(curve["evaluations"], curve.get("igd", blank), curve.get("hv", blank), strict=True)
        curves += [[*keys, *point] for point in points]
        if diagnostic:
            windows = zip(diagnostic["evaluations"], diagnostic["value"], strict=True)
            diagnostics += [[*keys, end, diagnostic["measure"], value] for end, value in windows]
    return Experiment(
        DataFrame(results, columns=COLUMNS),
        DataFrame(curves, columns=[*KEYS, "evaluations", "igd", "hv"]),
        DataFrame(diagnostics, columns=[*KEYS, "evaluations", "measure", "value"]),
        DataFrame(failures, columns=[*KEYS, "error"]),
        store.grid.baseline,
        store.grid.model_dump(),
        {package: ", ".join(sorted(seen)) for package, seen in versions.items()},
    )


def _write(path: Path, content: Record) -> None:
    files.replace(path, json.dumps(content).encode())
