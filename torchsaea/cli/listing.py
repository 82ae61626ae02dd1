"""torchsaea list."""

import inspect
import json
import pkgutil
import textwrap
from collections.abc import Callable
from dataclasses import fields, is_dataclass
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

    # Each section maps its names to their import paths. A test problem has no options to show, and so needs no path.
    sections: dict[str, Any] = {
        "algorithms": ALGORITHMS,
        "surrogates": SURROGATES,
        "problems": dict.fromkeys(problem_names()),
    }
    if kind is not None and kind not in sections:
        raise unknown("kind", kind, sections)

    listing = {}
    for title in sections if kind is None else [kind]:
        listing[title] = [_entry(name, path) for name, path in sections[title].items()]
    if as_json:
        print(json.dumps(listing, indent=2, default=str))
    else:
        print("\n\n".join(_section(title, entries) for title, entries in listing.items()))


def _entry(name: str, path: str | None) -> dict[str, Any]:
    """The name, with the summary and the options of the class or function at `path`, if there is one."""
    if path is None:
        return {"name": name}
    factory = pkgutil.resolve_name(path)
    first_paragraph = (inspect.getdoc(factory) or "").partition("\n\n")[0]
    return {"name": name, "summary": " ".join(first_paragraph.split()), "options": default_options(factory)}


def default_options(factory: Callable[..., Any]) -> dict[str, Any]:
    """The options of an algorithm or a surrogate with their defaults, but for those that would have no effect."""
    from torchsaea.algorithms.built_in import BuiltIn

    parameters = inspect.signature(factory).parameters.values()
    # A preset takes the options of the class that it makes.
    is_preset = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    made = factory() if is_preset or is_dataclass(factory) else None
    if not is_dataclass(made):
        return {one.name: one.default for one in parameters if one.default is not one.empty}

    hidden = made.options_without_effect() if isinstance(made, BuiltIn) else {}
    return {field.name: getattr(made, field.name) for field in fields(made) if field.init and field.name not in hidden}


def _section(title: str, entries: list[dict[str, Any]]) -> str:
    """One section of the listing, as text."""
    if title == "problems":
        names = ", ".join(entry["name"] for entry in entries)
        return "Problems\n" + _wrapped("", names, indent=2)

    lines = [f"{title.capitalize()} (give options as name:key=value,key=value)"]
    indent = 4 + max(len(entry["name"]) for entry in entries)
    for entry in entries:
        lines.append(_wrapped(f"  {entry['name']}", entry["summary"] or "-", indent))
        pairs = [key if value is None else f"{key}={value}" for key, value in entry["options"].items()]
        if pairs:
            lines.append(_wrapped("", ", ".join(pairs), indent + 2))
    return "\n".join(lines)


def _wrapped(label: str, text: str, indent: int) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
    )
