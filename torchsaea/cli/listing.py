"""torchsaea list."""

import inspect
import json
import pkgutil
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from torchsaea.errors import unknown

WIDTH = 100


def list_names(
    kind: Annotated[str | None, Argument(help="algorithms, surrogates or problems. [default: all]")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the algorithms and surrogates, with their options and defaults, and the test problems."""
    sections = {"algorithms": _algorithms, "surrogates": _surrogates, "problems": _problems}
    if kind is not None and kind not in sections:
        raise unknown("kind", kind, sections)
    listing = {name: entries() for name, entries in sections.items() if kind in (None, name)}
    if as_json:
        print(json.dumps(listing, indent=2, default=str))
    else:
        print("\n\n".join(_section(name, entries) for name, entries in listing.items()))


def _algorithms() -> list[dict[str, Any]]:
    from torchsaea.algorithms.names import ALGORITHMS

    return _entries(ALGORITHMS)


def _surrogates() -> list[dict[str, Any]]:
    from torchsaea.surrogates.names import SURROGATES

    return _entries(SURROGATES)


def _problems() -> list[dict[str, Any]]:
    from torchsaea.problems.benchmarks import problem_names

    return [{"name": name} for name in problem_names()]


def _entries(paths: Mapping[str, str]) -> list[dict[str, Any]]:
    factories = {name: pkgutil.resolve_name(path) for name, path in paths.items()}
    return [
        {"name": name, "summary": _summary(factory), "options": _defaults(factory)}
        for name, factory in factories.items()
    ]


def _summary(factory: Callable[..., Any]) -> str:
    return " ".join((inspect.getdoc(factory) or "").partition("\n\n")[0].split())


def _defaults(factory: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(factory).parameters.values()
    # A preset takes the options of the class that it makes.
    if any(one.kind is one.VAR_KEYWORD for one in parameters) and is_dataclass(made := factory()):
        return {field.name: getattr(made, field.name) for field in fields(made) if field.init}
    return {one.name: one.default for one in parameters if one.default is not one.empty}


def _section(title: str, entries: list[dict[str, Any]]) -> str:
    if title == "problems":
        return "Problems\n" + _wrapped("", ", ".join(entry["name"] for entry in entries), 2)
    lines = [f"{title.capitalize()} (give options as name:key=value,key=value)"]
    indent = 4 + max(len(entry["name"]) for entry in entries)
    for entry in entries:
        lines.append(_wrapped(f"  {entry['name']}", entry["summary"] or "-", indent))
        if options := entry["options"]:
            pairs = (key if value is None else f"{key}={value}" for key, value in options.items())
            lines.append(_wrapped("", ", ".join(pairs), indent + 2))
    return "\n".join(lines)


def _wrapped(label: str, text: str, indent: int) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
    )
