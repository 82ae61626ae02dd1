"""The user's own indicators. `bench` computes and stores them, so that reading a folder never imports their code.

They are computed from a run's stored objectives. So a new or edited metric reaches the old runs too, and no run has
to be repeated. A run's record holds, for each metric, its `values` after some numbers of `evaluations`.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from numbers import Real
from typing import Any

import numpy as np

from torchsaea.common import options
from torchsaea.common.errors import InputError, plural, warn
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.runs import Case, digest
from torchsaea.experiments.scoring.scores import checkpoints
from torchsaea.experiments.store import Record, Store
from torchsaea.indicators import front_of
from torchsaea.simulators.functions import describe

Metric = Callable[[np.ndarray, np.ndarray | None], Any]
# A metric is tried on up to this many made-up points. With fewer, one that looks at neighbours could fail for no
# fault of its own. With more, a slow one would delay the start.
TRIAL_POINTS = 20


class UserMetrics:
    """The metrics of a grid, imported and tried. `fronts` has each case's true front, or None if it is unknown."""

    def __init__(self, store: Store, fronts: Mapping[Case, np.ndarray | None]) -> None:
        self._store = store
        self._fronts = fronts
        self._paths = store.grid.metric_paths()
        self._functions = {name: _imported(path) for name, path in self._paths.items()}
        self._front_digests = {case: digest(np.asarray(front).tolist()) for case, front in fronts.items()}
        # For each metric, the runs on which it has no final value, with the reason.
        self._faults: dict[str, list[str]] = {}
        for case, front in fronts.items():
            self._try_on(case, front)

    def update_all(self) -> None:
        """Bring the metrics of all stored runs up to date."""
        if not self._functions:
            return
        for record in self._store.finished():
            self.update(record)

    def update(self, record: Record) -> None:
        """Compute and store the metrics that one of our finished runs lacks."""
        names = [name for name in self._functions if not self._is_current(record, name)]
        entries = self.computed(record, names)
        if entries:
            self._store.amend(record["run"], {"metrics": record.get("metrics", {}) | entries})

    def computed(self, record: Record, names: list[str]) -> dict[str, Any]:
        """The entries of these metrics for a run's record. There are none if the run kept no objectives."""
        F = self._store.objectives(record) if names and ("run" in record or "objectives" in record) else None
        if F is None:
            return {}
        case = Case(record["problem"], record["n_obj"], record["n_var"])
        # Another tool gives only the points that a run ended with.
        steps = _steps(self._store.grid, len(F)) if "run" in record else [len(F)]
        found_fronts = [front_of(F[:step]) * record["signs"] for step in steps]
        entries = {}
        for name in names:
            outcomes = [_outcome(self._functions[name], found, self._fronts[case]) for found in found_fronts]
            _, final_fault = outcomes[-1]
            if final_fault:
                where = f"{record['algorithm']} on {case}, seed {record['seed']}"
                self._faults.setdefault(name, []).append(f"{where}, where it {final_fault}")
            entries[name] = {
                "version": version_of(self._store, name),
                "inputs": self._inputs(case, record["budget"]),
                "evaluations": steps,
                "values": [value for value, _ in outcomes],
            }
        return entries

    def warn_of_faults(self) -> None:
        for name, faults in self._faults.items():
            warn(f"The metric {name} has no value for {plural(len(faults), 'run')}. The first is {faults[0]}.")

    def _try_on(self, case: Case, front: np.ndarray | None) -> None:
        F = _made_up_points(case.n_obj, front)
        for name, function in self._functions.items():
            _, fault = _outcome(function, F, front)
            if fault:
                hint = " The true front of this problem is unknown, so front is None." if front is None else ""
                raise InputError(
                    f"The metric {self._paths[name]} must return one number, but in a trial on {case} it {fault}.{hint}"
                )

    def _inputs(self, case: Case, budget: int) -> str:
        """A digest of what a metric's entry depends on, besides the run and the metric's code."""
        return digest([self._front_digests[case], _steps(self._store.grid, budget)])

    def _is_current(self, record: Record, name: str) -> bool:
        entry = stored_entry(self._store, record, name)
        # Without the source, as for a function of a notebook, an edit could not be noticed.
        has_source = bool(self._store.code.get(self._paths[name]))
        if entry is None or not has_source or math.isnan(entry["values"][-1]):
            return False
        return entry["inputs"] == self._inputs(record["run"].case, record["budget"])


