"""Whether a program that exited with 0 has succeeded, by the user's fail_on and succeed_on."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from torchsaea.common.errors import EvaluationError, listed
from torchsaea.simulators.reading.files import NoFile
from torchsaea.simulators.reading.patterns import Pattern


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def check_fail_on(patterns: Collection[Pattern], path: Path, called: str) -> None:
    """Raise EvaluationError if one of the patterns matches in the file, which is `called` so in the message."""
    for pattern in patterns:
        if found := pattern.message_in(path):
            raise EvaluationError(f"{called} shows a failure: {found[1]!r:.600} (line {found[0]}).")


def check_succeed_on(patterns: Collection[Pattern], folder: Path, files: list[str], absent: list[str]) -> None:
    """Raise EvaluationError unless each pattern matches in some file. It is a `NoFile` if some logs are `absent`."""
    for pattern in patterns:
        if not any(pattern.message_in(folder / file) for file in files):
            message = f"succeed_on has '{pattern.text:.200}', which matches nothing in {listed(files) or 'any file'}."
            if absent:
                raise NoFile(f"{message} There is no {listed(absent)}.")
            raise EvaluationError(message)
