"""Stored runs with the scores that are taken when they are read: against other runs, normalised, or cut short."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from torchsaea.design_tables.write import write_csv
from torchsaea.experiments import histories
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.result_columns import COLUMNS, METER_TOTALS
from torchsaea.experiments.scoring import older_runs, progress, scores, user_metrics
from torchsaea.experiments.store import Record, Store
from torchsaea.indicators import front_of

# The columns that a run also keeps as they stood at each evaluation, since format 3.
RUNNING_TOTALS = ("cpu_seconds", "optimiser_cpu_seconds", "near_repeats")
# What is known only of a whole run.
FINAL_COSTS = ("seconds", "fit_seconds", "predict_seconds", "evaluate_seconds", "cpu_curve")
# The columns that left out the model of constraints and failures before format 4.
ONCE_UNDERCOUNTED = ("fits", "predictions", "fit_seconds", "predict_seconds")
Scorer = Callable[[np.ndarray], Record]


def scored_records(store: Store) -> Iterator[Record]:
    """Every record with all its scores. Only one case is in memory at a time."""
    for case, records in store.stored():
        scorer = _lazy_scorer(store, case, records)
        has_full_counts = any("constraint_fits" in record for record in records)
        for record in records:
            if "error" in record:
                yield record
                continue
            scored = _with_indicators(store, record, scorer)
            if record.get("format", 1) < 4:
                scored = progress.merged(scored, older_runs.feasibility(store, record))
            # A count that is too low must not be averaged or compared with full counts.
            if has_full_counts and "constraint_fits" not in scored:
                scored = _without(scored, *ONCE_UNDERCOUNTED)
            yield _completed(store, scored, evaluations=None)


def records_after(store: Store, case: Case, evaluations: int, wanted: Callable[[Record], bool]) -> Iterator[Record]:
    """The wanted runs as they stood after so many evaluations. Those that kept no history are left out."""
    records = store.records_of(case, lambda run: True)
    scorer = _lazy_scorer(store, case, records)
    for record in records:
        if "run" not in record or "error" in record or not wanted(record):
            continue
        F = store.objectives(record)
        if F is None:
            continue
        F = F[:evaluations]
        cut = _without(record, *RUNNING_TOTALS, *METER_TOTALS, *FINAL_COSTS, "diagnostic", "kendall", "curves")
        cut |= scorer(F)
        cut |= {"budget": evaluations, "front_size": len(front_of(F))}
        cut |= _totals_after(store, record, len(F))
        cut = progress.merged(cut, *_progress_after(store, record, len(F)))
        yield _completed(store, cut, evaluations)


def result_row(store: Store, record: Record) -> dict[str, Any]:
    """A scored record's value for each column of the results, or None where it has none."""
    built_in = {name: record.get(name) for name in COLUMNS}
    return built_in | {name: record["metric_values"].get(name) for name in store.grid.metric_paths()}


def write_results(store: Store) -> None:
    columns: dict[str, list[Any]] = {name: [] for name in store.columns}
    for record in scored_records(store):
        if "error" in record:
            continue
        for name, value in result_row(store, record).items():
            columns[name].append(value)
    write_csv(columns, store.folder / "results.csv")


def _with_indicators(store: Store, record: Record, scorer: Scorer) -> Record:
    """The record with its IGD, IGD+ and hypervolume as the grid now asks for them."""
    # A run scores itself only on a problem with a front of its own, and only in that problem's units.
    is_scored = "hv" in record or "signs" not in record
    if is_scored and not store.grid.normalise:
        return record
    F = store.objectives(record)
    if F is None:
        return _without(record, "igd", "igd_plus", "curve")
    return record | scorer(F)


def _completed(store: Store, record: Record, evaluations: int | None) -> Record:
    """The record with the user's metrics and the derived columns, and without the tau of another size of probe."""
    record = progress.merged(record, user_metrics.stored_values(store, record, evaluations))
    record["problem_spec"] = store.grid.problem_spec(record["problem"], record["n_obj"])
    if "optimiser_cpu_seconds" in record:
        record["evaluate_cpu_seconds"] = record["cpu_seconds"] - record["optimiser_cpu_seconds"]
    if record.get("probe", 0) != store.grid.probe:
        record = _without(record, "kendall")
        record["curves"] = _without(record["curves"], "kendall")
    return record


def _totals_after(store: Store, record: Record, evaluations: int) -> Record:
    """The CPU times and counts of a run after so many evaluations, as far as its format kept them."""
    if record["format"] < 3:
        return {}
    names = [*RUNNING_TOTALS, *METER_TOTALS] if "constraint_fits" in record else RUNNING_TOTALS
    totals = histories.read_arrays(store.history_path(record["run"]), *names)
    at_end = {name: total[evaluations - 1].item() for name, total in totals.items()}
    return at_end | {"cpu_curve": [totals["cpu_seconds"][step - 1] for step in scores.checkpoints(evaluations)]}


def _progress_after(store: Store, record: Record, evaluations: int) -> list[Record]:
    if record["format"] < 4:
        return [older_runs.feasibility(store, record, evaluations)]
    arrays = histories.read_arrays(store.history_path(record["run"]), "violation", "probes")
    return [progress.feasibility(arrays["violation"][:evaluations]), progress.kendall(arrays["probes"], evaluations)]


def _lazy_scorer(store: Store, case: Case, records: list[Record]) -> Scorer:
    """`_scorer`, made on first use: it may read all the case's runs, and most cases never need it."""
    scorer = None

    def score(F: np.ndarray) -> Record:
        nonlocal scorer
        scorer = scorer or _scorer(store, case, records)
        return scorer(F)

    return score


def _scorer(store: Store, case: Case, records: list[Record]) -> Scorer:
    """What scores a history F (n, M) of the case, given all the case's records as they are stored."""
    records = [record for record in records if "signs" in record]
    signs = np.array(records[0]["signs"])
    point = store.grid.reference_of(case)
    has_own_front = any("hv" in record for record in records)
    reference = np.multiply(point, signs) if point and not has_own_front else None
    front = store.front(case)
    if front is not None:
        return partial(scores.against_front, front=front * signs, reference=reference, normalise=store.grid.normalise)
    found = [F for F in map(store.objectives, records) if F is not None]
    return partial(scores.against_peers, best_found=front_of(np.concatenate(found)), reference=reference)


def _without(record: Record, *keys: str) -> Record:
    return {key: value for key, value in record.items() if key not in keys}
