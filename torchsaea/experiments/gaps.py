"""Warnings of stored runs that lack a value which the grid asks for, so that a mean never skips them in silence."""

from torchsaea.common.errors import listed, plural, warn
from torchsaea.experiments.outdated import flags
from torchsaea.experiments.scoring.user_metrics import stored_entry
from torchsaea.experiments.store import Record, Store


def warn_of_gaps(store: Store) -> None:
    """Warn of the runs that have no `kendall` of the grid's size of probe, or no value of one of the user's metrics."""
    if not store.grid.probe and not store.grid.metrics:
        return
    without_probes: list[str] = []
    without_objectives: list[str] = []
    without_metrics: list[str] = []
    for record in store.finished():
        if store.lacks_probes(record):
            without_probes.append(record["algorithm"])
        if _lacks_a_metric(store, record):
            kept_objectives = record["format"] > 1 or "objectives" in record
            labels = without_metrics if kept_objectives else without_objectives
            labels.append(record["algorithm"])
    if without_probes:
        warn(
            f"kendall is empty for {_counted(without_probes)}, made without probes of size {store.grid.probe}. "
            "Run bench on the whole grid to repeat them."
        )
    if without_metrics:
        warn(f"Your metrics are not yet computed for {_counted(without_metrics)}. Run bench again: no run is repeated.")
    if without_objectives:
        warn(
            f"Your metrics are empty for {_counted(without_objectives)}, stored in format 1 without objectives. "
            f"To repeat them, run bench with {flags('--redo', without_objectives)}"
        )
    without_points = [record["algorithm"] for record in store.external if _lacks_a_metric(store, record)]
    if without_points:
        warn(f"Your metrics are empty for {_counted(without_points)}, for which the table has no columns f1, f2, ...")


def _lacks_a_metric(store: Store, record: Record) -> bool:
    return any(stored_entry(store, record, name) is None for name in store.grid.metric_paths())


def _counted(labels: list[str]) -> str:
    """Such as "6 runs of A and B", from the label of each run."""
    return f"{plural(len(labels), 'run')} of {listed(dict.fromkeys(labels))}"
