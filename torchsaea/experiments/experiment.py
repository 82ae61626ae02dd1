"""The results of an experiment, read back from its folder."""

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.display import Displayed
from torchsaea.common.errors import InputError, plural, unknown, warn
from torchsaea.common.schema import validated
from torchsaea.experiments import histories, outdated
from torchsaea.experiments.planning.choices import Choice
from torchsaea.experiments.planning.named_problems import is_built_in, make_problem
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.scoring.scored_runs import records_after, scored_records
from torchsaea.experiments.store import COLUMNS, KEYS, Record, Store
from torchsaea.indicators import front_of
from torchsaea.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS_OF = {
    "results": COLUMNS,
    "curves": [*KEYS, "evaluations", "igd", "hv", "cpu_seconds"],
    "diagnostics": [*KEYS, "evaluations", "measure", "value"],
    "failures": [*KEYS, "error"],
    "outdated": KEYS,
}


@dataclass(frozen=True)
class Experiment(Displayed):
    """The finished runs of a grid. Every frame starts with problem, n_obj, n_var, algorithm and seed."""

    results: "DataFrame"  # a row a run, as in results.csv
    curves: "DataFrame"  # evaluations, igd (or hv where the front is unknown), cpu_seconds
    diagnostics: "DataFrame"  # evaluations, measure, value
    failures: "DataFrame"  # error
    baseline: str
    settings: dict[str, Any]
    versions: dict[str, str]
    # Runs that stand among newer ones, though their algorithm has changed since.
    outdated: "DataFrame | None" = None
    order: list[str] = field(default_factory=list, repr=False)
    store: Store | None = field(default=None, repr=False)
    # Where the runs are cut, if they are.
    evaluations: int | None = None
    _view = "of_experiment"

    @property
    def algorithms(self) -> list[str]:
        """The labels that have a result, in the order of the file or of `select`."""
        present = self.results["algorithm"].unique().tolist()
        return [label for label in dict.fromkeys([*self.order, *present]) if label in present]

    @property
    def labels(self) -> list[str]:
        """All the file's labels, whichever are selected or have results. An algorithm's colour is its place here."""
        return list(dict.fromkeys([*(self.store.labels if self.store else []), *self.algorithms]))

    @property
    def cases(self) -> list[Case]:
        return cases_of(self.results)

    def select(self, **choice: Any) -> "Experiment":
        """The same with only some `algorithms`, in that order, `problems` or suites, `n_obj`, `n_var` or `seeds`."""
        chosen = validated(choice, Choice, "select")
        self.check(chosen)
        return self.narrowed(chosen)

    def after(self, evaluations: int) -> "Experiment":
        """The same as it stood after so many evaluations of each run. Runs that kept no history are left out."""
        from pandas import DataFrame

        evaluations = limits.whole_number("evaluations", evaluations, 1, limits.EVALUATIONS)
        if self.store is None:
            raise InputError("This experiment was not loaded from a folder, so it has no histories.")
        if evaluations > (budget := self.results["budget"].min()):
            raise InputError(f"Some runs end at {budget} evaluations, so there are no results at {evaluations}.")
        present = set(self.results[KEYS].itertuples(index=False, name=None))

        def is_present(record: Record) -> bool:
            return tuple(record[key] for key in KEYS) in present

        rows: dict[str, list[Any]] = {"results": [], "curves": []}
        for case in self.cases:
            for record in records_after(self.store, case, evaluations, is_present):
                _add_rows(rows, record)
        if lost := len(present) - len(rows["results"]):
            warn(f"Left out: {plural(lost, 'run')} with no history, from another tool or from torchsaea 0.2.0.")
        frames: dict[str, Any] = {name: DataFrame(rows[name], columns=COLUMNS_OF[name]) for name in rows}
        frames["diagnostics"] = self.diagnostics[self.diagnostics["evaluations"] <= evaluations]
        return replace(self, **frames, evaluations=evaluations)

    def result(
        self, algorithm: str, problem: str, *, seed: int = 0, n_obj: int | None = None, n_var: int | None = None
    ) -> Result:
        """One whole run with its designs and values. The sizes are needed only if the problem has several."""
        case = self._case(problem, n_obj, n_var)
        store, record = self._record(algorithm, case, seed)
        if "run" not in record:
            raise InputError(f"{algorithm} comes from {record['source']}, which has no designs.")
        if record["format"] == 1:
            raise InputError(
                f"This run was stored in format 1, which kept no designs. To repeat it, run bench with "
                f'--redo "{record["algorithm"]}".'
            )
        result = histories.unpack(store.history_path(record["run"]), record["spec"], seed)
        return replace(result, problem=make_problem(*case)) if is_built_in(case.problem) else result

    def true_front(self, problem: str, *, n_obj: int | None = None, n_var: int | None = None) -> np.ndarray | None:
        """The points (r, M) that IGD is measured against, or None if the front is unknown."""
        return self.store.front(self._case(problem, n_obj, n_var)) if self.store else None

    def found_front(self, algorithm: str, case: Case, seed: int) -> np.ndarray | None:
        """A run's non-dominated objectives (k, M) in the problem's signs, if it kept its values."""
        if self.store is None:
            return None
        store, record = self._record(algorithm, case, seed)
        F = store.objectives(record)
        return None if F is None else front_of(F[: self.evaluations]) * record["signs"]

    def check(self, choice: Choice) -> None:
        choice.check(*((self.store.labels, self.store.cases) if self.store else (self.algorithms, self.cases)))

    def narrowed(self, choice: Choice) -> "Experiment":
        """`select`, for a choice that has been checked."""

        def part(frame: Any) -> Any:
            if frame is None or frame.empty:
                return frame
            cases = set(filter(choice.has_case, cases_of(frame)))
            kept = np.array([row in cases for row in zip(*(frame[key] for key in Case._fields), strict=True)])
            kept &= frame["algorithm"].map(choice.has_algorithm).to_numpy(bool)
            if choice.seeds and self.store:
                # Another tool's runs have numbers of their own, and all stay.
                ours = frame["algorithm"].isin(list(self.store.grid.labels()))
                kept &= (~ours | frame["seed"].isin(self.store.grid.seed_list(choice.seeds))).to_numpy()
            return frame[kept].reset_index(drop=True)

        frames = {name: part(getattr(self, name)) for name in COLUMNS_OF}
        return replace(self, **frames, order=choice.algorithms or self.order)

    def _case(self, problem: str, n_obj: int | None, n_var: int | None) -> Case:
        choice = validated({"problems": problem, "n_obj": n_obj or [], "n_var": n_var or []}, Choice, "The case")
        choice.check([], known := self.store.cases if self.store else self.cases)
        cases = list(filter(choice.has_case, known))
        if len(cases := [case for case in cases if case.problem == problem] or cases) > 1:
            valid = "; ".join(f"{name!r}, n_obj={n_obj}, n_var={n_var}" for name, n_obj, n_var in cases)
            raise InputError(f"{problem} has several cases. Name one of: {valid:.600}.")
        return cases[0]

    def _record(self, algorithm: str, case: Case, seed: int) -> tuple[Store, Record]:
        if self.store is None:
            raise InputError("This experiment was not loaded from a folder, so it has no designs.")
        labels = [algorithm] if algorithm in self.store.labels else self.store.grid.labels_of(algorithm)
        if len(labels) != 1:
            raise unknown("algorithm", algorithm, self.store.labels)
        found = self.store.records_of(case, lambda run: run.label in labels)
        records = {record["seed"]: record for record in found if record["algorithm"] in labels}
        where = f"{algorithm} on {case.problem} with seed {seed!r}"
        if seed not in records:
            raise InputError(f"There is no run of {where}. Seeds with a run: {', '.join(map(str, records)) or 'none'}.")
        if "error" in records[seed]:
            raise InputError(f"The run of {where} failed: {records[seed]['error']}")
        return self.store, records[seed]


