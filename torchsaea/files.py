"""Reading the files that users write, however their editor saved them."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_origin

from torchsaea import limits
from torchsaea.errors import InputError, unknown

if TYPE_CHECKING:
    from pydantic import BaseModel

Model = TypeVar("Model", bound="BaseModel")

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, the zero bytes of a first character below U+0100 tell.
_ZEROS = {
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0\0\0": "utf-32-be",
    rb"[^\0]\0": "utf-16-le",
    rb"\0": "utf-16-be",
}


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file within the size limit."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES // 2**20} MB.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The form of Unicode that the first bytes of `data` show, if they show one."""
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    padded = (name for zeros, name in _ZEROS.items() if re.match(zeros, data))
    return next(marked, None) or next(padded, None)


def read_text(path: str | PathLike[str], encoding: str | None = None) -> str:
    """A file's text, with plain line ends. `encoding` (default UTF-8) serves where the file marks none."""
    data = read_bytes(path)
    encoding = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples: utf-8, cp1252, cp932.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(f"Line {line} of {path} is not {encoding.upper()} text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | PathLike[str], model: type[Model]) -> Model:
    """A TOML file as `model`, which should forbid extra keys so that a misspelt one is caught."""
    from pydantic import ValidationError

    text = read_text(path)
    try:
        return model.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explained(faults[0], model)}") from None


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


def _explained(fault: Mapping[str, Any], model: type["BaseModel"]) -> str:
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


def _locate(model: type["BaseModel"], location: tuple[Any, ...]) -> tuple[list[str], list[str]]:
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
