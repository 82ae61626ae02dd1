"""An answer in JSON or in plain numbers, among whatever else a program wrote."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from torchsaea.common.errors import InputError
from torchsaea.simulators.reading import table_lines
from torchsaea.simulators.reading.layouts import Layout
from torchsaea.simulators.reading.table_lines import Heading

# R puts the index of a line's first element before it, and that of a list's item above it.
_INDEX = re.compile(r"\s*\[(?P<index>\d+),?\]\s+(?=[^\s\[,])")
_ITEM = re.compile(r"\s*\[\[\d+\]\]\s*")
_COMMA_WITHIN = re.compile(r"[+-]?(?:\d+,\d+|\d{1,3}(?:,\d{3})+(?:\.\d*)?)(?:[eEdD]?[+-]?\d+)?")


class Answer(NamedTuple):
    """The values by name, or else plain numbers in their order, and the text from their line to the end."""

    values: dict[str, Any]
    rest: str
    numbers: Sequence[float] = ()
    # If a header named them: its layout, and the number of rows below it.
    layout: Layout | None = None
    rows: int = 1

    def unit_of(self, name: str) -> str:
        return self.layout.unit_at(table_lines.places(name, self.layout.header)[0]) if self.layout else ""


def json_answer(text: str, outputs: Sequence[str]) -> tuple[Answer, str] | None:
    """The last object that names an output or an error, or else the last of all, and the text that follows it."""
    objects = _objects(text)
    naming = [found for found in objects if any(name in found[0] for name in [*outputs, "error"])]
    if not objects:
        return None
    values, start, end = (naming or objects)[-1]
    return Answer(values, text[start:]), text[end:]


def plain_answer(text: str, outputs: Sequence[str], decimal: str = ".") -> Answer | None:
    """The numbers that end `text`, under their names if a header gives those. It raises InputError if in doubt."""
    lines = text.rstrip().split("\n")
    run, top = _last_run(lines, decimal)
    if not run:
        return None
    above = [line for line in lines[max(0, top - 5) : top] if line.strip() and not table_lines.RULE.fullmatch(line)]
    if above and (table_lines.SCALE.fullmatch(above[-1]) or table_lines.WRAPPED.fullmatch(above[-1])):
        raise InputError(
            f"the numbers stand below {above[-1].strip()!r}, and so are scaled or only a part. "
            "Print them with fprintf, as in fprintf('mass = %.10g\\n', mass)."
        )
    rest = text[len(text.rstrip()) - len(lines[-1]) :]
    last = run[-1]
    index = _INDEX.match(lines[-1])
    if named := _by_header(above[-2:], lines[-1], outputs, decimal):
        return Answer(named[0], rest, layout=named[1], rows=len(run))
    if decimal == ".":
        _check_commas(lines[top:], len(outputs))
    if len(last) != len(outputs) or (index and int(index["index"]) > 1):
        return Answer({}, rest, [number for row in run for number in row])
    counted = [row[0] for row in run if len(row) == 2]
    if len(run) == len(outputs) == 2 and counted in ([0, 1], [1, 2]):
        raise InputError("the last two lines may be numbered, or hold two results each. Print them under their names.")
    return Answer({}, rest, last)


def _objects(text: str) -> list[tuple[dict[str, Any], int, int]]:
    """The JSON objects that start a line, and are not within another, each with its start and its end."""
    objects, end = [], 0
    for start in re.finditer(r'^[ \t]*(?=\{\s*")', text, re.MULTILINE):
        if start.end() >= end:
            try:
                found, end = json.JSONDecoder().raw_decode(text, start.end())
                objects.append((found, start.end(), end))
            except (ValueError, RecursionError):
                # If the answer is cut short, an earlier iteration's must not pass for it.
                objects.clear()
    return objects


def _last_run(lines: list[str], decimal: str) -> tuple[list[list[float]], int]:
    """The rows of numbers that end the lines, and the index of the first."""
    run: list[list[float]] = []
    top = len(lines)
    while top:
        line = lines[top - 1]
        is_heading = _ITEM.fullmatch(line) and top < len(lines) and _INDEX.match(lines[top])
        if (row := [] if is_heading else _numbers(line, decimal)) is None:
            break
        run += [row] if row else []
        top -= 1
    return run[::-1], top


def _numbers(line: str, decimal: str) -> list[float] | None:
    """The numbers on a line that has nothing else but separators and a JSON list's brackets."""
    if index := _INDEX.match(line):
        line = line[index.end() :]
    elif re.search(r"(?i)\b(?:n/?a|none)\b", line):
        return None
    if re.search(r"[()*]|\[,\d|(?i:fail|error|undefined)", re.sub(r"\d\([\d.]+\)", "", line)):
        return None
    words = table_lines.split(re.sub(r"[;\[\]]" if decimal == "," else r"[,;\[\]]", " ", line), None)
    values = [table_lines.value_of(word, decimal) for word in words if word]
    return None if None in values else [value for value in values if value is not None]


