"""A run's designs and values as the bytes of an .npz file, which holds plain arrays and no pickle."""

import io
import json
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.evidence.reader import evidence_of
from torchsaea.problems.problem import Problem
from torchsaea.results.result import Result
from torchsaea.storage.evaluations import Evaluation


def pack(result: Result, **more: np.ndarray) -> bytes:
    """What was measured, from which `unpack` derives the rest of the history as a run's folder does."""
    history = result.history
    about = {
        "problem": result.problem.describe(),
        "outputs": [*result.problem.outputs, *history.extras],
        "errors": history.errors,
        "stop_reason": result.stop_reason,
    }
    arrays: dict[str, Any] = more | {
        "about": np.bytes_(json.dumps(about)),
        # By columns, the values that children inherit lie close enough to be compressed.
        "X": np.asfortranarray(history.X),
        "outputs": np.column_stack([history.Y, *history.extras.values()]),
        "minimised": history.minimised,
    }
    np.savez_compressed(buffer := io.BytesIO(), ok=history.ok, ids=history.ids, seconds=history.seconds, **arrays)
    return buffer.getvalue()


def unpack(path: Path, algorithm: str, seed: int) -> Result:
    stored = read_arrays(path, "about", "X", "outputs", "ok", "ids", "seconds")
    about = json.loads(stored["about"].item())
    problem = Problem.from_description(about["problem"])
    count, evaluations = len(problem.outputs), []
    for row, outputs in enumerate(stored["outputs"]):
        extras = dict(zip(about["outputs"][count:], outputs[count:], strict=True))
        # A result that meets `fail_if` has kept its values, and fails again when they are read.
        has_values = stored["ok"][row] or not np.isnan(outputs[:count]).all()
        values, error = (outputs[:count], None) if has_values else (None, about["errors"][row])
        outcome = values, error, stored["seconds"][row]
        evaluations.append(Evaluation(stored["ids"][row], stored["X"][row], *outcome, extras=extras))
    return Result(problem, evidence_of(problem, evaluations), algorithm, seed, None, about["stop_reason"])


def read_arrays(path: Path, *names: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in names}
    except (OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile, ZlibError) as error:
        raise InputError(f"{path} is missing or damaged ({error!s:.100}). Delete it and run bench again.") from None
