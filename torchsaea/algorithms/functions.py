"""The function of each algorithm, such as `ts.algorithms.asf_de`, with a signature and help that show its options."""

import inspect
import re
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import ALGORITHMS
from torchsaea.common import options


@cache
def function_of(name: str) -> Callable[..., Algorithm]:
    """The function that makes the algorithm `name` from keyword options."""
    factory = options.lookup("algorithm", name, ALGORITHMS)

    def make(**settings: Any) -> Algorithm:
        return options.build(factory, name, settings)

    with_defaults = factory()
    defaults = {option.name: getattr(with_defaults, option.name) for option in fields(with_defaults) if option.init}
    parameters = [
        inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=default)
        for option, default in defaults.items()
    ]
    make.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    make.__name__ = name.replace("-", "_")
    make.__qualname__ = make.__name__
    make.__module__ = "torchsaea.algorithms"
    make.__doc__ = _help_text(factory, type(with_defaults))
    return make


def _help_text(factory: Callable[..., Any], kind: type) -> str:
    """The factory's docstring, with one section that describes the options of `kind` and of all its bases."""
    arguments: dict[str, str] = {}
    for base in kind.__mro__:
        for option, description in _described_arguments(base).items():
            # A subclass's description of an option takes precedence over its base's.
            arguments.setdefault(option, description)

    text = inspect.getdoc(factory) or ""
    introduction = re.split(r"^(?:Args|Example):$", text, flags=re.MULTILINE)[0]
    sections = [
        introduction.strip(),
        "Args:\n" + "\n".join(arguments.values()),
        "Returns:\n    The algorithm, to pass to `minimize` or `Study`.",
    ]
    if "Example:" in text:
        sections.append(text[text.index("Example:") :])
    return "\n\n".join(sections)


def _described_arguments(kind: type) -> dict[str, str]:
    """Each entry of the `Args:` section of a class's own docstring, with its indentation, by the argument's name."""
    text = inspect.cleandoc(vars(kind).get("__doc__") or "")
    section = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    # An entry is indented by four spaces, and its further lines by more.
    entries = re.split(r"\n(?= {4}\w)", section) if section else []
    return {entry.partition(":")[0].strip(): entry for entry in entries}
