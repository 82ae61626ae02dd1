"""Law 5: text is read exactly, or refused. Random tables are written as people and spreadsheets would write them."""

import csv
import io
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

import torchsaea as ts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OPTIONS = ["none", "LiCl", "007", "7.0e", "Ω-3", "=A1", "a, b", 'say "x"', "1;2", "NA"]
VARIABLES = {
    "heat": ts.Real(-1e7, 1e7),
    "salt": ts.Choice(OPTIONS),
    "dose": ts.Real(-1e7, 1e7, when="salt != 'none'"),
}
PROBLEM = ts.Problem(None, variables=VARIABLES, objectives=["cost", "loss"])
# Each could be taken for a number or for a good result, and is not plainly one.
DOUBTFUL_CELLS = [
    "12%",
    "<0.5",
    "1.2.3",
    "3 kg",
    "1-2",
    "4 ± 1",
    "1/2",
    "10³",
    "0x10",
    "1_000",
    "~5",
    "(5)",
    "5*",
    "1e",
]
DOUBTFUL_STATUSES = ["ABANDONED", "failed - leak", "redo", "ok?", "running", "not ok", "1", "infeasible"]


@dataclass
class Writer:
    """One author's habits."""

    mark: str
    grouping: str
    minus: str
    separator: str
    encoding: str

    @staticmethod
    def drawn(rng):
        mark = str(rng.choice([".", ","]))
        grouping = str(rng.choice(["", "", " ", "'", "\u202f", ".,".replace(mark, "")]))
        separator = str(rng.choice([";", "\t"] if mark == "," else [",", ";", "\t", "|"]))
        return Writer(
            mark, grouping, str(rng.choice(["-", "−"])), separator, rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        )

    def spelt(self, cell):
        if not isinstance(cell, Decimal):
            return cell
        return f"{cell:,f}".translate({ord(","): self.grouping, ord("."): self.mark, ord("-"): self.minus})

    def save(self, rows, path):
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows([map(self.spelt, row) for row in rows])
        path.write_bytes(text.getvalue().encode(self.encoding))
        return path


def numbers(rng, count):
    """Often with three decimals or with none, which is what makes 1,234 doubtful."""
    places = int(rng.choice([0, 0, 1, 3, 3, 5]))
    return [
        Decimal(int(rng.integers(-(10**digits), 10**digits))).scaleb(-places) for digits in rng.integers(1, 7, count)
    ]


def table(rng):
    """Its columns, and the designs and results that they stand for."""
    count = int(rng.integers(1, 6))
    columns = {name: numbers(rng, count) for name in ("heat", "dose", "cost", "loss")}
    columns["salt"] = [str(one) for one in rng.choice(OPTIONS, count)]
    truth = [
        [float(heat), OPTIONS.index(salt), -1e7 if salt == "none" else float(dose), float(cost), float(loss)]
        for heat, dose, cost, loss, salt in zip(*columns.values(), strict=True)
    ]
    columns["dose"] = [
        "" if salt == "none" else dose for dose, salt in zip(columns["dose"], columns["salt"], strict=True)
    ]
    return columns, truth


def rows_of(rng, columns):
    names = [str(name) for name in rng.permutation(list(columns))]
    header = [rng.choice([name, name.upper(), f" {name} "]) for name in names]
    return [*[["Trials of May"], []][: rng.integers(3)], header, *zip(*(columns[name] for name in names), strict=True)]


def read(path):
    """What the run then holds, or None if the table is refused, which must name a row and change nothing."""
    study = ts.Study(PROBLEM, "random")
    try:
        study.add(path)
    except ts.InputError as error:
        assert str(error).startswith("Row ") and not len(study.result().history)
        return None
    history = study.result().history
    return np.hstack([history.X, history.F]).tolist()


def test_results_are_read_exactly_or_refused(tmp_path):
    refused = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        columns, truth = table(rng)
        found = read(Writer.drawn(rng).save(rows_of(rng, columns), tmp_path / "table.csv"))
        assert found in (None, truth), seed
        refused += found is None
    assert 0 < refused < 40


def test_candidates_and_properties_are_read_exactly_or_refused(tmp_path):
    refused = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        columns, truth = table(rng)
        writer = Writer.drawn(rng)
        stock = writer.save(rows_of(rng, columns), tmp_path / "stock.csv")
        listing = [["name", "cost"], *([f"part {row}", cost] for row, cost in enumerate(columns["cost"]))]
        try:
            listed = ts.Problem(None, variables=VARIABLES, n_obj=1, candidates=stock).candidates.X
            assert set(map(tuple, listed)) == {tuple(row[:3]) for row in truth}, seed
            parts = ts.Choice(writer.save(listing, tmp_path / "parts.csv"))
            assert parts.properties.numbers["cost"].tolist() == [row[3] for row in truth], seed
        except ts.InputError as error:
            assert " may be " in str(error), seed
            refused += 1
    assert 0 < refused < 45


def test_a_doubtful_cell_or_status_is_refused(tmp_path):
    for seed in range(120):
        rng = np.random.default_rng(seed)
        columns, _ = table(rng)
        columns["status"] = ["ok"] * len(columns["heat"])
        name = rng.choice(["heat", "cost", "loss", "status"])
        columns[name][-1] = rng.choice(DOUBTFUL_STATUSES if name == "status" else DOUBTFUL_CELLS)
        assert read(Writer.drawn(rng).save(rows_of(rng, columns), tmp_path / "table.csv")) is None, seed


def test_a_workbook_is_read_as_it_is_shown_or_refused(tmp_path):
    for seed in range(32):
        rng = np.random.default_rng(seed)
        columns, truth = table(rng)
        book = openpyxl.Workbook()
        sheet = book.active
        for row in [list(columns), *zip(*columns.values(), strict=True), [1, None, 2, 3, "none"], [4, None, 5, 6]]:
            sheet.append([float(cell) if isinstance(cell, Decimal) else cell for cell in row])
        for cell in sheet["E"]:
            cell.data_type = "s"
        last = sheet.max_row
        sheet.merge_cells(f"E{last - 1}:E{last}")
        formatting = seed % 4
        cell = sheet[f"{rng.choice(list('ACD'))}{last}"]
        if formatting == 1:
            cell.number_format = "0%"
        elif formatting == 2:
            cell.font = openpyxl.styles.Font(strike=True)
        elif formatting == 3:
            sheet.merge_cells(f"C{last - 1}:C{last}")
        book.save(tmp_path / "table.xlsx")
        shown = [*truth, [1, 0, -1e7, 2, 3], [4, 0, -1e7, 5, 6]]
        assert read(tmp_path / "table.xlsx") == (None if formatting else shown), seed
