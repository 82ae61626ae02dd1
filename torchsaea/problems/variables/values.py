"""Single values as users give them: what counts as a number, and the texts that every kind of variable has."""

import numbers
from typing import Any

from torchsaea.common.errors import InputError


def plain_value(value: Any) -> Any:
    """A NumPy or torch scalar as Python's own, and anything else as it is."""
    if getattr(value, "ndim", None) == 0:
        return value.item()
    return value


def is_number(value: Any) -> bool:
    """Whether it is a real number of any type. A boolean is one too."""
    return isinstance(value, numbers.Real)


def check_texts(when: Any, unit: Any) -> None:
    """Refuse a variable's condition or unit if it is neither text nor None."""
    if not isinstance(when, str | None):
        raise InputError(f"when must be text, such as \"head == 'cone'\", not {when!r:.200}.")
    if not isinstance(unit, str | None):
        raise InputError(f"unit must be text, such as 'mm', not {unit!r:.200}.")


def only_given(**settings: Any) -> dict[str, Any]:
    """The settings that are not None, False or empty. A description leaves out the others."""
    return {key: value for key, value in settings.items() if value}
