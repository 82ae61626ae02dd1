"""Random problems, each with a table as untidy as real ones are."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import torchsaea as ts

RHO = {"alu": 2.7, "brass": 8.5, "steel": 7.85}
VARIABLES = {
    "t": ts.Real(0, 1),
    "ribs": ts.Integer(1, 6),
    "alloy": ts.Choice({name: {"rho": rho} for name, rho in RHO.items()}),
    "temper": ts.Real(0, 1, when="alloy == 'steel'"),
}
OUTPUTS = ["first", "second", "third"]
PENALTY = 1e15
# Each from a smooth score between 0 and 1, and a standard normal error.
KINDS = {
    "smooth": lambda score, error: 10 * score - 3 + 0.3 * error,
    "rounded": lambda score, error: (1.05 + 5 * score + 0.2 * error).round(1).clip(min=0.1),
    "decades": lambda score, error: 10 ** (7 * score - 6 + 0.03 * error),
    "jump": lambda score, error: np.where(score > 0.65, 50 * score, 0.01 + 0.02 * score) * (1 + 0.02 * error),
    "count": lambda score, error: (12 * score + 0.5 * error).round().clip(min=0),
    "flag": lambda score, error: (score + 0.05 * error > 0.45).astype(float),
}


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame  # the variables, the outputs and a status; its index labels the rows
    kinds: dict
    objectives: dict
    least: float  # the limit is third >= least
    noisy: bool | list
    fail_if: bool
    discarded: list  # labels of rows
    candidates: pd.DataFrame | None
    rules: list

    @property
    def problem(self):
        return ts.Problem(
            None,
            variables=VARIABLES,
            derived={"mass": "alloy.rho * ribs", "sum": "second + third"},
            objectives=self.objectives,
            require=[f"third >= {self.least!r}", *self.rules],
            candidates=self.candidates,
            noisy=self.noisy,
            fail_if=[f"abs(first) >= {float(self.table['first'].abs().max())!r}"] if self.fail_if else None,
        )

    def result(self, path=None):
        with warnings.catch_warnings(action="ignore"), ts.Study(self.problem, "random", path=path) as study:
            assert study.add(self.table) == len(self.table)
            for label in self.discarded:
                study.discard(row=self.table.index.get_loc(label))
            return study.result()

    def shuffled(self, seed):
        return replace(self, table=self.table.sample(frac=1, random_state=seed))

    def scaled(self, name, factor):
        table = self.table.assign(**{name: self.table[name] * factor})
        return replace(self, table=table, least=self.least * factor if name == "third" else self.least)


def random_case(seed, noisy=False):
    rng = np.random.default_rng(seed)
    count = rng.integers(25, 50)
    table = pd.DataFrame(
        {
            "t": rng.permutation(np.linspace(0.001, 0.999, 500).round(3))[:count],
            "ribs": rng.integers(1, 7, count),
            "alloy": rng.choice(list(RHO), count),
            "temper": rng.random(count).round(3),
        }
    )
    table.loc[table.alloy != "steel", "temper"] = np.nan
    table.loc[0, "t"] = 1.3
    table = table.loc[np.r_[table.index, rng.integers(count, size=rng.choice([0, 12]))]].reset_index(drop=True)
    inputs = np.column_stack([table.t, table.ribs / 6, table.alloy.map(RHO) / 8.5, table.temper.fillna(0.5)])
    kinds = {"first": rng.choice(list(KINDS)[:4])} | {name: rng.choice(list(KINDS)) for name in OUTPUTS[1:]}
    for name, kind in kinds.items():
        score = inputs @ rng.normal(size=4) + np.sin(3 * table.t.to_numpy())
        table[name] = KINDS[kind]((score - score.min()) / np.ptp(score), rng.normal(size=len(table)))
    objectives = {name: rng.choice(["min", "max"]) for name in ["first", "second", "mass"][: rng.integers(1, 4)]}
    least = float(np.quantile(table.third, 0.3, method="nearest"))
    rows = rng.permutation(len(table))
    penalised = rows[: rng.choice([0, 1, 4])]
    table.loc[penalised, "first"] = PENALTY if objectives["first"] == "min" else -PENALTY
    table.loc[rows[4 : 4 + rng.choice([0, 3])], "third"] = np.nan
    table["status"] = "ok"
    table.loc[rows[7:9], OUTPUTS] = np.nan
    table.loc[rows[7:9], "status"] = "failed"
    if noisy and seed % 2:
        noisy = [name for name in OUTPUTS if kinds[name] != "flag"]
    discarded = rows[9 : 9 + rng.integers(3)].tolist()
    fail_if = bool(len(penalised) and rng.random() < 0.4)
    stock = table[~table.t.isin(table.t[:3])][list(VARIABLES)] if seed % 4 == 1 else None
    rules = ["count(t, temper) <= 1"] if seed % 4 == 2 else []
    return Case(table, kinds, objectives, least, noisy, fail_if, discarded, stock, rules)


def by_hand(case):
    """Each row's status, and the means of its design, worked out with pandas alone."""
    table = case.table.assign(mass=case.table.alloy.map(RHO) * case.table.ribs)
    status = pd.Series(None, table.index, object)

    def mark(rows, word):
        status[rows & status.isna()] = word

    mark(table.index.isin(case.discarded), "discarded")
    mark(table.status == "failed", "failed")
    mark(table["first"].abs() == PENALTY, "failed" if case.fail_if else "penalty")
    means = table[status.isna()].groupby("t")[[*OUTPUTS, "mass"]].transform("mean").reindex(table.index)
    mark(table.t > 1, "outside")
    if case.candidates is not None:
        mark(~table.t.isin(case.candidates.t), "outside")
    if case.rules:
        mark(table.temper > 0, "outside")
    mark(means.third.isna(), "incomplete")
    mark(means.third < case.least - 1e-13 * abs(case.least), "infeasible")
    F = pd.DataFrame({name: means[name] * (1 if way == "min" else -1) for name, way in case.objectives.items()})
    F = F.map(lambda value: float(f"{value:.12g}"))
    rivals = F[status.isna()].to_numpy()
    mark(np.array([((rivals <= f).all(1) & (rivals < f).any(1)).any() for f in F.to_numpy()]), "dominated")
    return status.fillna("front"), means
