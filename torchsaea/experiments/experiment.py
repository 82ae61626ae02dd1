"""The results of an experiment, read back from its folder."""

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsaea.errors import InputError, unknown, warn
from torchsaea.experiments import changes, histories
from torchsaea.experiments.choices import Choice
from torchsaea.experiments.named_problems import is_built_in, make_problem
from torchsaea.experiments.runs import Case
from torchsaea.experiments.store import COLUMNS, KEYS, Record, Store
from torchsaea.indicators import front_of
from torchsaea.results.result import Result
from torchsaea.schema import validated

if TYPE_CHECKING:
    from pandas import DataFrame

FRAMES = ("results", "curves", "diagnostics", "failures", "outdated")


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
    # Runs that stand among newer ones, though their algorithm has changed since.
    outdated: "DataFrame | None" = None
    order: list[str] = field(default_factory=list, repr=False)
    store: Store | None = field(default=None, repr=False)

    @property
    def algorithms(self) -> list[str]:
        """The labels that have a result, in the order of the file or of `select`."""
        present = self.results["algorithm"].unique().tolist()
        return [label for label in dict.fromkeys([*self.order, *present]) if label in present]

    @property
    def cases(self) -> list[Case]:
        return cases_of(self.results)

    def select(self, **choice: Any) -> "Experiment":
        """The same with only some `algorithms`, in that order, `problems` or suites, `n_obj`, `n_var` or `seeds`."""
        chosen = validated(choice, Choice, "select")
        self.check(chosen)
        return self.narrowed(chosen)

    def result(
        self, algorithm: str, problem: str, *, seed: int = 0, n_obj: int | None = None, n_var: int | None = None
    ) -> Result:
        """One run with all its designs and values. The sizes are needed only if the problem has several."""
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
        return None if F is None else front_of(F) * record["signs"]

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

        frames = {name: part(getattr(self, name)) for name in FRAMES}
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
    rows: dict[str, list[Any]] = {name: [] for name in FRAMES}
    versions: dict[str, set[str]] = {}
    any_new = False
    for record in store.records():
        for package, version in record.get("versions", {}).items():
            versions.setdefault(package, set()).add(version)
        for name, row in _rows(record):
            rows[name].append(row)
        any_new |= record.get("format", 1) > 1
    outdated = DataFrame(rows["outdated"] if any_new else [], columns=KEYS)
    if len(outdated):
        warn(changes.notice(outdated["algorithm"].unique().tolist()))
    return Experiment(
        DataFrame(rows["results"], columns=COLUMNS),
        DataFrame(rows["curves"], columns=[*KEYS, "evaluations", "igd", "hv"]),
        DataFrame(rows["diagnostics"], columns=[*KEYS, "evaluations", "measure", "value"]),
        DataFrame(rows["failures"], columns=[*KEYS, "error"]),
        store.grid.baseline,
        store.grid.model_dump(),
        {package: ", ".join(sorted(seen)) for package, seen in versions.items()},
        outdated,
        store.labels,
        store,
    )


def _rows(record: Record) -> list[tuple[str, list[Any]]]:
    """What one run adds to each of the `FRAMES`."""
    keys = [record[key] for key in KEYS]
    if "error" in record:
        return [("failures", [*keys, record["error"]])]
    rows = [("results", [record.get(column, math.nan) for column in COLUMNS])]
    if "run" not in record:
        return rows
    curve, diagnostic = record["curve"], record["diagnostic"]
    blank = [math.nan] * len(curve["evaluations"])
    points = zip(curve["evaluations"], curve.get("igd", blank), curve.get("hv", blank), strict=True)
    rows += [("curves", [*keys, *point]) for point in points]
    if diagnostic:
        windows = zip(diagnostic["evaluations"], diagnostic["value"], strict=True)
        rows += [("diagnostics", [*keys, end, diagnostic["measure"], value]) for end, value in windows]
    return rows + [("outdated", keys)] * changes.is_outdated(record)
