"""The user's regular expressions, which are matched under a time limit."""

import heapq
import math
import re
import time
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from torchsaea.common.errors import EvaluationError, InputError, NotPrinted
from torchsaea.common.units import is_unit
from torchsaea.simulators.reading import logs, units
from torchsaea.simulators.reading.complaints import last_words, message_at
from torchsaea.simulators.reading.logs import blocks
from torchsaea.simulators.reading.numerals import NO_NUMBER, NUMBER, Printed

# For one piece of a log, which a sound pattern searches in milliseconds.
SECONDS = 5.0
LENGTH = 2_000
# A count such as {500} is written out when the pattern is compiled, and nested counts multiply.
REPEATS = 100_000
CONTEXT = 1_000

_UNIT_FOLLOWS = re.compile(r"[ \t]*(?:[^\W\d]|[°%±]|\+/-|(?<=\s)1/[^\W\d])")
_BRACKETS_FOLLOW = re.compile(r"[ \t]*[\[(]")


class Found(NamedTuple):
    match: Any
    line: int
    # In characters from the file's start.
    offset: int

    @property
    def last_line(self) -> int:
        return int(self.line + self.match[0].rstrip("\n").count("\n"))


class Pattern:
    """A regular expression in which ^ and $ are the ends of a line. With `captures`, its one group is a number."""

    def __init__(self, text: str, captures: bool = False) -> None:
        import regex

        if not isinstance(text, str) or len(text) > LENGTH:
            raise InputError(f"A pattern must be text of at most {LENGTH:,} characters, not {text!r:.100}.")
        self.text, self._called = text, f"The pattern '{text:.200}'"
        if _repeats(text) > REPEATS:
            raise InputError(f"{self._called} repeats its parts more than {REPEATS:,} times.")
        if "\b" in text:
            raise InputError(f"{self._called} has a backspace. Put it in single quotation marks, or r'...' in Python.")
        try:
            self._compiled = regex.compile(text, regex.MULTILINE)
        except (regex.error, RecursionError, ValueError, OverflowError) as error:
            raise InputError(f"{self._called} is not a regular expression: {error}.") from None
        if captures and self._compiled.groups != 1:
            raise InputError(
                rf"{self._called} needs one group in brackets, around the number, as in 'mass is (\S+)'. "
                r"Write other groups as (?:...), and a printed bracket as \(."
            )
        if not captures and self._search("", 0):
            raise InputError(f"{self._called} matches empty text, and so everywhere.")

    def message_in(self, path: Path) -> tuple[int, str] | None:
        """The number of the line in which the first match starts, and the message there."""
        found = next(self.matches(path), None)
        return found and (found.line, message_at(found.match.string, found.match.start()))

    def last_in(self, path: Path, name: str) -> Found:
        if not (found := deque(self.matches(path), maxlen=1)):
            raise self._no_match(path, name)
        return found[0]

    def numbers_in(self, path: Path, name: str, unit: str | None, after: Found | None) -> Iterator[Printed]:
        """What the group catches each time, with a unit that follows, and the failures that it passes over."""
        start = after.offset + len(after.match[0]) if after else 0
        matches = (one for one in self.matches(path) if one.match[1] is not None and one.offset >= start)
        if (first := next(matches, None)) is None:
            raise self._no_match(path, name)
        caught = (self._printed(one, unit) for one in chain([first], matches))
        failed = (one for one in _passed_over(path, name, first) if not after or one.line > after.last_line)
        return heapq.merge(caught, failed, key=lambda one: one.line)

    def matches(self, path: Path) -> Iterator[Found]:
        """Each match in turn. The file is searched in pieces, which overlap by as much as a match may span."""
        text = ""
        start = 0
        line = 1
        offset = 0
        for block in chain((block for _, block in blocks(path)), [None]):
            if block is not None and len(text) - start <= logs.OVERLAP_BYTES:
                text += block
                continue
            is_last = block is None
            limit = len(text) + 1 if is_last else len(text) - logs.OVERLAP_BYTES
            counted = 0
            for match in self._search(text, start):
                if match.start() >= limit:
                    break
                line += text.count("\n", counted, match.start())
                counted = match.start()
                start = match.end()
                yield Found(match, line, offset + match.start())
            # What stays before the place to go on from lets a pattern look behind, and a message quote its line.
            start = max(start, limit)
            dropped = max(0, min(start, len(text)) - CONTEXT)
            line += text.count("\n", counted, dropped) - text.count("\n", dropped, counted)
            text = text[dropped:] + (block or "")
            start = start - dropped
            offset = offset + dropped

    def _no_match(self, path: Path, name: str) -> InputError:
        return NotPrinted(f"{self._called} of {name} matches nothing in {path.name}{last_words(path)}.")

    def _printed(self, found: Found, unit: str | None) -> Printed:
        match = found.match
        text = match.string
        caught = match[1].strip()
        start = match.start(1) + match[1].find(caught)
        after = text[start + len(caught) : start + len(caught) + 50].partition("\n")[0]
        if re.match(NO_NUMBER, caught + after):
            return Printed(found.line, caught + after)
        if self._cuts(text[max(0, start - 3) : start], caught, after):
            fault = f"catches only {caught!r:.50} of the number in {_line_around(text, start)!r:.200}"
            return Printed(found.line, caught, InputError(rf"{self._called} {fault}. Try (\S+)."))
        is_enclosed = unit is not None and _BRACKETS_FOLLOW.match(after) and is_unit(units.unit_in(after))
        has_unit = match.end() == match.end(1) and (is_enclosed or _UNIT_FOLLOWS.match(after))
        return Printed(found.line, caught + after if has_unit else caught)

    def _cuts(self, before: str, caught: str, after: str) -> bool:
        """Whether the group lost a sign, digits or an exponent. Columns of fixed width may touch, though."""
        if not (number := NUMBER.match(caught + after)) or re.search(r"(?<!\\)\.\{\d+\}", self.text):
            return False
        lost_start = caught[0] not in "+-" and re.search(
            r"(?:\d|(?<![^\W\d]|\.)\.|(?<![\w-])[-−]|\d[eEdD][+-]?)\Z", before
        )
        lost_decimals = "," not in self.text and caught.lstrip("+-").isdigit() and re.match(r",\d", after)
        return bool(lost_start or lost_decimals) or len(number[0].rstrip(".")) > len(caught)

    def _search(self, text: str, start: int) -> list[Any]:
        matches = []
        deadline = time.monotonic() + SECONDS
        try:
            for match in self._compiled.finditer(text, start, timeout=SECONDS, concurrent=True):
                matches.append(match)
                if time.monotonic() > deadline:
                    raise TimeoutError
        except (TimeoutError, MemoryError):
            raise InputError(
                f"{self._called} was given up after {SECONDS:g} s. Start it with fixed words, and avoid a repeat "
                "within a repeat, such as (a+)+."
            ) from None
        return matches


