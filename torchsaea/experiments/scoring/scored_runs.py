"""Stored runs with the scores that are taken when they are read: against other runs, normalised, or cut short."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from torchsaea.design_tables.write import write_csv
from torchsaea.experiments import histories
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.scoring import scores
from torchsaea.experiments.store import COLUMNS, Record, Store
from torchsaea.indicators import front_of

# The columns that a run also keeps as they stood at each evaluation, since format 3.
RUNNING_TOTALS = ("cpu_seconds", "optimiser_cpu_seconds", "near_repeats")
# What is known only of a whole run.
FINAL_COSTS = ("seconds", "fit_seconds", "predict_seconds", "evaluate_seconds", "fits", "predictions", "cpu_curve")
Scorer = Callable[[np.ndarray], Record]


def scored_records(store: Store) -> Iterator[Record]:
    """Every record with all its scores. Only one case is in memory at a time."""
    for case, records in store.stored():
        scorer = None
        for record in records:
            # A run scores itself only on a problem with a front of its own, and only in that problem's units.
            if "error" in record or (not store.grid.normalise and ("hv" in record or "signs" not in record)):
                yield record
            elif (F := store.objectives(record)) is None:
                yield _without(record, "igd", "igd_plus", "curve")
            else:
                scorer = scorer or _scorer(store, case, records)
                yield record | scorer(F)


def records_after(store: Store, case: Case, evaluations: int, wanted: Callable[[Record], bool]) -> Iterator[Record]:
    """The wanted runs as they stood after so many evaluations. Those that kept no history are left out."""
    records = store.records_of(case, lambda run: True)
    scorer = None
    for record in records:
        if "run" not in record or "error" in record or not wanted(record) or (F := store.objectives(record)) is None:
            continue
        F = F[:evaluations]
        scorer = scorer or _scorer(store, case, records)
        cut = _without(record, *RUNNING_TOTALS, *FINAL_COSTS, "diagnostic") | scorer(F)
        cut |= {"budget": evaluations, "front_size": len(front_of(F))}
        if record["format"] >= 3:
            totals = histories.read_arrays(store.history_path(record["run"]), *RUNNING_TOTALS)
            cut |= {name: total[len(F) - 1].item() for name, total in totals.items()}
            cut["cpu_curve"] = [totals["cpu_seconds"][step - 1] for step in scores.checkpoints(len(F))]
        yield cut


def write_results(store: Store) -> None:
    columns: dict[str, list[Any]] = {name: [] for name in COLUMNS}
    for record in scored_records(store):
        for name in COLUMNS if "error" not in record else []:
            columns[name].append(record.get(name))
    write_csv(columns, store.folder / "results.csv")


def _scorer(store: Store, case: Case, records: list[Record]) -> Scorer:
    """What scores a history F (n, M) of the case, given all the case's records as they are stored."""
    records = [record for record in records if "signs" in record]
    signs = np.array(records[0]["signs"])
    point = store.grid.reference_of(case)
    has_own_front = any("hv" in record for record in records)
    reference = np.multiply(point, signs) if point and not has_own_front else None
    if (front := store.front(case)) is not None:
        return partial(scores.against_front, front=front * signs, reference=reference, normalise=store.grid.normalise)
    found = [F for F in map(store.objectives, records) if F is not None]
    return partial(scores.against_peers, best_found=front_of(np.concatenate(found)), reference=reference)


def _without(record: Record, *keys: str) -> Record:
    return {key: value for key, value in record.items() if key not in keys}
