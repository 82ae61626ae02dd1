"""The user's regular expressions, which are matched under a time limit."""

import math
import re
import time
from pathlib import Path
from typing import Any

from torchsaea.errors import EvaluationError, InputError
from torchsaea.simulators.complaints import last_words
from torchsaea.simulators.logs import MORE, pieces
from torchsaea.simulators.numerals import NO_NUMBER, NUMBER

# For one piece of a log, which a sound pattern searches in milliseconds.
SECONDS = 5.0
LENGTH = 2_000
# A count such as {500} is written out when the pattern is compiled, and nested counts multiply.
REPEATS = 100_000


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
        if not captures and self._last_in(""):
            raise InputError(f"{self._called} matches empty text, so every design would fail.")

    def line_in(self, path: Path) -> str | None:
        """The last line of the file in which a match starts."""
        match = self._last(path)
        return match and _line_around(match.string, match.start()).strip()

    def number_in(self, path: Path, name: str) -> str:
        """What the group caught in the last match, with a unit that follows."""
        if (match := self._last(path)) is None or match[1] is None:
            raise InputError(f"{self._called} of {name} matches nothing in {path.name}{last_words(path)}.")
        text, caught = match.string, match[1].strip()
        start = match.start(1) + match[1].find(caught)
        end = start + len(caught)
        before, after = text[max(0, start - 3) : start], text[end : end + 50]
        if re.match(NO_NUMBER, caught + after):
            return caught + after.partition("\n")[0]
        if self._cuts(before, caught, after):
            line = _line_around(text, start).strip()
            raise InputError(rf"{self._called} catches only {caught!r:.50} of the number in {line!r:.200}. Try (\S+).")
        if later := _later_failure(path, text[match.start() : start], match):
            raise EvaluationError(f"After the last number for {name}, {path.name} says {later!r:.200}.")
        unit = re.match(r"[ \t]*[^\W\d]\S*", after) if match.end() == match.end(1) else None
        return caught + (unit[0] if unit else "")

    def _cuts(self, before: str, caught: str, after: str) -> bool:
        """Whether the group lost a sign, digits or an exponent. Columns of fixed width may touch, though."""
        if not (number := NUMBER.match(caught + after)) or re.search(r"(?<!\\)\.\{\d+\}", self.text):
            return False
        lost_start = caught[0] not in "+-" and re.search(
            r"(?:\d|(?<![^\W\d]|\.)\.|(?<![\w-])[-−]|\d[eEdD][+-]?)\Z", before
        )
        lost_decimals = "," not in self.text and caught.lstrip("+-").isdigit() and re.match(r",\d", after)
        return bool(lost_start or lost_decimals) or len(number[0].rstrip(".")) > len(caught)

    def _last(self, path: Path) -> Any:
        return next(filter(None, map(self._last_in, pieces(path))), None)

    def _last_in(self, text: str) -> Any:
        last, deadline = None, time.monotonic() + SECONDS
        try:
            for match in self._compiled.finditer(text, timeout=SECONDS, concurrent=True):
                last = last if match[0].strip() == MORE else match
                if time.monotonic() > deadline:
                    raise TimeoutError
        except (TimeoutError, MemoryError):
            raise InputError(
                f"{self._called} was given up after {SECONDS:g} s. Start it with fixed words, and avoid a repeat "
                "within a repeat, such as (a+)+."
            ) from None
        return last


def _later_failure(path: Path, lead: str, match: Any) -> str | None:
    """A later line with the same words before no number, which a pattern of digits passes over."""
    words = lead.rpartition("\n")[2].split()
    if not any(map(str.isalpha, "".join(words))):
        return None
    parts = (r"\d++".join(map(re.escape, re.split(r"\d+", word))) for word in words)
    failed = re.compile(r"(?<!\w)" + r"[ \t]*+".join(parts) + rf"[ \t]*+{NO_NUMBER}")
    for text in pieces(path):
        is_last = text == match.string
        if found := failed.search(text, match.end() if is_last else 0):
            return _line_around(text, found.start()).strip()
        if is_last:
            break
    return None


def _line_around(text: str, place: int) -> str:
    return text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0]


def _repeats(text: str) -> int:
    """At least the number of times that any part of the pattern must be repeated."""
    counts = [(bool(group), max(1, int(count))) for group, count in re.findall(r"([)]\s*)?\{(\d+)", text)]
    singles = [count for is_group, count in counts if not is_group]
    nested = [count for is_group, count in counts if is_group]
    return max(singles, default=1) * math.prod(nested)
