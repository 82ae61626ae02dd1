"""How samples/ was made. Only release 0.2.0 may write it: `python write_samples.py NEW_FOLDER`."""

import json
import sys
from pathlib import Path

import torchsaea as ts


def wing(p):
    strength = {"al": 1.0, "ti": 2.2, "steel": 1.6}[p["alloy"]] * p["t"] * p["ribs"] ** 0.5
    mass = {"al": 2.7, "ti": 4.5, "steel": 7.8}[p["alloy"]] * (p["t"] + 0.1 * p["ribs"])
    return {"mass": mass, "range": 900 * strength**0.2, "stress": 2 / strength - 1}


def wing_problem(fn=wing):
    variables = {"t": ts.Real(0.5, 3.0, log=True), "ribs": ts.Integer(1, 8), "alloy": ts.Choice(["al", "ti", "steel"])}
    objectives = {"mass": "min", "range": "max"}
    return ts.Problem(fn, variables=variables, objectives=objectives, constraints=["stress"], name="wing")


# An experiment keeps other things of a problem with no known front, such as DiscBrake.
BRAKE = "botorch.test_functions.multi_objective:DiscBrake"
GRID = {
    "algorithms": ["asf-de:population=6", "random"],
    "problems": ["dtlz2"],
    "n_obj": [2],
    "n_var": [4],
    "cases": [[BRAKE, 2, 4]],
    "budget": 12,
    "seeds": 2,
}


def write_run(folder, algorithm):
    """Earlier data, a failure, a retry that succeeded, one that is still owed, and a trial with no answer."""
    with ts.Study(wing_problem(), algorithm, seed=3, budget=40, path=folder) as study:
        earlier = [{"t": 1.0, "ribs": 4, "alloy": "ti"}, {"t": 0.5, "ribs": 1, "alloy": "al"}]
        study.add(earlier, [wing(design) for design in earlier])
        study.fail(study.ask()[0], "the mesh broke")
        study.fail(study.ask()[0], "no licence", retry=True)
        while study.spent < 26:
            (trial,) = study.ask()
            study.tell(trial, wing(trial.params))
        study.fail(study.ask(2)[0], "no licence", retry=True)
        result = study.result()
        pending = [{"id": trial.id, "params": trial.params, "retries": trial.retries} for trial in study.pending]
        seen = {"spent": study.spent, "pending": pending, "front": result.F.tolist(), "errors": result.history.errors}
        seen |= {name: getattr(result.history, name).tolist() for name in ("X", "F", "G", "ok", "feasible", "ids")}
    (folder / ".lock").unlink(missing_ok=True)
    (folder / ".reserve").unlink(missing_ok=True)
    folder.with_suffix(".json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    assert ts.__version__ == "0.2.0"
    out = Path(sys.argv[1])
    write_run(out / "auto", "auto")
    write_run(out / "asf-de", "asf-de:population=8")
    ts.experiments.run(GRID, out / "experiment", jobs=1)
    (out / "experiment" / ".lock").unlink(missing_ok=True)