def _by_header(
    above: list[str], row: str, outputs: Sequence[str], decimal: str
) -> tuple[dict[str, float], Layout] | None:
    """The row's values by name, if a header has all the outputs. One that has some must agree with their order."""
    plain = row[index.end() :] if (index := _INDEX.match(row)) else row
    separator = next(one for one in table_lines.SEPARATORS if one is None or (one in plain and one != decimal))
    values = [table_lines.value_of(cell.strip("[] "), decimal) for cell in table_lines.split(plain, separator)]
    lines = list(enumerate(above))
    for line in reversed(lines):
        headers = (table_lines.header_of(line[1], row, one, len(values)) for one in (separator, None))
        header = next(filter(None, headers), [])
        found = [table_lines.places(name, header) for name in outputs]
        if all(len(places) == 1 for places in found):
            names = [heading.name for heading in header]
            for name, (place,) in zip(outputs, found, strict=True):
                if values[place] is None:
                    raise InputError(f'{name} is not one plain number. For a decimal comma, set decimal = ",".')
                # Cd(f) is not to take the place of Cd.
                names = [header[index].text if other == name else other for index, other in enumerate(names)]
                names[place] = name
            results = {name: math.nan if value is None else value for name, value in zip(names, values, strict=True)}
            return results, Layout(0, row, separator, decimal, [True] * len(values), lines, line, header, len(outputs))
        _check_order(line[1], header if len(values) > 1 else [], outputs)
    return None


def _check_order(line: str, header: list[Heading], outputs: Sequence[str]) -> None:
    """Refuse numbers below a header or a caption that puts the outputs in other places than their order does."""
    mentions = [re.compile(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])") for name in outputs]
    if header:
        owners = [[index for index, one in enumerate(mentions) if one.search(heading.text)] for heading in header]
        # Any line of a log may have as many words as there are numbers, and one of them an output's name.
        is_header = re.search(r"^\s*#|[,;\t|]", line) or sum(map(bool, owners)) > 1
        is_wrong = bool(is_header) and any(found and place not in found for place, found in enumerate(owners))
    else:
        starts = [found.start() for one in mentions if (found := one.search(line))]
        is_caption = line.rstrip().endswith((":", "=")) or line.lstrip().startswith("#")
        is_wrong = is_caption and len(starts) == len(outputs) and starts != sorted(starts)
    if is_wrong:
        raise InputError(
            f"the numbers stand below {line.strip()!r:.200}, which does not fit the order {', '.join(outputs):.200}. "
            "Give each output its column in [outputs]."
        )


def _check_commas(lines: list[str], count: int) -> None:
    """Refuse commas that could as well be within the numbers: 4,2 above 980,5, or 4.2 1,234.5."""
    groups = [word for line in lines for word in re.split(r"[\s;]+", line.strip()) if word][-count:]
    last = re.split(r"[\s;]+", lines[-1].strip())
    is_within = [_COMMA_WITHIN.fullmatch(word) is not None for word in groups]
    are_numbers = all(within or "," not in word for word, within in zip(groups, is_within, strict=True))
    if any(is_within) and are_numbers and (len(groups) == count or len(last) > 1):
        raise InputError(
            f"the comma in {groups[is_within.index(True)]!r:.50} may part two numbers, or be within one. "
            'For a decimal comma, set decimal = ",". Otherwise put a space after it.'
        )
