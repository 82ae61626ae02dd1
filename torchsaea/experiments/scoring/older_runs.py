"""What can still be worked out for runs that were stored before format 4, and for the runs of other tools."""

from typing import Any

import numpy as np

from torchsaea.experiments import histories
from torchsaea.experiments.planning.named_problems import is_built_in
from torchsaea.experiments.scoring import progress
from torchsaea.experiments.store import Record, Store


def feasibility(store: Store, record: Record, evaluations: int | None = None) -> dict[str, Any]:
    """Its `feasible_share`, `least_violation` and `constraint_fits` after so many evaluations, as far as known."""
    found = _violations(store, record) if "run" in record else None
    if found is None:
        return {"least_violation": 0.0} if _found_a_feasible_design(record) else {}
    violation, is_unconstrained = found
    known = progress.feasibility(violation[:evaluations])
    # The model of constraints and failures was not counted then. Without either, it was never fitted.
    if "fits" in record and is_unconstrained and (violation == 0).all():
        known["constraint_fits"] = 0
    return known


def _violations(store: Store, record: Record) -> tuple[np.ndarray, bool] | None:
    """The run's violations (n,), NaN where unknown, and whether the problem is known to have no constraints."""
    # The built-in problems of those releases have no constraints and never fail, so no file needs to be read.
    if is_built_in(record["problem_spec"]) and "curve" in record:
        return np.zeros(record["curve"]["evaluations"][-1]), True
    F = store.objectives(record)
    if F is None:
        return None
    is_feasible = ~np.isnan(F).any(axis=1)
    if record["format"] == 1:
        return np.where(is_feasible, 0.0, np.nan), False
    result = histories.unpack(store.history_path(record["run"]), record["spec"], record["seed"])
    # A noisy run was judged by estimates, which were not stored.
    sizes = np.full(len(F), np.nan) if result.problem.noisy else progress.violations(result.history)
    # The stored verdict stands, since the stored indicators follow from it.
    sizes = np.where(sizes > 0, sizes, np.nan)
    return np.where(is_feasible, 0.0, sizes), result.problem.n_constr == 0


def _found_a_feasible_design(record: Record) -> bool:
    if record.get("front_size", 0) > 0 or record.get("hv", 0) > 0:
        return True
    return any(np.isfinite(record.get(name, np.inf)) for name in ("igd", "igd_plus"))
