"""The values that one file gives, and where in it each of them stands."""

import math
import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.simulators.reading import logs, units
from torchsaea.simulators.reading.answers import Answer, json_answer, plain_answer
from torchsaea.simulators.reading.complaints import last_words
from torchsaea.simulators.reading.entries import Output
from torchsaea.simulators.reading.named_lines import ends_below_a_name, last_named, named_lines, named_results, names_in
from torchsaea.simulators.reading.numerals import Printed, read_number
from torchsaea.simulators.reading.takes import CHOICES, Taken, take_from

# Two printings of one result may differ by this much, since one is often rounded.
ROUNDING = 0.01


@dataclass
class Reading:
    """A number, or text that is still to be read as one if `is_text`. JSON may give anything."""

    value: Any
    # Its line, and the number of matches or rows. That can take a pass through a long file, so it waits to be asked.
    locate: Callable[[], tuple[int, int]]
    is_text: bool = False
    # The unit that it was printed in, even if it has been converted since.
    unit: str = ""
    # Why it may not be the value that is meant.
    doubt: str | None = None


def number_of(path: Path, name: str, reading: Reading, unit: str | None, decimal: str) -> Reading:
    """The reading with its text read as a number."""
    if not reading.is_text:
        return reading
    try:
        quantity = read_number(name, reading.value, unit, decimal)
    except (InputError, EvaluationError) as error:
        raise type(error)(f"{path.name}, line {reading.locate()[0]}: {error}") from None
    return Reading(quantity.value, reading.locate, unit=quantity.unit, doubt=reading.doubt or quantity.doubt)


def taken_from(path: Path, name: str, printed: Iterable[Printed], entry: Output, decimal: str) -> Reading:
    """The one value of a pattern's matches, or of the lines with a name."""
    kept: deque[Printed] = deque(maxlen=entry.tail or (1 if entry.take in (None, "last") else None))
    count = 0
    differ = False
    for count, one in enumerate(printed, start=1):
        differ = differ or bool(kept and kept[-1].text.split()[:1] != one.text.split()[:1])
        if count == 1 or entry.tail or entry.take != "first":
            kept.append(one)
    for line, _, fault in kept:
        if fault:
            raise type(fault)(f"{path.name}, line {line}: {fault}")
    readings = [number_of(path, name, Reading(one.text, at(one.line), True), entry.unit, decimal) for one in kept]
    unit = next((reading.unit for reading in readings if reading.unit), "")
    for one, reading in zip(kept, readings, strict=True):
        if entry.unit is None and units.differ(reading.unit, unit):
            raise InputError(f"{path.name}, line {one.line}: {units.mismatch(name, reading.unit, unit)}")
    rows = np.array([(reading.value, one.line) for one, reading in zip(kept, readings, strict=True)])
    taken = take_from([rows], entry.take or "last")
    doubt = reading_of(path, name, taken, entry).doubt or next((one.doubt for one in readings if one.doubt), None)
    # Two are mostly a first guess and the result.
    if entry.pattern and entry.take is None and entry.tail is None and differ and count > 2:
        doubt = f"{name} has {count:,} differing matches in {path.name}, and the last counts. Add {CHOICES}."
    return Reading(taken.value, at(taken.line, count), unit=unit, doubt=doubt)


def reading_of(path: Path, name: str, taken: Taken, entry: Output) -> Reading:
    """What was taken from several values, if there were enough of them."""
    if entry.take == "sd" and taken.among == 1:
        raise EvaluationError(f"{path.name}, line {taken.line}: {name} is the standard deviation of only one value.")
    doubt = None
    if entry.tail is not None and taken.among < entry.tail:
        doubt = f"{name} has a tail of {entry.tail:,}, but {path.name} has only {taken.among:,}. All of those count."
    return Reading(taken.value, at(taken.line, taken.among), doubt=doubt)


def at(line: int, matches: int = 1) -> Callable[[], tuple[int, int]]:
    return lambda: (line, matches)


def check_reported(path: Path, names: Collection[str]) -> None:
    """A program may fail by printing {"error": ...}."""
    found = json_answer(logs.tail(path), list(names))
    if found and (error := found[0].values.get("error")):
        raise EvaluationError(f"The command reported an error: {error!s:.500}.")


