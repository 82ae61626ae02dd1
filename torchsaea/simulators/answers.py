"""An answer in JSON or in plain numbers, among whatever else a program wrote."""

import json
import re
from collections.abc import Sequence
from typing import Any


def find_answer(text: str, outputs: Sequence[str], decimal: str = ".") -> dict[str, Any] | list[Any] | None:
    """The last JSON object that names an output or an error, else the numbers that end `text`, else None."""
    objects = _objects(text)
    for found in reversed(objects):
        if any(name in found for name in [*outputs, "error"]):
            return found
    numbers: list[float] = []
    for line in filter(str.strip, reversed(text.splitlines())):
        if (row := _numbers(line, decimal)) is None:
            break
        if not numbers and len(row) == len(outputs):
            return row
        numbers[:0] = row
    return numbers or (objects[-1] if objects else None)


def _objects(text: str) -> list[dict[str, Any]]:
    """The JSON objects that start a line, and are not within another."""
    objects, end = [], 0
    for start in re.finditer(r'^[ \t]*(?=\{\s*")', text, re.MULTILINE):
        if start.end() >= end:
            try:
                found, end = json.JSONDecoder().raw_decode(text, start.end())
                objects.append(found)
            except (ValueError, RecursionError):
                # If the answer is cut short, an earlier iteration's must not pass for it.
                objects.clear()
    return objects


def _numbers(line: str, decimal: str) -> list[float] | None:
    """The numbers on a line that has nothing else but separators and a JSON list's brackets."""
    if decimal == ",":
        line = line.replace(".", "?").replace(",", ".")
    words = re.findall(r"[^\s,;\[\]]+", line.lower().replace("null", "nan"))
    try:
        # Fortran writes 1.5D+03.
        return [float(word.replace("d", "e")) for word in words]
    except ValueError:
        return None
