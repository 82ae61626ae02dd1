"""A stored value keeps its meaning, through any order of import, export, amend, discard, revise and reread.

The oracle keeps every row in mm, g and K, with its own table of units. To try more seeds, set TORCHSAEA_SEEDS.
"""

import csv
import math
import os
import random
import shutil

import pytest

import torchsaea as ts

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="the solver is a shell script"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

# A value in the oracle's unit is factor * value + offset.
UNITS = {
    "t": {"mm": (1, 0), "cm": (10, 0), "inch": (25.4, 0)},
    "mass": {"g": (1, 0), "kg": (1000, 0), "lb": (453.59237, 0)},
    "temp": {"K": (1, 0), "degC": (1, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)},
}
HEAVIEST = 170.5
SOLVER = 'echo "mass = $((100 + 7 * $0)) g"; echo "mass = $((190 - 3 * $0)) g"; echo "temp = 2$0 degC"; echo salt = $0'
STEPS = 25


class Oracle:
    """A row is a dict. It lacks what was not measured, and has `given` if its score was typed in."""

    def __init__(self):
        self.units = {"t": "mm", "mass": "g", "temp": "degC"}
        self.scored_by = "temp"
        self.take = "first"
        self.is_conditional = True
        self.rows = []

    def shown(self, name, value, units=None):
        """From the oracle's unit to today's, or to those given."""
        quantity = name.removesuffix("_sem")
        if quantity not in UNITS:
            return value
        factor, offset = UNITS[quantity][(units or self.units)[quantity]]
        return (value - offset * (name == quantity)) / factor

    def printed(self, trial):
        mass = 100 + 7 * trial if self.take == "first" else 190 - 3 * trial
        return {"mass": mass, "temp": int(f"2{trial}") + 273.15, "salt": trial}

    def score(self, row):
        if self.scored_by not in row:
            return row.get("given", math.nan)
        return abs(row["temp"] - 299.9) if self.scored_by == "temp" else abs(row["salt"] - 4.3)

    def expected(self, row):
        cells = {name: self.shown(name, row.get(name, math.nan)) for name in ("t", "mass", "temp", "temp_sem", "salt")}
        is_active = row["head"] == "cone" or not self.is_conditional
        return cells | {"angle": row["angle"] if is_active else math.nan, "score": self.score(row)}

    def status(self, row):
        if row.get("discarded"):
            return "discarded"
        if math.isnan(self.score(row)) or "mass" not in row:
            return "incomplete"
        return "infeasible" if row["mass"] > HEAVIEST else "feasible"

    def problem(self, limit=None):
        kelvins = UNITS["temp"][self.units["temp"]][0]
        above = f"(temp - {self.shown('temp', 299.9)!r}) * {kelvins!r}"
        when = "head == 'cone'" if self.is_conditional else None
        return ts.Command(
            ["sh", "-c", SOLVER, "{{id}}"],
            variables={
                "t": ts.Real(self.shown("t", 1), self.shown("t", 50), unit=self.units["t"]),
                "head": ts.Choice(["cone", "ball"]),
                "angle": ts.Real(5, 40, when=when),
            },
            objectives=["mass", "score"],
            require=[limit or self.limit()],
            derived={
                "score": f"abs({above})" if self.scored_by == "temp" else "abs(salt - 4.3)",
                "both": f"salt + {above}",
            },
            outputs={"mass": {"unit": self.units["mass"], "take": self.take}, "temp": {"unit": self.units["temp"]}},
        )

    def limit(self):
        return f"mass <= {self.shown('mass', HEAVIEST)!r}"


