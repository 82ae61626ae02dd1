"""The results of an experiment, read back from its folder."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.display import Displayed
from torchsaea.common.errors import InputError, plural, unknown, warn
from torchsaea.common.schema import validated
from torchsaea.experiments import gaps, histories, outdated
from torchsaea.experiments.frames import Rows
from torchsaea.experiments.planning.choices import Choice, View
from torchsaea.experiments.planning.named_problems import is_built_in, make_problem
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.result_columns import KEYS
from torchsaea.experiments.scoring import user_metrics
from torchsaea.experiments.scoring.scored_runs import records_after, scored_records
from torchsaea.experiments.store import Record, Store
from torchsaea.indicators import front_of
from torchsaea.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

# The members of an experiment that have a row for each run, or several.
FRAMES = ("results", "curves", "diagnostics", "failures", "outdated", "edited")
# What `load` keeps of each record, to find the runs that cannot stand beside the others.
ORIGIN = (*KEYS, "run", "spec", "problem_spec", "format", "versions", "code")


@dataclass(frozen=True)
class Experiment(Displayed):
    """The finished runs of a grid, as `load` returns them.

    Each DataFrame starts with the columns problem, n_obj, n_var, algorithm and seed, in which problems and algorithms
    go by their labels. What a run's data cannot show is NaN.

    Attributes:
        results: A row for each run, as in results.csv, which docs/reference/experiment-file.md describes.
        curves: A row for each tenth of each run: `evaluations`, `igd` (or `hv` if the front is unknown),
            `cpu_seconds`, `feasible_share`, `least_violation`, your metrics, and the mean `kendall` within that tenth.
        diagnostics: `evaluations`, `measure` and `value`: how well a model foresaw the designs that it proposed.
            It pools the proposals of different subproblems, so use `kendall` to compare models.
        failures: The runs that failed, with their `error`.
        baseline: The label that the statistics compare with.
        settings: The grid, as a dict that `run` accepts.
        versions: The releases of torchsaea and of the libraries that made the runs.
        outdated: The runs that stand among newer ones, though a release has changed their method since.
        edited: The runs whose `part`, "algorithm" or "problem", is code of yours that you have edited since.
        metrics: The names of your own metrics, which are columns of `results` and `curves`.
        evaluations: Where `after` has cut the runs, or None if they are whole.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/first")  # doctest: +SKIP
        >>> mean_igd = experiment.results.groupby("algorithm").igd.mean()  # doctest: +SKIP
    """

    results: "DataFrame"
    curves: "DataFrame"
    diagnostics: "DataFrame"
    failures: "DataFrame"
    baseline: str
    settings: dict[str, Any]
    versions: dict[str, str]
    outdated: "DataFrame | None" = None
    order: list[str] = field(default_factory=list, repr=False)
    store: Store | None = field(default=None, repr=False)
    evaluations: int | None = None
    edited: "DataFrame | None" = None
    metrics: list[str] = field(default_factory=list)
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
        """The cases that have a result, each as a named tuple (problem, n_obj, n_var)."""
        return cases_of(self.results)

    def select(self, **choice: Any) -> "Experiment":
        """A part of the experiment.

        Args:
            **choice: Any of `algorithms` (labels, in the order to show them), `problems` (labels, names, or suites such
                as "dtlz"), `n_obj`, `n_var`, and `seeds` (the first so many). All but `seeds` may be lists.

        Returns:
            An experiment with only those runs. Their scores stay as they are.

        Example:
            >>> small = experiment.select(problems="dtlz", n_var=[10, 30], seeds=5)  # doctest: +SKIP
        """
        chosen = validated(choice, Choice, "select")
        self.check(chosen)
        return self.narrowed(chosen)

    def after(self, evaluations: int) -> "Experiment":
        """The experiment as it stood earlier in its runs.

        Args:
            evaluations: Where to cut each run. It must not exceed any run's budget.

        Returns:
            An experiment whose scores, CPU times and counts are those at that point. Wall-clock times are NaN. So are
            your own metrics, except at each tenth of the budget and at the `evaluations` of the file's tables and
            figures, where `bench` computed them. Runs that kept no history are left out, with a warning.

        Example:
            >>> early_igd = experiment.after(100).results.igd  # doctest: +SKIP
        """
        evaluations = limits.whole_number("evaluations", evaluations, 1, limits.EVALUATIONS)
        if self.store is None:
            raise InputError("This experiment was not loaded from a folder, so it has no histories.")
        if evaluations > (budget := self.results["budget"].min()):
            raise InputError(f"Some runs end at {budget} evaluations, so there are no results at {evaluations}.")
        present = set(self.results[KEYS].itertuples(index=False, name=None))

        def is_present(record: Record) -> bool:
            return tuple(record[key] for key in KEYS) in present

        rows = Rows(self.store)
        for case in self.cases:
            for record in records_after(self.store, case, evaluations, is_present):
                rows.add(record)
        frames = rows.frames()
        lost = len(present) - len(frames["results"])
        if lost:
            warn(f"Left out: {plural(lost, 'run')} with no history, from another tool or from torchsaea 0.2.0.")
        diagnostics = self.diagnostics[self.diagnostics["evaluations"] <= evaluations]
        return replace(
            self, results=frames["results"], curves=frames["curves"], diagnostics=diagnostics, evaluations=evaluations
        )

    def result(
        self, algorithm: str, problem: str, *, seed: int = 0, n_obj: int | None = None, n_var: int | None = None
    ) -> Result:
        """One whole run, with its designs and values.

        Args:
            algorithm: The algorithm's label.
            problem: The problem's label or name.
            seed: The run's seed.
            n_obj: The number of objectives. It is needed only if the problem was run with several.
            n_var: The number of variables. It is needed only if the problem was run with several.

        Returns:
            The `Result` that `minimize` would give. Only a built-in problem comes with its function.

        Example:
            >>> designs = experiment.result("random", "dtlz2", seed=1).X  # doctest: +SKIP
        """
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
        if not is_built_in(record["problem_spec"]):
            return result
        return replace(result, problem=make_problem(*store.unlabelled(case)))

    def true_front(self, problem: str, *, n_obj: int | None = None, n_var: int | None = None) -> np.ndarray | None:
        """The points that IGD is measured against.

        Args:
            problem: The problem's label or name.
            n_obj: The number of objectives. It is needed only if the problem was run with several.
            n_var: The number of variables. It is needed only if the problem was run with several.

        Returns:
            Points (r, M) in the problem's own units, or None if the front is unknown.

        Example:
            >>> front = experiment.true_front("dtlz2", n_obj=3)  # doctest: +SKIP
        """
        return self.store.front(self._case(problem, n_obj, n_var)) if self.store else None

    def found_front(self, algorithm: str, case: Case, seed: int) -> np.ndarray | None:
        """The front that one run found. Unlike `result`, it follows `after`, and serves other tools' runs too.

        Args:
            algorithm: The algorithm's label.
            case: One of `cases`.
            seed: The run's seed.

        Returns:
            Its feasible non-dominated objectives (k, M) in the problem's own units, or None if it kept no values.

        Example:
            >>> F = experiment.found_front("random", experiment.cases[0], seed=0)  # doctest: +SKIP
        """
        if self.store is None:
            return None
        store, record = self._record(algorithm, case, seed)
        F = store.objectives(record)
        return None if F is None else front_of(F[: self.evaluations]) * record["signs"]

    def check(self, choice: Choice) -> None:
        """Refuse a choice of runs, or of a metric, that the experiment does not have."""
        if self.store is None:
            choice.check(self.algorithms, self.cases)
        else:
            choice.check(self.store.labels, self.store.cases)
        if not isinstance(choice, View):
            return
        has_probes = self.store is None or self.store.grid.probe > 0
        choice.check_metric(self.metrics, has_probes)
        if self.store is not None and choice.metric in self.metrics and choice.evaluations is not None:
            budgets = self.narrowed(choice).results["budget"].unique()
            user_metrics.check_known_after(self.store.grid, choice.metric, budgets, choice.evaluations)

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
    """Read the results so far of an experiment. None of its own code is needed, and none is imported.

    Args:
        path: The folder that `run` or `torchsaea bench` wrote. It may still be in use.

    Returns:
        The `Experiment`. A warning names any runs that are not comparable with the others, or that lack a value.

    Example:
        >>> import torchsaea as ts
        >>> ts.experiments.load("runs/first").algorithms  # doctest: +SKIP
        ['random']
    """
    from pandas import DataFrame

    store = Store.open(Path(path).expanduser())
    rows = Rows(store)
    versions: dict[str, set[str]] = {}
    finished = []
    for record in scored_records(store):
        for package, version in record.get("versions", {}).items():
            versions.setdefault(package, set()).add(version)
        rows.add(record)
        if "run" in record and "error" not in record:
            finished.append({key: record[key] for key in ORIGIN if key in record})
    of_older_methods = DataFrame(outdated.outdated_among(store, finished), columns=KEYS)
    if len(of_older_methods):
        warn(outdated.notice(of_older_methods["algorithm"].unique().tolist()))
    edited = outdated.edited_among(store, finished)
    if len(edited):
        warn(outdated.edit_notice(edited))
    gaps.warn_of_gaps(store)
    return Experiment(
        **rows.frames(),
        baseline=store.grid.baseline,
        settings=store.grid.model_dump(),
        versions={package: ", ".join(sorted(seen)) for package, seen in versions.items()},
        outdated=of_older_methods,
        order=store.labels,
        store=store,
        edited=edited,
        metrics=list(store.grid.metric_paths()),
    )
