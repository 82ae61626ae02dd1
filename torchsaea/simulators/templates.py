"""Text with {{name}} or {{name:format}} placeholders. Nothing in it is ever run."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from torchsaea import files
from torchsaea.errors import InputError, unknown

# Single braces and dollars are common in input decks, so they mean nothing here.
_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]+)\}\}")


class Template(NamedTuple):
    """A file's text and encoding, such that all but the placeholders can be written back as they were."""

    text: str
    encoding: str

    @classmethod
    def read(cls, path: Path) -> Self:
        data = files.read_bytes(path)
        encoding = files.marked_encoding(data) or "utf-8"
        try:
            return cls(data.decode(encoding, "surrogateescape"), encoding)
        except UnicodeDecodeError:
            raise InputError(f"The template {path} is not a text file.") from None

    def write(self, path: Path, values: Mapping[str, Any]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(fill(self.text, values).encode(self.encoding, "surrogateescape"))


def fill(text: str, values: Mapping[str, Any]) -> str:
    """`text` with its placeholders filled in one pass, so that a value is never taken for one."""

    def filled(match: re.Match[str]) -> str:
        name, spec = match[1].strip(), ""
        if name not in values:
            name, _, spec = (part.strip() for part in name.partition(":"))
        if name in values:
            return _formatted(name, values[name], spec)
        if name[:1].isidentifier():
            raise unknown("placeholder", name, values)
        return match[0]  # such as the nested list {{1, 2}}

    return _PLACEHOLDER.sub(filled, text)


def _formatted(name: str, value: Any, spec: str) -> str:
    if value is None or isinstance(value, bool):
        value = json.dumps(value)
    try:
        if re.search(r"\d{4}", spec):
            raise ValueError("too wide")
        return format(value, spec)
    except ValueError as error:
        raise InputError(f"The format {spec!r} does not suit {name} = {value!r}: {error}.") from None
