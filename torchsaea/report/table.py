"""A table, and its forms for the terminal, Markdown, LaTeX and CSV."""

import io
import math
import re
import textwrap
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from torchsaea.tables.write import Columns, write_csv

MISSING = "–"
LATEX_ROWS_A_PAGE = 36

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these two would be read as arguments of the line break.
    "[": "{[}",
    "*": "{*}",
    "+": "$+$",
    "−": "$-$",
    "≈": r"$\approx$",
    "†": r"\dag{}",
    "–": "--",
    "…": r"\dots{}",
}
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


@dataclass(frozen=True)
class Cell:
    text: str
    value: float = math.nan  # what the cell sorts by, if it is a number
    bold: bool = False


@dataclass(frozen=True)
class Table:
    """`rows` and `footer` are for people to read. `data` is the same as plain values, with every digit."""

    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    data: Columns
    footer: list[list[Cell]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[bool]:
        """Which columns are aligned to the right."""
        return [any(not math.isnan(row[i].value) for row in self.rows) for i in range(len(self.header))]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.data, row, strict=True)) for row in zip(*self.data.values(), strict=True)]

    def show(self) -> None:
        """Print to the terminal. A wide table runs over the edge rather than losing digits."""
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name, numeric in zip(self.header, self.numeric, strict=True):
            table.add_column(Text(one_line(name)), justify="right" if numeric else "left")
        for row in [*self.rows, *([[]] if self.footer else []), *self.footer]:
            table.add_row(*(Text(_brief(cell.text), "bold" if cell.bold else "") for cell in row))
        console = Console(width=100_000)
        console.print(Text(one_line(self.title), "bold"), table)
        if self.notes:
            console.print(Text(textwrap.fill(one_line(" ".join(self.notes)), 100, break_on_hyphens=False), "dim"))

    def markdown(self) -> str:
        def line(cells: list[Cell]) -> str:
            texts = [f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text) for cell in cells]
            return f"| {' | '.join(texts)} |"

        rule = "|" + "".join("--:|" if numeric else ":--|" for numeric in self.numeric)
        lines = [line([*map(Cell, self.header)]), rule, *map(line, self.rows + self.footer)]
        parts = [f"**{_markdown(self.title)}**", "\n".join(lines), _markdown(" ".join(self.notes))]
        return "\n\n".join(filter(None, parts)) + "\n"

    def latex(self) -> str:
        """Floats that shrink to the width of the line. A long table continues in further floats."""

        def line(cells: list[Cell]) -> str:
            texts = [(_latex(_brief(cell.text)), cell.bold) for cell in cells]
            return " & ".join(rf"\textbf{{{text}}}" if bold else text for text, bold in texts) + r" \\"

        lines = [r"% Needs \usepackage{booktabs,graphicx}"]
        starts = range(0, max(len(self.rows), 1), LATEX_ROWS_A_PAGE)
        for start in starts:
            caption = f"{self.title}, continued." if start else " ".join([f"{self.title}.", *self.notes])
            lines += [
                r"\begin{table}[htbp]",
                r"\centering",
                rf"\caption{{{_latex(caption)}}}",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{''.join('r' if numeric else 'l' for numeric in self.numeric)}}}",
                r"\toprule",
                line([*map(Cell, self.header)]),
                r"\midrule",
                *map(line, self.rows[start : start + LATEX_ROWS_A_PAGE]),
                *([r"\midrule", *map(line, self.footer)] if self.footer and start == starts[-1] else []),
                r"\bottomrule",
                r"\end{tabular}}",
                r"\end{table}",
            ]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        write_csv(self.data, buffer := io.StringIO())
        return buffer.getvalue()

    def write(self, folder: Path) -> None:
        (folder / f"{self.name}.md").write_text(self.markdown(), encoding="utf-8")
        (folder / f"{self.name}.tex").write_text(self.latex(), encoding="utf-8")
        write_csv(self.data, folder / f"{self.name}.csv")


def number(value: float, form: str = ".4g", bold: bool = False) -> Cell:
    return Cell(MISSING) if math.isnan(value) else Cell(format(value, form), float(value), bold)


def one_line(text: str) -> str:
    """`text` without line breaks and control characters."""
    return "".join(char if char.isprintable() else " " for char in text)


def _brief(text: str) -> str:
    """A cell for a table that cannot wrap it."""
    return one_line(text if len(text) <= 160 else f"{text[:160]}…")


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", one_line(text))


def _latex(text: str) -> str:
    # The plus of an exponent stays as it is, like its minus.
    return re.sub(r"(?<=\de)\$\+\$(?=\d)", "+", "".join(map(_latex_character, one_line(text))))


def _latex_character(char: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so the output is all ASCII."""
    if char in _LATEX or char.isascii():
        return _LATEX.get(char, char)
    base, *accents = list(unicodedata.normalize("NFKD", char))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[accents[0]]}{{{base}}}"
    if base in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
        letter = unicodedata.name(base).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{letter.title() if base.isupper() else letter.lower()}$"
    return f"U+{ord(char):04X}"
