"""torchsaea list."""

import inspect
import json
import pkgutil
import textwrap
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from itertools import starmap
from typing import Annotated, Any

from typer import Argument, Option

from torchsaea.common.errors import unknown

WIDTH = 100


def list_names(
    kind: Annotated[str | None, Argument(help="algorithms, surrogates or problems. [default: all]")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the algorithms and surrogates, with their options and defaults, and the test problems."""
    from torchsaea.algorithms.names import ALGORITHMS
    from torchsaea.problems.benchmarks import problem_names
    from torchsaea.surrogates.names import SURROGATES

    sections: dict[str, Any] = {"algorithms": ALGORITHMS, "surrogates": SURROGATES}
    sections["problems"] = dict.fromkeys(problem_names())
    if kind is not None and kind not in sections:
        raise unknown("kind", kind, sections)
    listing = {title: list(starmap(_entry, sections[title].items())) for title in sections if kind in (None, title)}
    if as_json:
        print(json.dumps(listing, indent=2, default=str))
    else:
        print("\n\n".join(_section(name, entries) for name, entries in listing.items()))


def _entry(name: str, path: str | None) -> dict[str, Any]:
    if path is None:
        return {"name": name}
    factory = pkgutil.resolve_name(path)
    summary = " ".join((inspect.getdoc(factory) or "").partition("\n\n")[0].split())
    return {"name": name, "summary": summary, "options": _defaults(factory)}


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
