"""Text with {{name}} or {{name:format}} placeholders. Nothing in it is ever run."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from torchsaea.common import files
from torchsaea.common.errors import InputError, unknown

# Single braces and dollars are common in input decks, so they mean nothing here.
_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]+)\}\}")
# No name has these, unless it is one that the problem knows. Code does, as in the C++ list {{a, b}}.
_CODE = re.compile(r"""[,;="'|\\]""")

# CalculiX and many other programs read no more than this of a number, and so would lose the exponent of a longer one.
WIDTH = 20
# Any number with this many significant digits fits.
DIGITS = 12


class Template(NamedTuple):
    """A file's text and encoding, such that all but the placeholders can be written back as they were."""

    text: str
    encoding: str

    @classmethod
    def read(cls, path: Path) -> Self:
        data = files.read_bytes(path)
        encoding = files.exact_encoding(data)
        try:
            return cls(data.decode(encoding, "surrogateescape"), encoding)
        except UnicodeDecodeError:
            raise InputError(f"The template {path} is not a text file.") from None

    def write(self, path: Path, values: Mapping[str, Any]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(fill(self.text, values).encode(self.encoding, "surrogateescape"))


def fill(text: str, values: Mapping[str, Any], strict: bool = True) -> str:
    """`text` with its placeholders filled in one pass, so that a value is never taken for one.

    An unknown name is an error if `strict`, and is otherwise left as it is.
    """

    def filled(match: re.Match[str]) -> str:
        name, spec = _parts(match, values)
        if name in values:
            return formatted(name, values[name], spec)
        if strict and name[:1].isidentifier():
            raise unknown("placeholder", name, values)
        return match[0]  # such as the nested list {{1, 2}}

    return _PLACEHOLDER.sub(filled, text)


def placeholders(text: str, names: Collection[str]) -> list[tuple[str, str]]:
    """The name and format of each placeholder in `text` that stands for one of `names`."""
    found = (_parts(match, names) for match in _PLACEHOLDER.finditer(text))
    return [(name, spec) for name, spec in found if name in names]


def meant_placeholders(text: str, names: Collection[str]) -> Iterator[re.Match[str]]:
    """The placeholders of `names`, and any that look like a misspelt one.

    A case may hold other people's scripts and sources, so double braces around code are passed over.
    """
    for match in _PLACEHOLDER.finditer(text):
        name, _ = _parts(match, names)
        if name in names or (name[:1].isidentifier() and not _CODE.search(match[1])):
            yield match


def formatted(name: str, value: Any, spec: str) -> str:
    """A value as its placeholder writes it."""
    if value is None or isinstance(value, bool):
        value = json.dumps(value)
    if isinstance(value, float) and not spec and len(str(value)) > WIDTH:
        value = shortened(value)
    if isinstance(value, float) and spec.endswith("d") and value.is_integer():
        value = int(value)
    try:
        if re.search(r"\d{4}", spec):
            raise ValueError("too wide")
        return format(value, spec)
    except ValueError as error:
        raise InputError(f"The format {spec!r} does not suit {name} = {value!r}: {error}.") from None


def shortened(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _parts(match: re.Match[str], names: Collection[str]) -> tuple[str, str]:
    if match[1].strip() in names:
        return match[1].strip(), ""
    name, _, spec = match[1].partition(":")
    return name.strip(), spec.strip()
