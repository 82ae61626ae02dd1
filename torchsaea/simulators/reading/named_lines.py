"""Lines such as `gain = 8.5e+01` or `gain: 85`, among the rest of a log."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from torchsaea.simulators.reading.logs import blocks, pieces
from torchsaea.simulators.reading.numerals import NUMBER, Printed

# Of the further results in one answer.
EXTRAS = 100

# What may come before a line's first name: a bullet, a table's rule, or tags such as [INFO]. Not a comment sign.
_MARGIN = r"\s*+(?:(?:-+\s|[|>]|\[[^\]]{0,60}\])\s*+){0,5}?(?:(?<=\[1\] )\")?"
_WORD = r"[^\W\d][\w.()\[\]/#-]{0,80}+"
_WORDS = rf"{_WORD}(?: [^\s=:,;|]{{1,40}}+){{0,8}}+"
# Between two results on a line: a mark or a wide gap. After a number, a space will do before a known or short name.
_GAP = r"[,;|]\s*+|(?<!\s)(?:\t|\s\s)\s*+"
# SPICE follows a measurement with where it was taken.
_PLACES = {"at", "from", "to", "targ", "trig"}
# MATLAB prints a scalar two lines below its name, and R prints a list's item below $name.
_BELOW = re.compile(r"^(?:(\w+) =\n\n? +(\S+)|\$(\w+)\n\[1\] (\S+))$(?!\n +[-\d])", re.MULTILINE)


class _Entry(NamedTuple):
    name: str
    printed: str
    # The number of lines of other text above it. Entries with none between them are one block.
    block: int
    # The number of lines above it.
    line: int


def named_results(path: Path, wanted: Collection[str], taken: Collection[str]) -> dict[str, str]:
    """What the file last prints for each `wanted` name that it has, and for the results printed among those.

    `taken` are all the names that have a meaning already.
    """
    found: dict[str, str] = {}
    extras: dict[str, str] = {}
    for text in pieces(path):
        entries = _entries_if_any(text, [name for name in wanted if name not in found], wanted, taken)
        last = {entry.name: entry for entry in entries if entry.name in wanted and entry.name not in found}
        found |= {name: entry.printed for name, entry in last.items()}
        if last:
            extras = _among(entries, last, set(map(_folded, taken))) | extras
        if len(found) == len(wanted):
            break
    return found | dict(list(extras.items())[:EXTRAS])


def named_lines(path: Path, name: str, taken: Collection[str]) -> Iterator[Printed]:
    """What each line that has the name prints for it."""
    for first, text in blocks(path):
        entries = _entries_if_any(text, [name], [name], taken)
        yield from (Printed(first + entry.line, entry.printed) for entry in entries if entry.name == name)


def last_named(text: str, wanted: Collection[str], taken: Collection[str]) -> dict[str, str]:
    """What `text` last prints for each of these names that it has."""
    return {entry.name: entry.printed for entry in _entries_if_any(text, wanted, wanted, taken) if entry.name in wanted}


def joined(text: str) -> str:
    """`text` with each value that stands below its name moved up beside it. The other lines keep their places."""

    def beside(found: re.Match[str]) -> str:
        return f"{found[1] or found[3]} = {found[2] or found[4]}" + "\n" * found[0].count("\n")

    return _BELOW.sub(beside, text) if " =\n" in text or "\n[1] " in text else text


def ends_below_a_name(text: str) -> bool:
    """Whether the last number stands below a name, as MATLAB and R print it, and so is no plain answer."""
    return joined(text).rstrip().rpartition("\n")[2] != text.rstrip().rpartition("\n")[2]


def names_in(text: str) -> list[str]:
    """The names under which `text` prints numbers, the last first."""
    entries = reversed(list(_entries(joined(text), ())))
    return list(dict.fromkeys(entry.name for entry in entries if NUMBER.match(entry.printed)))


def _entries_if_any(text: str, sought: Iterable[str], wanted: Collection[str], taken: Collection[str]) -> list[_Entry]:
    """The entries, with the `wanted` names spelt as they are given. Letter case counts only where it tells two apart.

    A quick look for the `sought` names spares most of a long log from being read line by line.
    """
    text = joined(text)
    lower = text.casefold()
    endings = (re.escape(_folded(name).split()[-1]) for name in sought)
    if not any(re.search(rf"{word}(?<!\w{word})\s*+[=:]", lower) for word in endings):
        return []
    spellings = Counter(map(_folded, {*wanted, *taken}))
    meant = {_folded(name): name for name in wanted if spellings[_folded(name)] == 1}
    return [entry._replace(name=meant.get(_folded(entry.name), entry.name)) for entry in _entries(text, wanted)]


def _among(entries: list[_Entry], last: dict[str, _Entry], taken: Collection[str]) -> dict[str, str]:
    """The one-word names from the outputs' first block to their last. One that is printed more often is chatter."""
    blocks = [entry.block for entry in last.values()]
    counts = Counter(_folded(entry.name) for entry in entries)
    first, final, most = min(blocks), max(blocks), max(counts[_folded(name)] for name in last)
    return {
        entry.name: entry.printed
        for key, entry in {_folded(entry.name): entry for entry in entries}.items()
        if first <= entry.block <= final and counts[key] <= most and key not in taken
        if re.fullmatch(_WORD, entry.name)
    }


def _entries(text: str, wanted: Collection[str]) -> Iterator[_Entry]:
    known, sign = "|".join([*map(re.escape, wanted), _WORD]), r"\s*+(?::=|=>|[=:])\s*+"
    label = rf"(?P<name>{known}|{_WORDS}){sign}"
    opening = re.compile(_MARGIN + label, re.IGNORECASE)
    following = re.compile(rf"(?:{_GAP}|(?<=\d) (?=(?:{known}){sign})){label}", re.IGNORECASE)
    block = 0
    for index, line in enumerate(text.split("\n")):
        if not line.strip():
            continue
        match = opening.match(line)
        block, is_first = block + (match is None), True
        while match:
            name, start = match["name"], match.end()
            match = following.search(line, start)
            if is_first or name not in _PLACES or name in wanted:
                yield _Entry(name, line[start : match.start() if match else None].rstrip(" |"), block, index)
            is_first = False


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
