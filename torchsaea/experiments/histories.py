"""A run's designs and values as the bytes of an .npz file, which holds plain arrays and no pickle."""

import io
import json
from dataclasses import fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from torchsaea.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.study.result import History, Result


def pack(result: Result) -> bytes:
    """Each array of the history under its name, or "name.N" for a dict of them. All else is JSON, in "about"."""
    arrays: dict[str, Any] = {"minimised": minimised(result)}
    about: dict[str, Any] = {"problem": result.problem.describe(), "stop_reason": result.stop_reason, "names": {}}
    for field in fields(History):
        value = getattr(result.history, field.name)
        if isinstance(value, np.ndarray):
            # By columns, the values that children inherit lie close enough to be compressed.
            arrays[field.name] = np.asfortranarray(value)
        elif isinstance(value, dict):
            about["names"][field.name] = list(value)
            arrays |= {f"{field.name}.{index}": column for index, column in enumerate(value.values())}
        else:
            about[field.name] = value
    np.savez_compressed(buffer := io.BytesIO(), about=np.bytes_(json.dumps(about)), **arrays)
    return buffer.getvalue()


def unpack(path: Path, algorithm: str, seed: int) -> Result:
    """A field that History has gained since the file was written keeps its default."""
    stored = read_arrays(path)
    about = json.loads(stored["about"].item())
    for field, names in about["names"].items():
        about[field] = {name: stored[f"{field}.{index}"] for index, name in enumerate(names)}
    stored |= about
    history = History(**{field.name: stored[field.name] for field in fields(History) if field.name in stored})
    return Result(Problem.from_description(about["problem"]), history, algorithm, seed, None, about["stop_reason"])


def minimised(result: Result) -> np.ndarray:
    """(n, M): what the indicators take. A row that failed or is infeasible is NaN."""
    return np.where(result.history.feasible[:, None], result.history.F * result.problem.signs, np.nan)


def read_arrays(path: Path, *names: str) -> dict[str, Any]:
    """The arrays of these names, by default all."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in names or stored.files}
    except (OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile, ZlibError) as error:
        raise InputError(f"{path} is missing or damaged ({error!s:.100}). Delete it and run bench again.") from None