class Answers:
    """Reads the outputs that have no set-up. `taken` are the names that have a meaning, `listed` those in [outputs].

    JSON comes first, then plain numbers of the right count, then named lines. With any entry in [outputs], numbers
    count only below a header that names them.
    """

    def __init__(self, taken: Collection[str], listed: Mapping[str, str | None], decimal: str) -> None:
        # Each listed name has its unit.
        self._taken = taken
        self._listed = listed
        self._decimal = decimal

    def read(self, path: Path, names: list[str], is_own: bool) -> dict[str, Reading]:
        """What the file has for `names`, and any further results. If it `is_own`, a lone line needs no name."""
        text = logs.tail(path)
        found = json_answer(text, names)
        if found and any(name in found[0].values for name in names):
            return self._from_json(path, found[0], self._check_later(path, *found, names))
        lines = {
            name: Reading(printed, partial(self._locate, path, name), is_text=True)
            for name, printed in named_results(path, names, self._taken).items()
        }
        if lines and (self._listed or ends_below_a_name(text)):
            return lines
        if is_own and len(names) == 1 and len(text.strip().splitlines()) == 1:
            return {names[0]: Reading(text.strip().removeprefix("[1] "), _start_of(path, text.lstrip()), is_text=True)}
        try:
            plain = plain_answer(text, names, self._decimal)
        except InputError as error:
            if self._listed:
                return lines
            if len(lines.keys() & names) == len(names):
                doubt = f"The named lines of {path.name} count, since at its end {error}"
                return {name: replace(reading, doubt=doubt) for name, reading in lines.items()}
            raise InputError(f"{path.name}, line {logs.line_of(path, text[len(text.rstrip()) :])}: {error}") from None
        if plain and plain.values:
            return self._from_header(path, plain, names)
        if plain and not self._listed:
            return self._from_numbers(path, plain, names, lines)
        if lines or found or self._listed or names_in(text):
            return lines or (self._from_json(path, found[0]) if found else {})
        lack = f"has no line such as '{names[0]} = 1.5', and ends in neither JSON nor numbers"
        raise EvaluationError(f"{path.name} {lack}{last_words(path)}.")

    def _from_json(self, path: Path, answer: Answer, doubt: str | None = None) -> dict[str, Reading]:
        locate = _start_of(path, answer.rest)
        return {
            name: Reading(value, locate, is_text=name in self._listed and isinstance(value, str), doubt=doubt)
            for name, value in answer.values.items()
        }

    def _from_header(self, path: Path, answer: Answer, names: list[str]) -> dict[str, Reading]:
        locate = _start_of(path, answer.rest, answer.rows)
        if self._listed and answer.rows > 1:
            raise InputError(
                f"{path.name}, line {locate()[0]}: {names[0]} heads {answer.rows:,} rows. "
                f'In [outputs], give it column = "{names[0]}" and {CHOICES}.'
            )
        readings = {name: Reading(value, locate) for name, value in answer.values.items()}
        for name in filter(self._listed.get, readings):
            number = repr(answer.values[name]).replace(".", self._decimal)
            readings[name] = Reading(f"{number} {answer.unit_of(name)}", locate, is_text=True)
        return readings

    def _from_numbers(
        self, path: Path, answer: Answer, names: list[str], lines: dict[str, Reading]
    ) -> dict[str, Reading]:
        numbers = list(answer.numbers)
        locate = _start_of(path, answer.rest)
        if not any(map(math.isfinite, numbers)) and len(numbers) != len(names):
            numbers = numbers[:1] * len(names)
        if len(numbers) != len(names):
            if lines:
                return lines
            raise InputError(
                f"{path.name}, line {locate()[0]}: The result has {len(numbers)} values, but needs {len(names)}: "
                f"{', '.join(names):.300}."
            )
        results = dict(zip(names, numbers, strict=True))
        doubt = None
        if len(lines.keys() & names) == len(names) and self._differing(results, {n: lines[n].value for n in names}):
            doubt = (
                f"{path.name} ends in plain numbers, which are taken as the answer, but its lines of names say "
                f"otherwise. To read those, add {names[0]} = {{}} to [outputs]."
            )
        return {name: Reading(value, locate, doubt=doubt) for name, value in results.items()}

    def _check_later(self, path: Path, answer: Answer, later: str, names: list[str]) -> str | None:
        """JSON may be an early guess, or the settings. Later named results must agree. Plain numbers raise a doubt."""
        printed = last_named(later, names, self._taken)
        plain = None
        with suppress(InputError):
            plain = plain_answer(later, names, self._decimal)
        if plain and plain.values:
            printed |= {name: repr(plain.values[name]) for name in names}
        if name := self._differing(answer.values, printed):
            raise InputError(
                f"{path.name}, line {logs.line_of(path, answer.rest)}: JSON gives {name} as {answer.values[name]!r:.50}"
                f", but it is later printed as {printed[name]!r:.50}. Say which counts with a pattern in [outputs]."
            )
        # One number alone may be anything, such as the time that it took.
        numbers = plain.numbers if plain and len(names) > 1 else []
        is_whole = len(numbers) == len(names)
        if is_whole and self._differing(answer.values, dict(zip(names, map(repr, numbers), strict=True))):
            return f"The JSON in {path.name} is taken as the answer, and not the plain numbers that end it."
        return None

    def _differing(self, values: Mapping[Any, Any], printed: Mapping[str, str]) -> str | None:
        """A name whose printed value is not its value, however that was rounded."""
        for name in filter(values.__contains__, printed):
            try:
                value = float(values[name])
                number, unit, _ = read_number(name, printed[name], self._listed.get(name), self._decimal)
            except EvaluationError:
                # A remark such as "mass: ok" says nothing of the value.
                if re.match(r"(?i)\W*(?:nan|inf|fail|error|\*)", printed[name]) and math.isfinite(value):
                    return name
                continue
            except (ValueError, TypeError, OverflowError):
                continue
            decimals = re.match(r"\s*[-+]?\d*[.,]?(\d*)(?![eEdD\d.,])", printed[name])
            last_place = 0.5 * 10.0 ** -min(len(decimals[1]), 20) if decimals else 0
            # A summary may be in kN where the JSON is in N.
            scaled = [value * 1000.0**power for power in range(-4, 5) if unit and power and not self._listed.get(name)]
            is_scaled = any(math.isclose(one, number, rel_tol=ROUNDING) for one in scaled)
            is_same = math.isclose(value, number, rel_tol=ROUNDING, abs_tol=last_place)
            if math.isfinite(value) and not (is_same or is_scaled):
                return name
        return None

    def _locate(self, path: Path, name: str) -> tuple[int, int]:
        last = deque(enumerate(named_lines(path, name, self._taken), start=1), maxlen=1)
        return (last[0][1].line, last[0][0]) if last else (0, 0)


def _start_of(path: Path, rest: str, matches: int = 1) -> Callable[[], tuple[int, int]]:
    return lambda: (logs.line_of(path, rest), matches)