def _passed_over(path: Path, name: str, found: Found) -> Iterator[Printed]:
    """The lines with the same words before no number, which a pattern of digits does not match."""
    match = found.match
    words = match.string[match.start() : match.start(1)].rpartition("\n")[2].split()
    if not any(map(str.isalpha, "".join(words))):
        return
    parts = (r"\d++".join(map(re.escape, re.split(r"\d+", word))) for word in words)
    failed = re.compile(r"[ \t]*+".join(parts) + rf"[ \t]*+{NO_NUMBER}")
    for first, block in blocks(path):
        for line, text in enumerate(block.split("\n"), first) if failed.search(block) else ():
            if (one := failed.search(text)) and not re.search(r"\w$", text[: one.start()]):
                yield Printed(line, "", EvaluationError(f"There is no number for {name} in {text.strip()!r:.200}."))


def _line_around(text: str, place: int) -> str:
    return text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0].strip()


def _repeats(text: str) -> int:
    """At least the number of times that any part of the pattern must be repeated."""
    counts = [(bool(group), max(1, int(count))) for group, count in re.findall(r"([)]\s*)?\{(\d+)", text)]
    singles = [count for is_group, count in counts if not is_group]
    nested = [count for is_group, count in counts if is_group]
    return max(singles, default=1) * math.prod(nested)
