"""TOML files and dicts, checked against a pydantic model, with messages that name the key at fault."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from torchsaea.common.errors import InputError, unknown
from torchsaea.common.files import read_text

Model = TypeVar("Model", bound=BaseModel)


def validated(data: Any, model: type[Model], source: object) -> Model:
    """`data` as `model`, which should forbid extra keys so that a misspelt one is caught."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explained(faults[0], model)}") from None


def read_toml(path: str | PathLike[str], model: type[Model]) -> Model:
    text = read_text(path)
    try:
        return validated(tomllib.loads(text), model, path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None


def _syntax_hint(text: str, error: Exception) -> str:
    if not (place := re.search(r"line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    hints = {
        "[“”‘’„]": "Use straight quotation marks.",
        "[\u00a0\u200b\u202f\u3000]": "It has an unusual space; type it again.",
        r'"[^"]*\\': "Write a path with / or between single quotation marks.",
    }
    return f" The line is: {line:.200}" + "".join(f"\n{hints[key]}" for key in hints if re.search(key, line))


def _explained(fault: Mapping[str, Any], model: type[BaseModel]) -> str:
    keys, valid = _locate(model, fault["loc"])
    if fault["type"] in ("extra_forbidden", "missing"):
        table = f"in [{'.'.join(keys[:-1])}]: " if keys[:-1] else ""
        if fault["type"] == "missing":
            return f"{table}The key {fault['loc'][-1]!r} is missing."
        return f"{table}{unknown('key', fault['loc'][-1], valid)}"
    where = f"{'.'.join(keys)}: " if keys else ""
    if fault["type"] == "value_error":
        return f"{where}{fault['ctx']['error']}"
    wanted = re.sub(r"a valid dictionary.*", "a table", fault["msg"]).replace("Input should", "it should")
    wanted = wanted.partition(", unable to")[0]
    return f"{where}{wanted}, not {fault['input']!r:.200}."


def _locate(model: type[BaseModel], location: tuple[Any, ...]) -> tuple[list[str], list[str]]:
    """The keys that lead to a fault, less pydantic's labels for union members, and the valid keys there."""
    keys: list[str] = []
    valid: list[str] = []
    kinds: list[Any] = [model]
    for index, step in enumerate(location):
        fields = {
            field.alias or name: field.annotation
            for kind in kinds
            for name, field in getattr(kind, "model_fields", {}).items()
        }
        items = [get_args(kind)[-1] for kind in kinds if get_origin(kind) in (dict, list)]
        is_label = len(kinds) > 1 and step not in fields and not isinstance(step, int)
        if is_label and (index == 0 or location[index - 1] == (keys or [""])[-1]):
            continue
        keys.append(str(step + 1 if isinstance(step, int) else step))
        valid = list(fields)
        kinds = [member for kind in ([fields[step]] if step in fields else items) for member in _members(kind)]
    return keys, valid


def _members(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, but for None."""
    if get_origin(annotation) in (None, dict, list):
        if isinstance(get_origin(annotation) or annotation, type) and annotation is not type(None):
            yield annotation
    else:
        for argument in get_args(annotation):
            yield from _members(argument)
