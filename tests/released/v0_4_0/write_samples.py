"""How samples/ was made. Only release 0.4.0 may write it: `python write_samples.py NEW_FOLDER`."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import torchsaea as ts

GRID = {
    "algorithms": {
        "ASF/DE": "asf-de:population=6,generations=2",
        "MCEA/D": "mcea-d:population=6",
        "NSGA-II": "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=6",
        "Optuna": "optuna.samplers:RandomSampler",
    },
    "problems": ["dtlz2"],
    "n_obj": [2],
    "n_var": [4],
    "baseline": "NSGA-II",
    "normalise": True,
    "budget": 30,
    "seeds": 2,
}

PLATE_FILES = {
    "plate.toml": """name = "plate"
require = ["sag <= 2"]
fail_if = ["sag >= 1e9"]

[variables]
t = { low = 1, high = 4, step = 0.25, unit = "mm" }
alloy = { options = { al = { rho = 2.7, E = 70 }, ti = { rho = 4.5, E = 110 } } }
edge = { options = ["plain", "ribbed"] }
rib = { low = 1, high = 3, step = 0.5, when = "edge == 'ribbed'" }

[derived]
area = "10 * t"
mass = "alloy.rho * area"
miss = "abs(sag - 1)"

[objectives]
mass = "min"
miss = "min"

[simulator]
steps = [
  { name = "mesh", command = ["{{python}}", "-S", "mesh.py", "{{area}}"], timeout = 60 },
  { name = "solve", command = ["{{python}}", "-S", "solve.py", "{{alloy.E}}"] },
]
record = false

[outputs]
sag = { unit = "mm" }

[run]
algorithm = "random"
seed = 1
start = [
  { t = 2.0, alloy = "al", edge = "plain" },
  { t = 1.0, alloy = "al", edge = "ribbed", rib = 2.0 },
  { t = 3.0, alloy = "ti", edge = "plain" },
]
""",
    "mesh.py": """import sys

with open("plate.mesh", "w") as mesh:
    mesh.write(sys.argv[1])
""",
    "solve.py": """import sys