class User:
    """Each step does the same to a run folder and to the oracle."""

    def __init__(self, folder, seed):
        self.rng = random.Random(seed)
        self.folder = folder
        self.run = folder / "run"
        self.oracle = Oracle()
        self.trials = 0
        # Each table that has been told or exported, with the units that a reader needs to know for it.
        self.tables = []

    def study(self, **settings):
        return ts.Study(self.oracle.problem(), "random", path=self.run, **settings)

    def journal(self):
        return (self.run / "journal.jsonl").read_bytes()

    def any_row(self):
        rows = [index for index, row in enumerate(self.oracle.rows) if not row.get("discarded")]
        return self.rng.choice(rows) if rows else None

    def new_units(self):
        return {name: self.rng.choice([unit, *UNITS[name]]) for name, unit in self.oracle.units.items()}

    def evaluate(self):
        oracle = self.oracle
        row = {"t": self.rng.uniform(2, 49), "head": "cone", "angle": self.rng.uniform(6, 39)}
        start = row | {"t": oracle.shown("t", row["t"])}
        ts.minimize(oracle.problem(), "random", budget=self.trials + 1, path=self.run, start=[start])
        oracle.rows.append(row | oracle.printed(self.trials) | {"trial": self.trials})
        self.trials += 1

    def bring_data(self):
        rng = self.rng
        oracle = self.oracle
        row = {"t": rng.uniform(2, 49), "head": rng.choice(["cone", "ball"]), "angle": rng.uniform(6, 39)}
        row |= {"mass": rng.uniform(90, 200), "temp": rng.uniform(280, 320), "salt": rng.uniform(0, 9)}
        row["temp_sem"] = rng.uniform(1, 2)
        if rng.random() < 0.4:
            del row[oracle.scored_by]
            row["given"] = rng.uniform(0, 9)
        units = self.new_units()
        has_units = units != oracle.units or rng.random() < 0.5
        cells = {name: oracle.shown(name, row[name], units) if name in row else "" for name in oracle.expected(row)}
        cells |= {"head": row["head"], "score": oracle.score(row)}
        path = self.folder / f"table-{len(self.tables)}.csv"
        with open(path, "w", newline="") as file:
            writer = csv.DictWriter(file, cells)
            writer.writeheader()
            writer.writerows([units, cells] if has_units else [cells])
        with self.study() as study:
            assert study.add(path) == 1
        oracle.rows.append(row)
        self.tables.append((path, None if has_units else units))

    def export(self):
        path = self.folder / f"table-{len(self.tables)}.csv"
        ts.load(self.run).to_dataframe().to_csv(path, index=False)
        blanks = any(row["head"] == "ball" for row in self.oracle.rows) and self.oracle.is_conditional
        self.tables.append((path, self.oracle.units | ({"has blanks": True} if blanks else {})))

    def tell_again(self):
        """It adds nothing. It may be refused only if it is in other units, or lacks an angle that is now needed."""
        if not self.tables:
            return
        path, units = self.rng.choice(self.tables)
        with self.study() as study:
            before = self.journal()
            try:
                study.add(path)
            except ts.InputError:
                is_current = units == self.oracle.units or (
                    self.oracle.is_conditional and units == self.oracle.units | {"has blanks": True}
                )
                assert units is not None and not is_current
        assert self.journal() == before

    def amend(self):
        if (index := self.any_row()) is None:
            return
        row = self.oracle.rows[index]
        name = self.rng.choice(["mass", "temp", "salt"])
        value = None if name != "mass" and name in row and self.rng.random() < 0.5 else self.rng.uniform(100, 300)
        with self.study() as study:
            study.amend(None, {name: value and self.oracle.shown(name, value)}, row=index)
        # A typed score goes with the inputs that it was last seen beside.
        if name == self.oracle.scored_by and name in row:
            row.pop("given", None)
        row.pop(name, None)
        row |= {"amended": True} | ({} if value is None else {name: value})

    def discard(self):
        if (index := self.any_row()) is not None:
            with self.study() as study:
                study.discard(row=index)
            self.oracle.rows[index]["discarded"] = True

    def lose_files(self):
        if (index := self.any_row()) is not None and "trial" in (row := self.oracle.rows[index]):
            shutil.rmtree(self.run / "designs" / f"{row.pop('trial'):05d}")

    def change_units(self):
        old_limit = self.oracle.limit()
        self.oracle.units = self.new_units()
        if old_limit != self.oracle.limit():
            before = self.journal()
            with pytest.raises(ts.InputError, match="is unchanged, but mass goes from"):
                ts.Study(self.oracle.problem(old_limit), "random", path=self.run, revise=True)
            assert self.journal() == before
        self.study(revise=True).close()

    def change_formula(self):
        oracle = self.oracle
        oracle.scored_by = "salt" if oracle.scored_by == "temp" else "temp"
        self.study(revise=True).close()
        for row in oracle.rows:
            if oracle.scored_by not in row:
                row.pop("given", None)

    def change_condition(self):
        self.oracle.is_conditional = not self.oracle.is_conditional
        self.study(revise=True).close()

    def reread(self):
        oracle = self.oracle
        oracle.take = self.rng.choice(["first", "last"])
        oracle.units = self.new_units()
        ts.minimize(oracle.problem(), "random", budget=self.trials, path=self.run, reread=True, revise=True)
        for row in oracle.rows:
            if "trial" in row and not row.get("amended") and not row.get("discarded"):
                row |= oracle.printed(row["trial"])

    def check(self):
        result = ts.load(self.run)
        assert result.problem.units == self.oracle.units
        table = result.to_dataframe().replace({"front": "feasible", "dominated": "feasible"})
        assert table.status.tolist() == [self.oracle.status(row) for row in self.oracle.rows]
        for cells, row in zip(table.to_dict("records"), self.oracle.rows, strict=True):
            expected = self.oracle.expected(row)
            found = {name: math.nan if cells.get(name) is None else cells[name] for name in expected}
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True)


WEIGHTS = {
    User.evaluate: 2,
    User.bring_data: 3,
    User.export: 1,
    User.tell_again: 3,
    User.amend: 2,
    User.discard: 0.5,
    User.lose_files: 0.5,
    User.change_units: 2,
    User.change_formula: 1,
    User.change_condition: 0.5,
    User.reread: 1,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("TORCHSAEA_SEEDS", 4))))
def test_a_run_agrees_with_the_oracle_after_every_step(seed, tmp_path):
    user = User(tmp_path, seed)
    for step in [User.evaluate, *user.rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS)]:
        # Pytest shows this if the test fails.
        print(step.__name__, user.oracle.units)
        step(user)
        user.check()
