"""The one rule for where a table ends: at the end of the file, or where another table is shown to start.

Its rows go on after an empty line or a repeat of its header. If a row of its shape follows any other text, and
nothing in that text shows another table, the row may belong to either. Then the design fails.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from pathlib import Path

from torchsaea.simulators.reading import logs
from torchsaea.simulators.reading.layouts import Layout, Line
from torchsaea.simulators.reading.patterns import Pattern
from torchsaea.simulators.reading.table_lines import RULE, places

_CONTINUED = re.compile(r"(?i)\bcont(?:inued|'?d|\.)")
_PAGE = re.compile(r"(?i)\f|\bpage\W*\d+")
_REMARK = re.compile(r"(?i)\W*(?:warning|caution|note|info)\b")
# The most lines between a match of `after` and its table. Any further, and it is likelier another's.
REACH = 50
# Titles that share this many words are worded alike. With fewer, a remark could pass for a title.
SHARED_WORDS = 3


@dataclass
class Landmarks:
    """What [outputs] says about a file's tables: the patterns for their titles, and the names of their columns."""

    path: Path
    afters: list[Pattern]
    columns: list[str]
    # The line that the `after` of the table in hand has matched.
    title: str = ""

    def is_like_title(self, text: str, is_set_off: bool) -> bool:
        """Whether a line is another table's title, since one program words its titles alike.

        It has this title's words with other numbers. Or it shares some, and `is_set_off` by an empty line.
        """
        if _without_page(self.title) in _without_page(text) or _CONTINUED.search(text) or _REMARK.match(text):
            return False
        words = set(re.findall(r"[^\W\d]+", text))
        own = set(re.findall(r"[^\W\d]+", self.title))
        # A new page's heading has some of the title's words, but none of its own.
        return bool(own) and (words == own or (is_set_off and len(words & own) >= SHARED_WORDS and not words < own))

    def show_another_table(self, layout: Layout, end: int, gap: Sequence[Line], row: Line) -> bool:
        """Whether the text between a table's last row, at the line `end`, and a `row` of its shape starts another."""
        above = {text.strip() for _, text in layout.above}
        repeated = {number for number, text in gap if text.strip() in above}
        matched = (found.last_line for pattern in self.afters for found in pattern.matches(self.path))
        if any(end < number < row[0] and number not in repeated for number in matched):
            return True
        other = replace(layout, line=row[0], text=row[1], above=list(gap), header_line=None, header=(), names_found=0)
        other.find_header([name for name in self.columns if not places(name, layout.header)])
        if not layout.header or other.header in ((), layout.header) or any(_CONTINUED.search(text) for _, text in gap):
            return False
        # A remark may have as many words as there are columns, so a header needs more to show that it is one.
        shares_a_name = any(one.name == own.name for one, own in zip(other.header, layout.header, strict=True))
        has_title_or_rule = layout.width > 1 and min(len(gap), len(layout.above)) > 1
        stands_alike = has_title_or_rule and _below_header(other) == _below_header(layout)
        is_set_off = gap[0][0] > end + 1 and not any(_REMARK.match(text) for _, text in gap)
        return other.names_found > 0 or (is_set_off and (shares_a_name or stands_alike))

    def show_a_later_page(self, layout: Layout, after: int) -> bool:
        """Whether the table below the title at the line `after` may be only the last page of a longer one.

        Programs repeat a title both on each page and for each iteration. In an iteration, the first column starts anew.
        """
        lines = list(takewhile(lambda line: line[0] < layout.line, logs.lines(self.path, max(1, after - REACH))))
        rows = [line for line in lines if line[0] < after and layout.fits(layout.cells(line[1]))]
        if not rows or not layout.width:
            return False
        if _CONTINUED.search(self.title):
            return True
        keys = [layout.cells(text)[0] for _, text in [*rows[-2:], (layout.line, layout.text)]]
        steps = [int(later) - int(one) for one, later in pairwise(keys) if one.isdecimal() and later.isdecimal()]
        is_new_page = any(_PAGE.search(text) for number, text in lines if number > rows[-1][0])
        counts_on = len(steps) == 2 and min(steps) > 0
        starts_anew = bool(steps) and steps[-1] <= 0
        if starts_anew or not (is_new_page or counts_on):
            return False
        earlier = takewhile(lambda line: line[0] < rows[-1][0], logs.lines(self.path))
        return _without_page(self.title) in (_without_page(text) for _, text in earlier)


def _without_page(text: str) -> str:
    return " ".join(_PAGE.sub("", text).split())


def _below_header(layout: Layout) -> list[tuple[int, bool]]:
    """For the header and each line of text below it: its distance from the first row, and whether it is a rule."""
    return [(layout.line - number, bool(RULE.fullmatch(text))) for number, text in layout.heading_lines]