def cases_of(frame: "DataFrame") -> list[Case]:
    return [Case(*row) for row in frame[list(Case._fields)].drop_duplicates().itertuples(index=False)]


def load(path: str | PathLike[str]) -> Experiment:
    """The results so far of the experiment in a folder. None of the experiment's own code is needed."""
    from pandas import DataFrame

    store = Store.open(Path(path).expanduser())
    rows: dict[str, list[Any]] = {name: [] for name in COLUMNS_OF}
    versions: dict[str, set[str]] = {}
    origins = []
    for record in scored_records(store):
        for package, version in record.get("versions", {}).items():
            versions.setdefault(package, set()).add(version)
        _add_rows(rows, record)
        if "run" in record and "error" not in record:
            origins.append(([record[key] for key in KEYS], record["spec"], record["format"]))
    newest = max((number for *_, number in origins), default=1)
    rows["outdated"] = [keys for keys, spec, number in origins if outdated.is_outdated(spec, number, newest)]
    frames = {name: DataFrame(rows[name], columns=columns) for name, columns in COLUMNS_OF.items()}
    if rows["outdated"]:
        warn(outdated.notice(frames["outdated"]["algorithm"].unique().tolist()))
    return Experiment(
        **frames,
        baseline=store.grid.baseline,
        settings=store.grid.model_dump(),
        versions={package: ", ".join(sorted(seen)) for package, seen in versions.items()},
        order=store.labels,
        store=store,
    )


def _add_rows(rows: dict[str, list[Any]], record: Record) -> None:
    """Add one run to the rows of each frame."""
    keys = [record[key] for key in KEYS]
    if "error" in record:
        rows["failures"].append([*keys, record["error"]])
        return
    rows["results"].append([math.nan if record.get(column) is None else record[column] for column in COLUMNS])
    if "run" in record and (curve := record.get("curve")):
        blank = [math.nan] * len(curve["evaluations"])
        columns = curve["evaluations"], curve.get("igd", blank), curve.get("hv", blank), record.get("cpu_curve", blank)
        rows["curves"] += [[*keys, *point] for point in zip(*columns, strict=True)]
    if diagnostic := record.get("diagnostic"):
        windows = zip(diagnostic["evaluations"], diagnostic["value"], strict=True)
        rows["diagnostics"] += [[*keys, end, diagnostic["measure"], value] for end, value in windows]
