"""Thirty picks from lists of real measurements: by auto, at random, and by BayBE's default.

    python scripts/figures/bench_lists.py DATA results.jsonl auto random
    other-venv/bin/python scripts/figures/bench_lists.py DATA results.jsonl baybe

docs/results/problems.md says where the files in the folder DATA come from. Runs that the results file has are not
repeated, and each call prints all that it has. BayBE opens with five random picks, and then picks one at a time.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PICKS = 30
CASES = ["freesolv", "crossed_barrel", "arylation", "arylation-descriptors", "dye_lasers"]


@dataclass
class Case:
    """`table` has a row for each design. `properties` has a table for each choice whose options are described."""

    table: pd.DataFrame
    variables: list[str]
    objectives: dict[str, str]
    properties: dict[str, pd.DataFrame] = field(default_factory=dict)

    def is_choice(self, name: str) -> bool:
        return not pd.api.types.is_numeric_dtype(self.table[name])

    def measured(self, designs: pd.DataFrame) -> pd.DataFrame:
        return designs[self.variables].merge(self.table, on=self.variables, validate="many_to_one")

    def score(self, picked: pd.DataFrame) -> float:
        """The best value; or the share of the whole list's hypervolume, from the worst value of each objective."""
        signs = [1 if way == "max" else -1 for way in self.objectives.values()]
        found, every = (rows[list(self.objectives)].to_numpy() * signs for rows in (picked, self.table))
        if len(signs) == 1:
            return float(found.max() * signs[0])
        return area(found - every.min(0)) / area(every - every.min(0))


def area(Y: np.ndarray) -> float:
    """That between the origin and points (n, 2) that are maximised."""
    widths, heights = Y[np.argsort(-Y[:, 0])].T
    return float(widths @ np.diff(np.maximum.accumulate(heights), prepend=0))


def load(name: str, data: Path) -> Case:
    if name == "freesolv":
        table = pd.read_csv(data / "freesolv.csv")[["smiles", "HF"]]
        features = pd.read_csv(data / "freesolv_features.csv").set_index(table.smiles)
        return Case(table, ["smiles"], {"HF": "max"}, {"smiles": features})
    if name == "crossed_barrel":
        variables = ["n", "theta", "r", "t"]
        table = pd.read_csv(data / "crossed_barrel.csv", dtype=float).groupby(variables, as_index=False).mean()
        return Case(table, variables, {"toughness": "max"})
    if name == "dye_lasers":
        table = pd.read_csv(data / "dye_lasers.csv")
        variables = list(table.columns[:3])
        return Case(
            table[[*variables, "peak_score"]].astype(dict.fromkeys(variables, str)), variables, {"peak_score": "max"}
        )
    variables = ["base", "ligand", "solvent", "concentration", "temperature"]
    table = pd.read_csv(data / "arylation.csv").drop(columns="new_index").astype({"temperature": float})
    described = variables[:3] if name == "arylation-descriptors" else []
    properties = {one: pd.read_csv(data / f"{one}_dft.csv", index_col=0).select_dtypes("number") for one in described}
    return Case(table, variables, {"yield": "max", "cost": "min"}, properties)


def by_auto(case: Case, seed: int) -> pd.DataFrame:
    import torchsaea as ts

    variables: dict[str, Any] = {
        name: ts.Choice(case.properties.get(name, sorted(set(case.table[name]))))
        if case.is_choice(name)
        else ts.Real(case.table[name].min(), case.table[name].max())
        for name in case.variables
    }
    problem = ts.Problem(
        lambda design: case.measured(pd.DataFrame([design])).iloc[0].to_dict(),
        variables=variables,
        objectives=case.objectives,
        candidates=case.table,
    )
    return ts.minimize(problem, budget=PICKS, seed=seed).to_dataframe()


def at_random(case: Case, seed: int) -> pd.DataFrame:
    return case.table.sample(PICKS, random_state=seed)


def by_baybe(case: Case, seed: int) -> pd.DataFrame:
    from baybe import Campaign, objectives, parameters, searchspace, targets
    from baybe.utils.random import set_random_seed

    def parameter(name: str) -> Any:
        if name in case.properties:
            table = case.properties[name]
            # It refuses options with equal properties, such as stereoisomers.
            table = table.add(1e-9 * table.groupby(list(table.columns)).cumcount(), axis=0)
            return parameters.CustomDiscreteParameter(name, table.loc[:, table.nunique() > 1])
        kind = parameters.CategoricalParameter if case.is_choice(name) else parameters.NumericalDiscreteParameter
        return kind(name, sorted(set(case.table[name])))

    set_random_seed(seed)
    space = searchspace.SearchSpace.from_dataframe(case.table[case.variables], list(map(parameter, case.variables)))
    aims = [targets.NumericalTarget(name, minimize=way == "min") for name, way in case.objectives.items()]
    campaign = Campaign(space, objectives.ParetoObjective(aims) if aims[1:] else aims[0].to_objective())
    for size in [5] + [1] * (PICKS - 5):
        campaign.add_measurements(case.measured(campaign.recommend(size)))
    return campaign.measurements


PICKERS: dict[str, Callable[[Case, int], pd.DataFrame]] = {"auto": by_auto, "random": at_random, "baybe": by_baybe}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("pickers", nargs="*")
    parser.add_argument("--cases", nargs="+", default=CASES, choices=CASES)
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 10], metavar=("FIRST", "END"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    given.results.touch()
    runs = [json.loads(line) for line in given.results.read_text().splitlines()]
    cases = {name: load(name, given.data) for name in given.cases}
    for seed in range(*given.seeds):
        for name, case in cases.items():
            for picker in given.pickers:
                run = {"case": name, "picker": picker, "seed": seed}
                if not any(run.items() <= done.items() for done in runs):
                    started = time.process_time()
                    score = case.score(PICKERS[picker](case, seed))
                    runs.append(run | {"score": score, "seconds": time.process_time() - started})
                    with given.results.open("a") as file:
                        print(json.dumps(runs[-1]), file=file)
    groups = pd.DataFrame(runs).groupby(["case", "picker"])
    print(groups.score.agg(["count", "mean", "sem", "median"]).join(groups.seconds.mean()).round(3))


if __name__ == "__main__":
    main()
