"""Text is read exactly, or refused: seeded numbers in random formats, units and layouts, and damaged tables."""

import math
import random
import re
from fractions import Fraction

import pytest

import torchsaea as ts
from torchsaea.simulators.reading import table_rows

REFUSALS = (ts.InputError, ts.EvaluationError)
FORMATS = ["", ".17g", "g", ".6E", ".3e", "+.4f", ".0f", "14.6E", "12.5E", "9.3f", "D", "dropped E"]
# Each unit, in the first of its kind.
UNITS = [
    {"m": 1, "mm": Fraction(1, 1000), "km": 1000, "µm": Fraction(1, 10**6), "ft": Fraction(3048, 10**4)},
    {"kg": 1, "g": Fraction(1, 1000), "t": 1000, "mg": Fraction(1, 10**6)},
    {"Pa": 1, "MPa": 10**6, "mPa": Fraction(1, 1000), "N/mm2": 10**6, "bar": 10**5},
    {"s": 1, "ms": Fraction(1, 1000), "min": 60, "h": 3600},
    {"T": 1, "mT": Fraction(1, 1000)},
    {"m-1": 1, "cm-1": 100, "mm^-1": 1000},
]
TAKES = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
    "absmax": lambda values: max(map(abs, values)),
    "sum": sum,
    "mean": lambda values: sum(values) / len(values),
}


def written(rng, style):
    """A number's text, and what that says exactly."""
    value = rng.uniform(-10, 10) * 10.0 ** rng.choice([0, 0, 0, 2, -3, 5])
    if style == "dropped E":
        text = f"{value * 1e-120:.5E}"
        return text.replace("E", ""), Fraction(text)
    text = format(value, ".8E" if style == "D" else style)
    return text.replace("E", "D") if style == "D" else text, Fraction(text.strip())


def random_table(rng, separators=(" ", "  ", "\t", ",", ", ", ";", " | ", "")):
    """The lines of its header and of its rows, and its exact values."""
    width, separator, style = rng.randint(2, 5), rng.choice(separators), rng.choice(FORMATS)
    style = style if separator else rng.choice(["14.6E", "12.5E", "9.3f"])
    cells = [[written(rng, style) for _ in range(width)] for _ in range(rng.choice([1, 2, 5, 30]))]
    rows = [separator.join(text for text, _ in row) for row in cells]
    return separator, rows, [[value for _, value in row] for row in cells]


def test_a_number_with_a_unit_comes_back_exactly_or_is_refused(read):
    rng, refused = random.Random(0), 0
    for _ in range(400):
        kind = rng.choice(UNITS)
        printed, wanted = rng.choice(list(kind)), rng.choice(list(kind))
        text, value = written(rng, rng.choice(FORMATS))
        decimal = rng.choice("...,")
        text = text.replace(".", decimal) + rng.choice([" {}", "{}", " [{}]", " ({})", " {} at node 3"]).format(printed)
        entry = rng.choice([{}, {"pattern": r"y =\s*(\S+)"}, {"pattern": "y =(.*)"}]) | {"unit": wanted}
        try:
            found = read(f"Solving\ny = {text}\nDone\n", ["y"], decimal=decimal, y=entry)["y"]
        except REFUSALS:
            refused += 1
            continue
        exact = float(value * kind[printed] / kind[wanted])
        is_decimal = not {printed, wanted} & {"ft", "min", "h"}
        assert found == (exact if is_decimal else pytest.approx(exact, rel=1e-14, abs=0)), (text, entry)
    assert refused < 20


@pytest.mark.filterwarnings("ignore:z is not recorded")
def test_a_table_in_any_layout_comes_back_exactly_or_is_refused(read, small_pieces):
    rng, refused = random.Random(1), 0
    for _ in range(600):
        separator, rows, values = random_table(rng)
        column, take = rng.randrange(len(values[0])), rng.choice(list(TAKES))
        names, entry = list("abcde"[: len(values[0])]), {"column": column + 1, "take": take}
        printed, wanted = rng.choice([("", None), ("", "m"), (" [mm]", "m"), (" (km)", "m")])
        scale = {" [mm]": Fraction(1, 1000), " (km)": 1000}.get(printed, 1)
        above = [rng.choice(["", "# "]) + (separator or " ").join(name + printed for name in names)]
        above += rng.choice([[], [""], ["-" * 20]])
        entry |= rng.choice([{}, {"column": names[column]}]) | ({"unit": wanted} if wanted else {})
        below = rng.choice([[], [""], ["Job finished"], ["", "Time: 3 s"], ["=" * 9]])
        if rng.random() < 0.5:
            above = [*rng.choice([[], ["Mesh", "1 2 3", ""]]), "Results at 1.0", *rng.choice([[], [""]]), *above]
            below += rng.choice([[], ["", "Reactions", *rows[:1]]])
            entry["after"] = "Results"
        others = {"z": {"after": "Reactions", "column": 1}} if "Reactions" in below else {}
        is_comma = "," not in separator and rng.random() < 0.2
        rows = [row.replace(".", ",") for row in rows] if is_comma else rows
        end = rng.choice(["\n", "\r\n"])
        text = end.join([*above, *rows, *below]) + rng.choice([end, end, ""])
        try:
            found = read(text, ["y"], decimal="," if is_comma and rng.random() < 0.8 else ".", y=entry, **others)["y"]
        except REFUSALS:
            refused += 1
            continue
        chosen = [row[column] * scale for row in values]
        slack = 1e-15 * float(sum(map(abs, chosen))) if take in ("sum", "mean") or scale != 1 else 0
        assert abs(found - float(TAKES[take](chosen))) <= slack, (text, entry)
    assert refused < 90


