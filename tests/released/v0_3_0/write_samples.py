"""How samples/ was made. Only release 0.3.0 may write it: `python write_samples.py NEW_FOLDER`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import torchsaea as ts

GRID = {
    "algorithms": {"DE {n}": "moead-de:population={n}", "Random": "random"},
    "problems": ["dtlz2"],
    "n_obj": [2],
    "n_var": [4],
    "cases": [["botorch.test_functions.multi_objective:DiscBrake", 2, 4]],
    "reference": {"botorch.test_functions.multi_objective:DiscBrake": [8.0, 20.0]},
    "sweep": {"n": [6]},
    "external": ["other.csv"],
    "baseline": "Random",
    "budget": 12,
    "seeds": 2,
}
OTHER_TOOL = "algorithm,problem,M,D,run,igd\nOther,DTLZ2,2,4,0,0.25\nOther,DTLZ2,2,4,1,0.35\n"

BEAM_FILES = {
    "beam.toml": """name = "beam"
require = ["t * ribs <= 12", "stress <= 250"]

[variables]
t = { low = 1, high = 4, step = 0.05 }
ribs = { type = "integer", low = 1, high = 6 }

[objectives]
mass = "min"
tone = "max"

[simulator]
command = ["{{python}}", "-S", "beam.py", "{{ribs}}"]
templates = { "beam.inp" = "beam.template" }
fail_on = ["no convergence"]

[outputs]
stress = { file = "beam.dat", pattern = 'Peak stress is (\\S+)' }
tone = { unit = "Hz" }
mass = { formula = "volume * 0.008" }

[run]
algorithm = "random"
seed = 1
start = [{ t = 1.0, ribs = 1 }, { t = 3.0, ribs = 2 }]
""",
    "beam.template": "{{t:6.2f}}\n",
    "beam.py": """import sys

t = float(open("beam.inp").read())
ribs = int(sys.argv[1])
with open("beam.dat", "w") as report:
    print(f"Peak stress is {400 / t:.6E} MPa", file=report)
