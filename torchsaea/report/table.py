"""A table, and its forms for the terminal, Markdown, LaTeX and CSV."""

import io
import math
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from torchsaea.design_tables.write import Columns, write_csv
from torchsaea.report import latex

MISSING = "–"


@dataclass(frozen=True)
class Cell:
    text: str
    value: float = math.nan  # what the cell sorts by, if it is a number
    bold: bool = False
    printed: str = ""  # how a paper would write it, if that differs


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
    # How many columns name a row, then the sizes of the groups of columns that a page break keeps together.
    groups: list[int] = field(default_factory=list)

    @classmethod
    def of_sentence(cls, name: str, title: str, sentence: str, data: Columns) -> "Table":
        """One sentence in the place of a table, which says why there is none."""
        return cls(name, title, header=[], rows=[], data=data, notes=[sentence])

    @property
    def is_sentence(self) -> bool:
        return not self.header

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to read: neither a row, nor a sentence in place of the rows."""
        return not self.rows and not self.is_sentence

    @property
    def numeric(self) -> list[bool]:
        """Which columns are aligned to the right."""
        return [any(not math.isnan(row[i].value) for row in self.rows) for i in range(len(self.header))]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.data, row, strict=True)) for row in zip(*self.data.values(), strict=True)]

    def show(self) -> None:
        print(self.terminal(), end="")

    def terminal(self) -> str:
        """In bold and dim if the output is a terminal. A wide table runs over the edge rather than losing digits."""
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name, numeric in zip(self.header, self.numeric, strict=True):
            table.add_column(Text(one_line(name)), justify="right" if numeric else "left")
        for row in [*self.rows, *([[]] if self.footer else []), *self.footer]:
            table.add_row(*(Text(_brief(cell.text), "bold" if cell.bold else "") for cell in row))
        console = Console(width=100_000)
        notes = textwrap.fill(one_line(" ".join(self.notes)), 100, break_on_hyphens=False)
        with console.capture() as printed:
            console.print(Text(one_line(self.title), "bold"))
            if self.is_sentence:
                console.print(Text(notes))
            else:
                console.print(table)
                if notes:
                    console.print(Text(notes, "dim"))
        return printed.get()

    def markdown(self) -> str:
        def line(cells: list[Cell]) -> str:
            texts = [f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text) for cell in cells]
            return f"| {' | '.join(texts)} |"

        rule = "|" + "".join("--:|" if numeric else ":--|" for numeric in self.numeric)
        lines = [line([*map(Cell, self.header)]), rule, *map(line, self.rows + self.footer)]
        body = "" if self.is_sentence else "\n".join(lines)
        parts = [f"**{_markdown(self.title)}**", body, _markdown(" ".join(self.notes))]
        return "\n\n".join(filter(None, parts)) + "\n"

    def latex(self) -> str:
        """Floats for one column of a journal, or for both. A long or wide table continues in further floats."""

        def texts(rows: list[list[Cell]]) -> list[list[tuple[str, bool]]]:
            return [[(_brief(cell.printed or cell.text), cell.bold) for cell in row] for row in rows]

        note = one_line(" ".join(self.notes))
        if self.is_sentence:
            return latex.sentence_float(self.name, one_line(self.title), note)
        header = [(_brief(name), False) for name in self.header]
        sheet = latex.Sheet(header, texts(self.rows), texts(self.footer), self.numeric, self.groups)
        return latex.floats(sheet, self.name, one_line(self.title), note)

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
