"""The errors and warnings that users are meant to see."""

import re
import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

# Control characters but tab and line feed, lone surrogates, and the two code points that XML lacks.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class InputError(ValueError):
    """A mistake in what the user gave: an argument, an option or a file. Its message names the cause.

    Example:
        >>> import torchsaea as ts
        >>> try:
        ...     ts.Real(2, 1)
        ... except ts.InputError:
        ...     print("refused")
        refused
    """


class ProblemChanged(InputError):
    """A run folder holds another problem, which `revise` would replace."""


class NotPrinted(InputError):
    """A program did not print a result. The set-up may be wrong, or the design may be one that does not converge."""


class EvaluationError(RuntimeError):
    """An evaluation failed. `minimize` raises it only if the run stops because no evaluation has succeeded.

    Example:
        >>> import torchsaea as ts
        >>> broken = ts.Problem(lambda x: None, [(0, 1)], n_obj=1)
        >>> try:
        ...     ts.minimize(broken, "random", budget=20)
        ... except ts.EvaluationError:
        ...     print("nothing succeeded")
        nothing succeeded
    """


class FolderGone(OSError):
    """A run's folder or journal was moved, deleted or replaced while it was in use."""

    def __init__(self, message: str, saved: bool = False) -> None:
        super().__init__(message)
        # Whether the records that were being written reached the run's own journal, in its new place.
        self.saved = saved


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the valid ones."""
    names = list(valid)
    close = get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def warn(message: str) -> None:
    """A warning that points at the user's line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("torchsaea", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 6) -> str:
    """Names as in a sentence: a, b and c."""
    names = list(names)
    *others, last = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f"{', '.join(others)} and {last}" if others else last


def printable(text: str) -> str:
    """`text` with plain line ends, and with whatever would steer a terminal or spoil a file spelt out, as in \\x1b."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], re.sub("\r\n?", "\n", text))