print(f"volume = {500 * t + 50 * ribs:.2f}")
print(f"tone = {t * ribs:.2f} kHz")
print(f"sag = {3 / t:.6f} mm")
print("no convergence" if t < 1.1 else "Finished")
""",
}


def write_beam(folder):
    for name, text in BEAM_FILES.items():
        (folder / name).write_text(text)
    return folder / "beam.toml"


def wing(p):
    strength = {"al": 1.0, "ti": 2.2, "steel": 1.6}[p["alloy"]] * p["t"] * p["ribs"] ** 0.5
    mass = {"al": 2.7, "ti": 4.5, "steel": 7.8}[p["alloy"]] * (p["t"] + 0.1 * p["ribs"]) * p.get("span", 1.0)
    return {"mass": mass, "range": 900 * strength**0.2, "stress": 500 / strength, "cost": 40 * mass}


def thin_titanium(design):
    return design["t"] - (2.5 if design["alloy"] == "ti" else 4)


def first_wing(fn=wing):
    variables = {"t": ts.Real(0.5, 3.0), "ribs": ts.Integer(1, 8), "alloy": ts.Choice(["al", "ti", "steel"])}
    require = ["t * ribs <= 15", "stress <= 250"]
    return ts.Problem(fn, variables=variables, objectives={"mass": "min", "range": "max"}, require=require, name="wing")


def revised_wing(fn=wing):
    """A narrower bound, an option less, a variable more, a rule that is a function, and a limit on a recorded value."""
    variables = {
        "t": ts.Real(0.8, 3.0),
        "ribs": ts.Integer(1, 8),
        "alloy": ts.Choice(["al", "ti"]),
        "span": ts.Real(0.8, 1.2),
    }
    require = ["t * ribs <= 15", thin_titanium, "stress <= 250", "cost <= 450"]
    return ts.Problem(fn, variables=variables, objectives={"mass": "min", "range": "max"}, require=require, name="wing")


def blend(p):
    noise = np.random.default_rng().normal(0, 0.5, 2)
    return {"yield": 60 + 0.3 * p["a"] - 0.002 * p["b"] ** 2 + noise[0], "haze": 8 + 0.1 * p["a"] + noise[1]}


def noisy_blend(fn=blend):
    variables = dict.fromkeys("abc", ts.Real(0, 100)) | {"grit": ts.Choice([100, 220, 470], ordered=True)}
    objectives = {"yield": "max", "haze": "min"}
    return ts.Problem(fn, variables=variables, objectives=objectives, require=["a + b + c == 100"], noisy=True)


def evaluate(study, count, fn):
    for _ in range(count):
        (trial,) = study.ask()
        study.tell(trial, fn(trial.params))


def write_changed(folder):
    """Untidy earlier data, a failure that is redone, amendments, a revision, an open trial and a queue."""
    designs = [(1.0, 4, "ti"), (0.6, 8, "ti"), (2.0, 2, "steel"), (2.8, 1, "ti"), (1.5, 3, "al"), (1.0, 4, "ti")]
    earlier = pd.DataFrame(designs, columns=["t", "ribs", "alloy"])
    earlier = earlier.join(pd.DataFrame([wing(design) for design in earlier.to_dict("records")]))
    earlier.loc[4, "range"] = np.nan
    with ts.Study(first_wing(), seed=3, budget=40, path=folder) as study:
        study.add(earlier)
        study.fail(study.ask()[0], "no licence")
        evaluate(study, 8, wing)
        study.redo_failed()
        evaluate(study, 3, wing)
        study.fail(study.ask()[0], "the mesh broke")
        study.amend(2, {"mass": 9.25})
        study.amend(3, None)
        study.amend(None, {"range": 1200.0}, row=2)
        study.enqueue([{"t": 1.0, "ribs": 5, "alloy": "steel"}, {"t": 1.0, "ribs": 6, "alloy": "steel"}])
        study.ask()
    with ts.Study(revised_wing(), path=folder, budget=40, revise={"span": 1.0}) as study:
        evaluate(study, 6, wing)
        study.ask()
        study.enqueue({"t": 2.25, "ribs": 3, "alloy": "al", "span": 0.9})
        note(folder, study.result(), study.pending)


def write_noisy(folder):
    with ts.Study(noisy_blend(), seed=1, path=folder) as study:
        study.enqueue([{"a": 50, "b": 20, "c": 30, "grit": 220}] * 2)
        evaluate(study, 16, blend)
        study.ask()
        note(folder, study.result(), study.pending)


def write_program(folder, scratch):
    command = ["run", write_beam(scratch), "--budget", "4", "--out", folder]
    subprocess.run([sys.executable, "-m", "torchsaea", *command], check=True)
    # A failure's message names its design's folder in full, which is particular to one machine.
    for file in (folder / "journal.jsonl", folder / "evaluations.csv"):
        file.write_bytes(file.read_bytes().replace(bytes(folder), b"runs/beam"))
    note(folder, ts.load(folder), [])


def note(folder, result, pending):
    """Keep what this release saw in the folder."""
    history = result.history
    seen = {name: getattr(history, name).tolist() for name in ("X", "F", "G", "ok", "inside", "feasible", "ids")}
    seen["outputs"] = {name: values.tolist() for name, values in history.outputs.items()}
    seen["errors"] = list(history.errors)
    seen["pending"] = [{"id": trial.id, "params": trial.params} for trial in pending]
    seen["front"] = None if result.problem.noisy else result.F.tolist()
    folder.with_suffix(".json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    import contextlib
    import tempfile

    assert ts.__version__ == "0.3.0"
    out = Path(sys.argv[1]).absolute()
    write_changed(out / "changed")
    write_noisy(out / "noisy")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_program(out / "program", Path(scratch))
        Path("other.csv").write_text(OTHER_TOOL)
        ts.experiments.run(GRID, out / "experiment", jobs=1)
    for leftover in [*out.glob("*/.lock"), *out.glob("*/.reserve")]:
        leftover.unlink()
