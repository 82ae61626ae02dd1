"""Earlier data that comes as arrays."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torchsaea.errors import InputError
from torchsaea.storage.ledger import Ledger, Record


def earlier_records(ledger: Ledger, X: Any, F: Any, G: Any) -> list[Record]:
    """A record for each design and result that `ledger` does not have yet."""
    problem = ledger.problem
    designs = _rows("X", X, list(problem.variables))
    results = _rows("F", F, problem.outputs if G is None else list(problem.objectives))
    constraints = [] if G is None else _rows("G", G, problem.constraints)
    if len(results) != len(designs) or (G is not None and len(constraints) != len(designs)):
        raise InputError(f"X has {len(designs)} rows, so F and G must have as many.")
    if G is not None:
        results = [
            None if f is None else (_in_order(f, problem.objectives), _in_order(g, problem.constraints))
            for f, g in zip(results, constraints, strict=True)
        ]
    known = {_identity(one.x, one.values) for one in ledger.evaluations}
    records: list[Record] = []
    for row, (design, returned) in enumerate(zip(designs, results, strict=True)):
        try:
            x, values = problem.space.vector(design), problem.values(returned)
        except InputError as error:
            raise InputError(f"Row {row} of the data (counted from 0): {error}") from None
        fault = problem.fault(values)
        if (identity := _identity(x, None if fault else values)) not in known:
            known.add(identity)
            outcome = {"event": "fail", "error": fault} if fault else {"event": "tell", "values": values}
            records.append(outcome | {"x": x})
    return records


def _rows(label: str, data: Any, names: list[str]) -> list[Any]:
    """A DataFrame goes by its column names if it has any of ours, and otherwise by position."""
    if hasattr(data, "itertuples"):
        return data.to_dict("records") if set(names) & set(data.columns) else data.to_numpy().tolist()
    if not isinstance(data, Collection) or isinstance(data, str | Mapping) or getattr(data, "ndim", 1) == 0:
        raise InputError(f"{label} must have a row for each design, not be {data!r:.100}.")
    return list(data)


def _in_order(part: Any, names: Collection[str]) -> Any:
    named = isinstance(part, Mapping) and all(name in part for name in names)
    return [part[name] for name in names] if named else part


def _identity(x: np.ndarray, values: np.ndarray | None) -> tuple[bytes, bytes | None]:
    return x.tobytes(), None if values is None else values.tobytes()
