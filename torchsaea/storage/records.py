"""A record as a line of the journal, and back. Each format only adds events and keys, so older lines hold in it."""

import json
from typing import Any

import numpy as np

from torchsaea.problems.problem import Problem
from torchsaea.storage.ledger import Ledger, Record

_REQUIRED = {
    "settings": ["algorithm", "seed"],
    "simulator": ["parts"],
    "units": [],
    "enqueue": ["x"],
    "ask": ["id", "x"],
    "tell": ["x", "values"],
    "fail": ["x", "error"],
    "amend": ["row"],
    "discard": ["rows"],
    "redo": ["rows", "again"],
    "withdraw": ["ids", "places"],
    "stop": ["reason"],
    "judge": ["rows"],
    "revise": ["problem", "was"],
}
_TYPES: dict[str, Any] = {
    **dict.fromkeys(["algorithm", "error", "folder", "source", "time"], str),
    **dict.fromkeys(["seed", "id", "row"], int),
    **dict.fromkeys(["retry", "queued", "reread", "confirmed"], bool),
    **dict.fromkeys(["extras", "parts", "units", "setup", "versions", "problem", "was"], dict),
    **dict.fromkeys(["scales", "outputs", "table", "inactive"], dict),
    **dict.fromkeys(["rows", "again", "ids", "places", "fixed", "inputs"], list),
    "reason": str | None,
    "budget": int | None,
    "seconds": int | float,
}


def line_of(record: Record | list[Record]) -> bytes:
    """Several records that hold only together share one line, since a line is written whole or not at all."""
    return json.dumps(record, default=_listed, separators=(",", ":")).encode() + b"\n"


def apply_line(line: bytes, ledger: Ledger) -> None:
    """It raises ValueError, KeyError or TypeError if the line does not hold records of the ledger's problem."""
    found = json.loads(line)
    for record in found if isinstance(found, list) else [found]:
        ledger.apply(_checked(record, ledger.problem))


def _checked(record: Record, problem: Problem) -> Record:
    for key in _REQUIRED[record["event"]]:
        if key not in record:
            raise ValueError(f"it has no {key}")
    for key, value in record.items():
        if key in ("x", "values"):
            length = problem.n_var if key == "x" else len(problem.outputs)
            record[key] = np.array(value, dtype=np.float64)
            if record[key].shape != (length,) or length - np.isfinite(record[key]).sum() != value.count(None):
                raise ValueError(f"{key} must be {length} finite numbers")
        elif not isinstance(value, _TYPES.get(key, object)) or (_TYPES.get(key) is int and value < 0):
            raise ValueError(f"{key} cannot be {value!r}")
    for name, value in record.get("inactive", {}).items():
        problem.variables[name].number(value, anywhere=True)
    if "extras" in record:
        record["extras"] = {name: float(value) for name, value in record["extras"].items()}
    return record


def _listed(value: Any) -> Any:
    """JSON has no NaN, so what is not known is null."""
    plain = value.tolist()
    return [None if item != item else item for item in plain] if isinstance(plain, list) else plain
