"""Values that come with labels, such as a pandas Series or a named tuple, are not taken by position in doubt."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from torchsaea.common.errors import InputError


def by_name(given: Any, names: Sequence[str]) -> Any:
    """A labelled row as a dict, if its labels are `names`. Anything else is left as it is, or refused."""
    if isinstance(given, Mapping) or (labels := labels_of(given)) is None:
        return given
    renamed = matched(labels, names, is_tuple=isinstance(given, tuple))
    if renamed is None:
        return given.to_numpy() if hasattr(given, "to_numpy") else list(given)
    values = given if isinstance(given, tuple) else [given[label] for label in labels]
    return dict(zip(renamed, values, strict=True))


def labels_of(given: Any) -> list[Any] | None:
    """The labels of a row, or of a table's columns."""
    if hasattr(given, "keys"):
        return list(given.keys())
    labels = getattr(given, "_fields", None) or getattr(getattr(given, "dtype", None), "names", None)
    return None if labels is None else list(labels)


def matched(labels: Sequence[Any], names: Sequence[str], is_tuple: bool = False) -> list[Any] | None:
    """The labels, spelt as `names` are, if all of those are among them; or None if the order is what counts."""
    if not any(isinstance(label, str) for label in labels):
        return None
    counts = Counter(map(_folded, labels)) + Counter(map(_folded, names))
    spellings = {_folded(name): name for name in names if name not in labels and counts[_folded(name)] == 2}
    renamed = [label if label in names else spellings.get(_folded(label), label) for label in labels]
    missing = [name for name in names if name not in renamed]
    if not missing:
        return renamed
    mentions = [[name for name in names if _mentions(label, name)] for label in labels]
    if len(labels) == len(names):
        agree = [name in mentioned for name, mentioned in zip(names, mentions, strict=True)]
        if all(agree):
            return None
        # A tuple has an order of its own, and a user who gave no names can mean nothing but the order.
        if is_tuple and agree == list(map(bool, mentions)):
            return None
        if not any(mentions) and (len(names) == 1 or all(re.fullmatch(r"[xfg]\d+", name) for name in names)):
            return None
    raise InputError(
        f"There is no {', '.join(missing):.200} among the labels {', '.join(map(str, labels)):.200}, so the values "
        f"may go by those or by their order. Label them {', '.join(names):.200}, or give them with no labels."
    )


def _folded(label: Any) -> str:
    return " ".join(str(label).casefold().split())


def _mentions(label: Any, name: str) -> bool:
    """As "Mass (kg)" and mass_kg mention mass."""
    return re.search(rf"(?<![^\W_]){re.escape(_folded(name))}(?![^\W_])", _folded(label)) is not None
