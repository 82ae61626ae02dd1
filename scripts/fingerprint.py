"""A digest of each algorithm's seeded histories, to show whether a change to the code changes any run.

It uses only the public interface, so it runs on any release. Run it on two trees on one machine, and compare:

    PYTHONPATH=../old python scripts/fingerprint.py > old.txt
    PYTHONPATH=. python scripts/fingerprint.py | diff old.txt -
"""

import argparse
import hashlib
import warnings
from typing import Any

import torchsaea as ts

BAYESIAN = "initial=12,restarts=1,raw_samples=16,mc_samples=8,iterations=3"
# Small settings, so that a short run gets well past the first design.
QUICK = {
    **dict.fromkeys(["auto", "random"], ""),
    **dict.fromkeys(["qparego", "qnehvi"], BAYESIAN),
    **dict.fromkeys(["k-rvea", "moead-ego"], "population=12,generations=2,surrogate.rounds=1"),
    **dict.fromkeys(["hee-moea", "adsapso", "samao"], "population=12,generations=2"),
    "parego": "population=12,candidates=60,surrogate.rounds=1",
    "csea": "population=12,generations=3,surrogate.steps=20",
    "edn-armoea": "population=12,generations=3,surrogate.steps=5",
}
PRESETS = ["asf-de", "aof-de", "sfa-de", "mcea-d", "moead", "moead-de"]
VARIANTS = {
    "asf-de": "mutation=rand/1 origin=lhs training=all scalarizing=pbi scalarizing=augmented normalize=true h1=5 "
    "search=screen search=sbx search=gradient delta=0.7,n_r=2 surrogate=svr",
    "aof-de": "training=subproblem normalize=true",
    "mcea-d": "surrogate=rbf search=de",
}


def bracket(design: dict[str, Any]) -> dict[str, float]:
    """Mixed variables, a constraint, a maximised objective and a failing region."""
    if design["t"] > 2.7:
        raise RuntimeError("mesh error")
    section = design["t"] * design["ribs"]
    return {"mass": section * {"al": 1, "steel": 3}[design["alloy"]], "life": section**0.5, "stress": 2 - section}


def digest(problem: Any, spec: str, budget: int, batch_size: int) -> str:
    history = ts.minimize(problem, spec, budget=budget, batch_size=batch_size, seed=1).history
    return hashlib.sha256(history.X.tobytes()).hexdigest()[:10]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=ts.algorithm_names())
    warnings.simplefilter("ignore")
    variables: Any = {"t": ts.Real(0.5, 3), "ribs": ts.Integer(1, 8), "alloy": ts.Choice(["al", "steel"])}
    mixed = ts.Problem(bracket, variables=variables, objectives={"mass": "min", "life": "max"}, constraints=["stress"])
    plain = ts.get_problem("maf1", 3, 10)
    print("algorithm: one at a time, in fives, on the mixed problem")
    for name in parser.parse_args().algorithms:
        runs = [(QUICK.get(name, "population=12"), 17 if QUICK.get(name) == BAYESIAN else 36)]
        runs += [("population=100", 200)] * (name in PRESETS)
        runs += [(f"population=30,generations=4,{option}", 70) for option in VARIANTS.get(name, "").split()]
        for options, budget in runs:
            spec = f"{name}:{options}".rstrip(":")
            cases = [(plain, budget, 1), (plain, budget, 5), (mixed, min(budget, 110), 1)]
            print(spec, *(digest(problem, spec, *sizes) for problem, *sizes in cases), flush=True)


if __name__ == "__main__":
    main()
