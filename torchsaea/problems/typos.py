"""Telling a misspelt name from a new one. In an expression, a name that is not known stands for a further output."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from torchsaea.common.errors import InputError

# How alike two names must be, by difflib's ratio, for one to be a typo of the other. With less, two names of five
# letters that differ in one would count, and real outputs would be refused. With more, typos would go unreported.
LEAST_SIMILARITY = 0.81
# A name that is shorter than this is close to too many others to be judged by its spelling.
SHORTEST_NAME = 3


def refuse_typos(text: str, names: Iterable[str], variables: Collection[str], outputs: Collection[str]) -> None:
    """Raise an `InputError` if one of the `names` in the expression `text` looks like a known name, misspelt."""
    for name in names:
        # Backticks around a name that does not need them say that it is spelt as intended.
        is_confirmed = name.isidentifier() and f"`{name}`" in text
        if is_confirmed or name in outputs:
            continue
        intended = _intended_name(name, variables, outputs)
        if intended is not None:
            raise InputError(
                f"In {text!r:.200}: did you mean {intended!r} by {name!r}? "
                f"If the simulator does return {name}, write `{name}`."
            )


def _intended_name(name: str, variables: Collection[str], outputs: Collection[str]) -> str | None:
    """The variable or output of which `name` looks like a misspelling, if there is one."""
    series = _numbered_like(name, variables)
    if len(series) > 1:
        # Beside the variables x1, x2 and x3, the name x4 is more likely a miscount than an output.
        return series[-1]
    for known in [*variables, *outputs]:
        if name.lower() == known.lower():
            return known
        # Outputs come in families, so stress_x beside stress_y is not a typo.
        is_of_same_family = known in outputs and name[:-1] in (known, known[:-1])
        if not is_of_same_family and _is_spelt_alike(name, known):
            return known
    return None


def _numbered_like(name: str, variables: Collection[str]) -> list[str]:
    """If `name` ends in a number, the variables that differ from it only in that number."""
    stem = name.rstrip("0123456789")
    if stem == name:
        return []
    pattern = re.compile(re.escape(stem) + r"\d+")
    return [variable for variable in variables if pattern.fullmatch(variable)]


def _is_spelt_alike(name: str, known: str) -> bool:
    """Whether they start alike, and then differ only in the order of their letters, or in about one letter."""
    name = name.lower()
    known = known.lower()
    if len(name) < SHORTEST_NAME or name[0] != known[0]:
        return False
    if sorted(name) == sorted(known):
        return True
    if abs(len(name) - len(known)) > 1:
        return False
    return bool(get_close_matches(name, [known], cutoff=LEAST_SIMILARITY))