def test_plain_numbers_come_back_exactly_or_are_refused(read):
    rng, refused = random.Random(2), 0
    for _ in range(400):
        names = ["mass", "cost", "sag"][: rng.randint(1, 3)]
        style, separator = rng.choice(FORMATS), rng.choice([" ", ",", ", ", ";", "\t", "\n"])
        cells = {name: written(rng, style) for name in names}
        has_header = separator != "\n" and rng.random() < 0.5
        order = rng.sample(names, len(names)) if has_header else names
        text = separator.join(cells[name][0] for name in order)
        text = text.replace(".", ",") if "," not in separator and rng.random() < 0.2 else text
        try:
            found = read("\n".join(["Solving", *[separator.join(order)] * has_header, text]), names)
        except REFUSALS:
            refused += 1
            continue
        assert found == {name: float(value) for name, (_, value) in cells.items()}, text
    assert refused < 80


def test_one_damaged_row_never_changes_a_sum_in_silence(read):
    rng = random.Random(3)
    for _ in range(600):
        separator, rows, values = random_table(rng, (" ", "\t", ",", ";"))
        place = rng.randrange(len(rows))
        cells = [cell for cell in rows[place].split(separator) if cell]
        spot = rng.randrange(len(cells))
        cells[spot : spot + 1] = rng.choice([[], ["NaN"], ["*******"], ["1.2.3"], ["4.5E"], ["7", "8"], ["failed"]])
        rows[place] = separator.join(cells)
        text = "\n".join([separator.join("abcde"[: len(values[0])]), *rows, ""])
        try:
            found = read(text, ["y"], y={"column": "b", "take": "sum"})["y"]
        except REFUSALS:
            continue
        assert found == pytest.approx(float(sum(row[1] for row in values)), rel=1e-9, abs=0), text


def test_any_text_gives_a_number_or_an_error_that_names_the_file(read):
    rng = random.Random(4)
    pieces = [*"\n\n\n\t ,;|\"'#-+.eED*()[]_=:0129ab\0\f\x85é²−", "nan", "1e999", "...", "Total", "error", "-3", "\r"]
    for _ in range(600):
        _, rows, _ = random_table(rng)
        text = list("\n".join(["Results", rng.choice(["a b", "a,b,c", "b [m]\ta", ""]), *rows[:5]]))
        for _ in range(rng.choice([1, 3, 20])):
            spot = rng.randrange(len(text) + 1)
            text[spot : spot + rng.choice([0, 1, 9])] = [rng.choice(pieces)]
        entry = rng.choice([{"column": 2}, {"column": "b"}, {"each": "a / b"}, {"column": "b", "where": "a > 0"}])
        entry |= {"take": rng.choice(list(TAKES))} | rng.choice([{}, {"after": "^Res"}, {"unit": "mm"}])
        try:
            found = read("".join(text), ["b"], b=entry if rng.random() < 0.8 else {})["b"]
        except REFUSALS as error:
            assert re.search(r"stdout\.txt|could not give", str(error))
        else:
            assert isinstance(found, float) and (math.isfinite(found) or "nan" in text or "1e999" in text)


def test_the_quick_way_through_rows_agrees_with_the_careful_one(read, monkeypatch):
    def outcome(text):
        try:
            return read(text, ["y"], y={"column": "b", "take": "sum"})
        except REFUSALS as error:
            return str(error)

    rng, texts = random.Random(5), []
    for _ in range(300):
        separator, rows, values = random_table(rng)
        label = rng.choice(["", "", "web_1", '"a web"']) if separator else ""
        rows = [separator.join(filter(None, [label, row])) for row in rows[:5]]
        spot = rng.randrange(len(rows[-1]))
        rows[-1] = rows[-1][:spot] + rng.choice(["", "", *"-_D. ,\t"]) + rows[-1][spot + rng.choice([0, 1]) :]
        texts.append(
            "\n".join([(separator or " ").join(["part"] * bool(label) + [*"abcde"[: len(values[0])]]), *rows, ""])
        )
    quick = list(map(outcome, texts))
    monkeypatch.setattr(table_rows, "quick_reader", lambda *arguments: lambda text: None)
    for text, found in zip(texts, quick, strict=True):
        careful = outcome(text)
        # A whole number that touches the one before it is read only where the number of columns leaves no doubt.
        assert found == careful or isinstance(careful, str), text
    assert sum(isinstance(found, dict) for found in quick) > 100
