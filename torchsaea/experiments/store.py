"""An experiment's folder: experiment.json, two files for each run, the known fronts, and results.csv."""

import io
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common import files
from torchsaea.common.errors import InputError
from torchsaea.experiments import histories
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.named_problems import is_built_in, make_problem
from torchsaea.experiments.planning.runs import Case, Run, digest
from torchsaea.experiments.result_columns import COLUMNS, KEYS

FORMAT = 4
FILE_NAME = "experiment.json"
EXTERNAL = "external.json"
Record = dict[str, Any]


@dataclass
class Store:
    """Runs are filed by their content, so a grid can change and keep all that it has in common with the old."""

    folder: Path
    grid: Grid
    cases: list[Case]
    # The algorithms that take the grid's reference point.
    aimed: list[str] = field(default_factory=list)
    # The algorithms that have something to probe.
    probed: list[str] = field(default_factory=list)
    # For each algorithm, problem and metric that uses the user's code, its version when `bench` last ran.
    code: dict[str, str] = field(default_factory=dict)

    @classmethod
    def open(cls, folder: Path) -> "Store":
        path = folder / FILE_NAME
        try:
            stored = json.loads(path.read_bytes())
            version = stored["format"]
            if version in range(1, FORMAT + 1):
                cases = [Case(*case) for case in stored["cases"]]
                later_keys = {key: stored[key] for key in ("aimed", "probed", "code") if key in stored}
                return cls(folder, Grid(**stored["grid"]), cases, **later_keys)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{folder} is not an experiment's folder: it has no {FILE_NAME}.") from None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). Delete it and run the experiment again; its runs are kept."
            ) from None
        raise InputError(f"{path} has format {version}, which needs a newer torchsaea than this one.")

    @cached_property
    def external(self) -> list[Record]:
        """The runs of other tools."""
        try:
            return json.loads((self.folder / EXTERNAL).read_bytes()) if self.grid.external else []
        except (FileNotFoundError, ValueError):
            raise InputError(f"{self.folder / EXTERNAL} is missing or damaged. Run bench again.") from None

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys([*self.grid.labels(), *(record["algorithm"] for record in self.external)]))

    @property
    def columns(self) -> list[str]:
        """Those of results.csv."""
        return [*COLUMNS, *self.grid.metric_paths()]

    def runs(self, *cases: Case) -> Iterator[Run]:
        """Those of some cases, by default of all."""
        return self.grid.runs(cases or self.cases, self.aimed)

    def save_grid(self) -> None:
        (self.folder / "runs").mkdir(exist_ok=True)
        if self.grid.external:
            _write(self.folder / EXTERNAL, self.external)
        content = {"grid": self.grid.model_dump(), "cases": self.cases, "aimed": self.aimed}
        content |= {"probed": self.probed, "code": self.code}
        _write(self.folder / FILE_NAME, {"torchsaea": "experiment", "format": FORMAT} | content)

    def save(self, run: Run, record: Record) -> None:
        """The JSON file comes last, as it is what marks the run as done."""
        record = {"format": FORMAT} | record
        if history := record.pop("history", None):
            files.replace(self.history_path(run), history)
            record["npz_bytes"] = len(history)
        _write(self._path(run), record)

    def amend(self, run: Run, additions: Record) -> None:
        """Add to a stored run's record. It keeps the format in which it was made."""
        stored = json.loads(self._path(run).read_bytes())
        _write(self._path(run), stored | additions)

    def forget(self, run: Run) -> None:
        for path in (self._path(run), self.history_path(run)):
            path.unlink(missing_ok=True)

    def read(self, run: Run) -> Record | None:
        """None if the run is missing, or was cut short by a power failure."""
        try:
            record = {"format": 1} | json.loads(self._path(run).read_bytes())
            if "npz_bytes" in record and record["npz_bytes"] != self.history_path(run).stat().st_size:
                return None
        except (FileNotFoundError, ValueError):
            return None
        version = record.get("versions", {}).get("torchsaea", "")
        return record | run.describe() | {"source": f"torchsaea {version}".strip(), "run": run}

    def is_done(self, run: Run) -> bool:
        return "error" not in (self.read(run) or {"error": None})

    def lacks_probes(self, record: Record) -> bool:
        """Whether a finished run was made without the size of probe that the grid now asks for."""
        is_wanted = self.grid.probe > 0 and record["spec"] in self.probed
        return is_wanted and record.get("probe", 0) != self.grid.probe

    def unlabelled(self, case: Case) -> Case:
        """The case with its problem's name and options in place of its label."""
        return case._replace(problem=self.grid.problem_spec(case.problem, case.n_obj))

    def history_path(self, run: Run) -> Path:
        return self._path(run).with_suffix(".npz")

    def front_path(self, case: Case) -> Path:
        return self.folder / "fronts" / f"{digest(self.unlabelled(case))}.npz"

    def save_front(self, case: Case, front: np.ndarray) -> None:
        self.front_path(case).parent.mkdir(exist_ok=True)
        np.savez_compressed(buffer := io.BytesIO(), front=front)
        files.replace(self.front_path(case), buffer.getvalue())

    def front(self, case: Case) -> np.ndarray | None:
        """The true front in the problem's own signs, if it is known."""
        unlabelled = self.unlabelled(case)
        if is_built_in(unlabelled.problem):
            return make_problem(*unlabelled).pareto_front()
        return histories.read_arrays(path, "front")["front"] if (path := self.front_path(case)).exists() else None

    def stored(self) -> Iterator[tuple[Case, list[Record]]]:
        """Each case's records in the grid's order, without the scores that depend on the other runs."""
        names = set(os.listdir(self.folder / "runs")) if (self.folder / "runs").is_dir() else set()
        for case in self.cases:
            yield case, self.records_of(case, lambda run: f"{run.key}.json" in names)

    def finished(self) -> Iterator[Record]:
        """The records of the grid's own runs that did not fail."""
        for _, records in self.stored():
            yield from (record for record in records if "run" in record and "error" not in record)

    def records_of(self, case: Case, wanted: Callable[[Run], bool]) -> list[Record]:
        """Those of the wanted runs, and of all other tools."""
        external = [dict(record) for record in self.external if tuple(record[key] for key in KEYS[:3]) == case]
        return [*filter(None, map(self.read, filter(wanted, self.runs(case)))), *external]

    def objectives(self, record: Record) -> np.ndarray | None:
        """A finished run's minimised objectives (n, M), NaN where infeasible, if they were kept."""
        if "objectives" in record:
            return np.array(record["objectives"], dtype=float).reshape(-1, record["n_obj"])
        if record.get("format", 1) == 1:
            return None
        return histories.read_arrays(self.history_path(record["run"]), "minimised")["minimised"]

    def _path(self, run: Run) -> Path:
        return self.folder / "runs" / f"{run.key}.json"


def _write(path: Path, content: Any) -> None:
    files.replace(path, json.dumps(content).encode())