area = float(open("plate.mesh").read())
print(f"sag = {0.21 * 10 / area / float(sys.argv[1]):.9f} m")
print("iterations = 12")
""",
}


def write_plate(folder):
    for name, text in PLATE_FILES.items():
        (folder / name).write_text(text)
    return folder / "plate.toml"


ALLOYS = {"al": {"E": 70, "rho": 2.7}, "ti": {"E": 114, "rho": 4.5}, "steel": {"E": 210, "rho": 7.85}}


def flight(p):
    drag = 0.3 if p["head"] == "sphere" else 0.1 + p["angle"] / 100
    return {"drag": drag + 0.01 * p["wall"], "sag": 200 / ALLOYS[p["alloy"]]["E"] / p["wall"]}


def nose(fn=flight, **more):
    """A condition, options with properties, a unit, and a derived value with and without an output."""
    variables = {
        "wall": ts.Real(1, 3, unit="mm"),
        "alloy": ts.Choice(ALLOYS),
        "head": ts.Choice(["cone", "sphere"]),
        "angle": ts.Real(5, 40, when="head == 'cone'"),
    }
    return ts.Problem(
        fn,
        variables=variables,
        derived={"mass": "alloy.rho * wall", "miss": "abs(drag - 0.2)"},
        objectives={"mass": "min", "miss": "min"},
        require=["mass <= 20", "sag <= 2"],
        fail_if=["drag >= 1e9"],
        name="nose",
        **more,
    )


STOCK = [
    {"wall": wall, "alloy": alloy, **shape}
    for wall in (1.0, 2.0)
    for alloy in ALLOYS
    for shape in ({"head": "sphere"}, {"head": "cone", "angle": 12.0})
]


def bowls(x):
    return [(x**2).sum(), ((x - 1) ** 2).sum()]


def two_bowls():
    return ts.Problem(bowls, [(0, 1)] * 3, n_obj=2)


def limited_bowls():
    """The same with a constraint, and a corner where the evaluation fails."""
    return ts.Problem(lambda x: None if x[2] > 0.85 else [*bowls(x), 0.4 - x[0]], [(0, 1)] * 3, n_obj=2, n_constr=1)


# The runs that stop in the middle of a search, by folder: the problem, the algorithm and the budget.
CHECKPOINTS = {
    "auto": (two_bowls, "auto", 9),
    "asf-de": (two_bowls, "asf-de:population=6,generations=2", 9),
    "mcea-d": (two_bowls, "mcea-d:population=6", 9),
    "constrained": (limited_bowls, "asf-de:population=8,generations=2", 11),
    "gp": (two_bowls, "aof-de:population=6,generations=2,surrogate=gp,surrogate.steps=3,surrogate.warm_steps=2", 9),
    "mlp": (two_bowls, "aof-de:population=6,generations=2,surrogate=mlp,surrogate.hidden=4,surrogate.steps=5", 9),
    "k-rvea": (two_bowls, "k-rvea:population=6,generations=2,infill=2,surrogate=gp,surrogate.steps=3", 9),
}

# What `FitsOnce` has seen in this process: its count of proposals, and its model's error on the training set.
WITNESSED = []


@dataclass
class FitsOnce(ts.algorithms.Algorithm):
    """Fits its model for the first proposal only. After that, only the checkpoint can give it a fitted model."""

    surrogate: str = "gp"

    def start(self):
        self.n_initial = 12
        self.proposals = 0
        self.model = self.make_model(self.surrogate)

    def propose(self, archive, n):
        X = archive.X[:12]
        F = archive.F[:12]
        if self.proposals == 0:
            self.fit(self.model, X, F)
        self.proposals += 1
        unexplained = (self.predict(self.model, X) - F).var() / F.var()
        WITNESSED.append((self.proposals, float(unexplained)))
        return self.rng.uniform(n, self.task.n_var)


OWN_MODELS = {"own-gp": "gp:steps=5", "own-mlp": "mlp:members=2,hidden=8,steps=100", "own-rbf": "rbf"}


def evaluate(study, count, fn):
    for _ in range(count):
        (trial,) = study.ask()
        study.tell(trial, fn(trial.params))


def write_nose(folder):
    """Earlier data, a result that `fail_if` bars, discarded rows, a held variable and an open trial."""
    earlier = [{"wall": 2.0, "alloy": "al", "head": "sphere"}, {"wall": 1.5, "alloy": "ti", "head": "cone", "angle": 9}]
    with ts.Study(nose(), seed=2, budget=40, path=folder) as study:
        study.add(earlier, [flight(design) for design in earlier])
        evaluate(study, 9, flight)
        study.tell(study.ask()[0], {"drag": 1e10, "sag": 1.0})
        study.discard(4)
        study.discard(row=0)
        (held,) = study.ask(fixed={"alloy": "ti"})
        study.tell(held, flight(held.params))
        study.ask()
        note(folder, study.result(), study.pending)


def write_stock(folder):
    with ts.Study(nose(candidates=STOCK), seed=1, path=folder) as study:
        evaluate(study, 9, flight)
        note(folder, study.result(), study.pending)


def write_program(folder, scratch):
    command = ["run", write_plate(scratch), "--budget", "3", "--out", folder]
    subprocess.run([sys.executable, "-m", "torchsaea", *command], check=True)
    note(folder, ts.load(folder), [])


def write_experiment(folder):
    ts.experiments.run(GRID, folder, jobs=1)
    experiment = ts.experiments.load(folder)
    for name in ("diagnostics", "curves"):
        getattr(experiment, name).to_csv(folder.with_name(f"{name}.csv"), index=False)


def note(folder, result, pending):
    """Keep what this release saw in the folder."""
    history = result.history
    seen = {name: getattr(history, name).tolist() for name in ("X", "F", "G", "ok", "inside", "feasible", "ids")}
    seen["outputs"] = {name: values.tolist() for name, values in history.outputs.items()}
    seen["status"] = list(map(str, history.status))
    seen["pending"] = [{"id": trial.id, "params": trial.params} for trial in pending]
    seen["front"] = result.F.tolist()
    folder.with_suffix(".json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    import contextlib
    import tempfile

    assert ts.__version__ == "0.4.0"
    out = Path(sys.argv[1]).absolute()
    write_nose(out / "nose")
    write_stock(out / "stock")
    for name, (problem, algorithm, budget) in CHECKPOINTS.items():
        note(out / name, ts.minimize(problem(), algorithm, budget=budget, seed=1, path=out / name), [])
    for name, surrogate in OWN_MODELS.items():
        note(out / name, ts.minimize(two_bowls(), FitsOnce(surrogate), budget=14, seed=1, path=out / name), [])
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_program(out / "program", Path(scratch))
        write_experiment(out / "experiment")
    for leftover in [*out.glob("*/.lock"), *out.glob("*/.reserve")]:
        leftover.unlink()
