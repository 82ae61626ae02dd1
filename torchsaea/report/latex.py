"""Tables in LaTeX, sized for the page of a two-column journal. They also compile in one column."""

import math
import re
import unicodedata
from dataclasses import dataclass
from itertools import accumulate, pairwise

# In points. The widths are those of IEEE's journals, and the type is their \footnotesize.
COLUMN_WIDTH, PAGE_WIDTH = 252, 516
DIGIT_WIDTH, PADDING = 4.0, 6
# A table shrinks to no less than this share of its size. Beyond that, its columns are divided among floats.
SMALLEST_SCALE = 0.8
ROWS_A_PAGE = 48

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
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
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"\S{}",
    "×": r"$\times$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "°": r"$^\circ$",
    # TeX would curl these two, and would join the second with ! or ? into a Spanish mark.
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "–": "--",
    "…": r"\dots{}",
}
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))

Row = list[tuple[str, bool]]  # each cell's text, and whether it is bold


@dataclass(frozen=True)
class Sheet:
    """`groups` is as in `Table`. By default the first column names a row."""

    header: Row
    rows: list[Row]
    footer: list[Row]
    numeric: list[bool]
    groups: list[int]

    def width(self, columns: list[int]) -> float:
        rows = [self.header, *self.rows, *self.footer]
        return sum(PADDING + max(_width(row[column][0]) for row in rows) for column in columns)

    def blocks(self) -> list[list[int]]:
        """The columns in as few even blocks as fit the page. Each starts with those that name a row."""
        edges = accumulate(self.groups or [1] * len(self.header), initial=0)
        names, *groups = (list(range(*edge)) for edge in pairwise(edges))
        widths, room = list(map(self.width, groups)), PAGE_WIDTH / SMALLEST_SCALE - self.width(names)
        size = len(groups)
        while size > 1 and any(sum(widths[start : start + size]) > room for start in range(0, len(groups), size)):
            size -= 1
        if size == len(groups):
            return [list(range(len(self.header)))]
        size = math.ceil(len(groups) / math.ceil(len(groups) / size))
        starts = range(0, len(groups), size)
        return [names + [column for group in groups[start : start + size] for column in group] for start in starts]

    def tabular(self, columns: list[int], start: int) -> list[str]:
        def line(row: Row) -> str:
            texts = [(_latex(text), bold) for text, bold in map(row.__getitem__, columns)]
            return " & ".join(rf"\textbf{{{text}}}" if bold else text for text, bold in texts) + r" \\"

        is_last = start + ROWS_A_PAGE >= len(self.rows)
        return [
            rf"\begin{{tabular}}{{{''.join('r' if self.numeric[column] else 'l' for column in columns)}}}",
            r"\toprule",
            line(self.header),
            r"\midrule",
            *map(line, self.rows[start : start + ROWS_A_PAGE]),
            *([r"\midrule", *map(line, self.footer)] if self.footer and is_last else []),
            r"\bottomrule",
            r"\end{tabular}%",
        ]


def floats(sheet: Sheet, name: str, title: str, note: str) -> str:
    """The first float has the label tab:NAME, and the note beneath it. The others keep its number."""
    lines, blocks = [r"% Needs \usepackage{booktabs,graphicx}"], sheet.blocks()
    kind = "table*" if max(map(sheet.width, blocks)) * SMALLEST_SCALE > COLUMN_WIDTH else "table"
    for columns in blocks:
        for start in range(0, max(len(sheet.rows), 1), ROWS_A_PAGE):
            is_first = len(lines) == 1
            first = rf"\caption{{{_latex(title)}}}\label{{tab:{name}}}"
            lines += [
                rf"\begin{{{kind}}}[!tp]",
                r"\centering",
                first if is_first else rf"\addtocounter{{table}}{{-1}}\caption[]{{{_latex(title)}, continued}}",
                rf"\footnotesize\setlength{{\tabcolsep}}{{{PADDING // 2}pt}}",
                r"\sbox0{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                *sheet.tabular(columns, start),
                r"}}\usebox0",
                *([rf"\par\smallskip\parbox{{\wd0}}{{\scriptsize {_latex(note)}}}"] if note and is_first else []),
                rf"\end{{{kind}}}",
            ]
    return "\n".join(lines) + "\n"


def sentence_float(name: str, title: str, sentence: str) -> str:
    """A float with a sentence in place of a table, so that a paper's reference to tab:NAME still holds."""
    lines = [
        r"\begin{table}[!tp]",
        r"\centering",
        rf"\caption{{{_latex(title)}}}\label{{tab:{name}}}",
        rf"\footnotesize {_latex(sentence)}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _width(text: str) -> float:
    """Roughly, in Times."""
    shares = (0.6 if char in " .,-/()il" else 1.4 if char.isupper() or char in "+−≈" else 1 for char in text)
    return DIGIT_WIDTH * sum(shares)


def _latex(text: str) -> str:
    """`text` as LaTeX that prints it, whatever characters it has."""
    # The sign of a negative number is a minus, and not a hyphen.
    text = re.sub(r"(?<![^\s\[(])-(?=\d+\.\d)", "−", text)
    # TeX would join two hyphens, as in --redo, into a dash.
    pieces = re.split(r"(?<=-)(?=-)", text)
    escaped = "{}".join("".join(map(_latex_character, piece)) for piece in pieces)
    # The plus of an exponent stays as it is, like its minus.
    return re.sub(r"(?<=\de)\$\+\$(?=\d)", "+", escaped)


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
