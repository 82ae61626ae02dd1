"""Turning the scored records of runs into the DataFrames of an `Experiment`."""

import math
from typing import TYPE_CHECKING, Any

from torchsaea.experiments.result_columns import CURVE_COLUMNS, KEYS
from torchsaea.experiments.scoring.scored_runs import result_row
from torchsaea.experiments.store import Record, Store

if TYPE_CHECKING:
    from pandas import DataFrame


class Rows:
    """Collects the rows of `results`, `curves`, `diagnostics` and `failures`, one run at a time."""

    def __init__(self, store: Store) -> None:
        self._store = store
        metrics = list(store.grid.metric_paths())
        self._columns = {
            "results": store.columns,
            "curves": [*CURVE_COLUMNS, *metrics],
            "diagnostics": [*KEYS, "evaluations", "measure", "value"],
            "failures": [*KEYS, "error"],
        }
        self._rows: dict[str, list[list[Any]]] = {name: [] for name in self._columns}

    def add(self, record: Record) -> None:
        keys = [record[key] for key in KEYS]
        if "error" in record:
            self._rows["failures"].append([*keys, record["error"]])
            return
        values = result_row(self._store, record).values()
        self._rows["results"].append([math.nan if value is None else value for value in values])
        if "run" in record and record.get("curve"):
            self._rows["curves"] += [[*keys, *point] for point in self._curve_points(record)]
        diagnostic = record.get("diagnostic")
        if diagnostic:
            windows = zip(diagnostic["evaluations"], diagnostic["value"], strict=True)
            self._rows["diagnostics"] += [[*keys, end, diagnostic["measure"], value] for end, value in windows]

    def frames(self) -> dict[str, "DataFrame"]:
        from pandas import DataFrame

        return {name: DataFrame(self._rows[name], columns=columns) for name, columns in self._columns.items()}

    def _curve_points(self, record: Record) -> list[tuple[float, ...]]:
        """The values of all the run's curves after each tenth of it."""
        # "curve" has the evaluations and the indicator, and "curves" has those that came with format 4.
        curves = record["curve"] | record["curves"]
        blank = [math.nan] * len(curves["evaluations"])
        curves["cpu_seconds"] = record.get("cpu_curve", blank)
        columns = [curves.get(name, blank) for name in self._columns["curves"][len(KEYS) :]]
        return list(zip(*columns, strict=True))