def version_of(store: Store, name: str) -> str:
    """What tells a metric from an earlier one of the same name."""
    path = store.grid.metric_paths()[name]
    return digest([path, store.code.get(path, "")])


def stored_entry(store: Store, record: Record, name: str) -> dict[str, Any] | None:
    """A run's entry for a metric, unless it has none or an earlier version of the metric made it."""
    entry = record.get("metrics", {}).get(name)
    return entry if entry and entry["version"] == version_of(store, name) else None


def stored_values(store: Store, record: Record, evaluations: int | None = None) -> dict[str, Any]:
    """A run's `metric_values` and their `curves` after so many evaluations, by default all. NaN if not computed."""
    finals = {}
    curves = {}
    for name in store.grid.metric_paths():
        entry = stored_entry(store, record, name)
        if entry is None:
            continue
        value_at = dict(zip(entry["evaluations"], entry["values"], strict=True))
        length = entry["evaluations"][-1]
        end = min(length, evaluations or length)
        finals[name] = value_at.get(end, math.nan)
        curves[name] = [value_at.get(step, math.nan) for step in checkpoints(end)]
    # They have a key of their own, so that no name that a user chooses can replace another part of the record.
    return {"metric_values": finals, "curves": curves}


def check_known_after(grid: Grid, name: str, budgets: Iterable[int], evaluations: int) -> None:
    """Refuse to read a metric at a point of the runs at which `bench` did not compute it."""
    for budget in map(int, budgets):
        steps = _steps(grid, budget)
        if evaluations < budget and evaluations not in steps:
            raise InputError(
                f"The metric {name} was computed only after {', '.join(map(str, steps))} evaluations. To add "
                f"{evaluations}, give a [make] table of the experiment file evaluations = {evaluations}, and run bench."
            )


def _steps(grid: Grid, length: int) -> list[int]:
    """Where the metrics of a run of this length are computed: at each tenth, and where the file's tables read it."""
    of_tables = [exhibit.evaluations for exhibit in grid.make.values() if exhibit.evaluations]
    return sorted({*checkpoints(length), *(step for step in of_tables if step < length)})


def _imported(path: str) -> Metric:
    try:
        return options.factory(path, "F", "front")
    except InputError as error:
        raise InputError(f"The metric {path}: {error}") from None


def _made_up_points(n_obj: int, front: np.ndarray | None) -> np.ndarray:
    """Points (k, M) such as a run might find: near the true front, or on a simplex if that is unknown."""
    rng = np.random.default_rng(0)
    count = TRIAL_POINTS if n_obj > 1 else 1
    if front is None:
        return rng.dirichlet(np.ones(n_obj), count)
    chosen = front[rng.permutation(len(front))[:count]]
    return chosen + 0.01 * np.abs(front).max(axis=0) * rng.random(chosen.shape)


def _outcome(function: Metric, F: np.ndarray, front: np.ndarray | None) -> tuple[float, str]:
    """The metric's value for the points F (k, M), or NaN and what went wrong."""
    # A run with no feasible design is the worst by any metric, as it is by IGD.
    if not len(F):
        return math.inf, ""
    try:
        # What it prints would spoil `bench --json`, and it may change its arguments in place.
        with redirect_stdout(sys.stderr):
            returned = function(F.copy(), None if front is None else front.copy())
    except Exception as error:
        return math.nan, f"raised {describe(error)}"
    is_scalar_array = getattr(returned, "ndim", None) == 0
    value = returned.item() if is_scalar_array else returned
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        return math.nan, f"returned {returned!r:.80}"
    return float(value), ""
