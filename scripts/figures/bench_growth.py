"""How costs grow with stop rules, with revisions and with conditional variables, in CPU time.

It uses only the public interface, so it also runs on an earlier release. Each line ends with a ratio and its target.
"""

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np

import torchsaea as ts


def least_seconds(action: Callable[[], Any], repeats: int) -> float:
    """The least CPU time of several calls, which leaves out imports and most of the machine's noise."""
    times = []
    for _ in range(repeats):
        started = process_time()
        action()
        times.append(process_time() - started)
    return min(times)


def show(case: str, before: float, after: float, target: str) -> None:
    print(f"  {case:44}{before:8.3f} s{after:8.3f} s{after / before:7.1f} times ({target})", flush=True)


# Stop rules


def cheap_problem(n_obj: int, n_constr: int) -> ts.Problem:
    centres = np.linspace(0.2, 0.8, n_obj)

    def distances(x: np.ndarray) -> list[float]:
        objectives = [float(np.square(x - centre).sum()) for centre in centres]
        constraints = [float(x[index] - 0.7) for index in range(n_constr)]
        return objectives + constraints

    return ts.Problem(distances, [(0, 1)] * 5, n_obj, n_constr)


def stop_rules(given: argparse.Namespace) -> None:
    budget = given.evaluations
    print(f"{budget:,} cheap evaluations, without a stop rule and with one that is never met")
    # With this patience the rule is judged in earnest for most of the run. It may end the run early, so the time
    # without a rule is taken for as many evaluations as were made with it.
    rules: list[dict[str, Any]] = [{"stop_when": "f1 <= -1"}, {"patience": budget // 2}]
    for n_obj, n_constr in [(1, 0), (3, 0), (1, 2), (3, 2)]:
        run = partial(ts.minimize, cheap_problem(n_obj, n_constr), "random", seed=0)
        run(budget=20, patience=10)
        for rule in rules:
            started = process_time()
            spent = len(run(budget=budget, **rule).history.X)
            with_rule = process_time() - started
            without = least_seconds(partial(run, budget=spent), 1)
            case = f"{next(iter(rule))}, M = {n_obj}, {n_constr} constraints, n = {spent}"
            show(case, without, with_rule, "at most 2")


# Revisions


@dataclass
class Statement:
    """A problem of 20 conditional variables, as it stands after some revisions."""

    upper: float = 1.0
    threshold: float = 0.5
    options: list[str] = field(default_factory=lambda: [f"kind{index}" for index in range(14)])
    added: int = 0
    limited_outputs: int = 0
    # How often the unit of all 20 variables has been changed.
    unit_changes: int = 0

    def problem(self) -> ts.Problem:
        variables: dict[str, Any] = {"kind": ts.Choice(self.options), "load": ts.Real(0, 1), "parts": ts.Integer(1, 9)}
        conditions = [
            "kind == 'kind0' or kind == 'kind1' or kind == 'kind2'",
            f"load >= {self.threshold}",
            f"parts >= 3 and load <= {self.threshold + 0.3}",
            "kind != 'kind3'",
        ]
        unit, size = [("mm", 1), ("inch", 25.4), ("cm", 10)][self.unit_changes % 3]
        for index in range(20):
            variables[f"v{index}"] = ts.Real(0, self.upper / size, when=conditions[index % 4], unit=unit)
        for index in range(self.added):
            variables[f"added{index}"] = ts.Real(0, 1, when="parts >= 2")
        require = [f"`extra{index}` <= 100" for index in range(self.limited_outputs)]
        return ts.Problem(None, variables=variables, objectives=["cost", "mass"], require=require)

    def revise(self, sort: str) -> Any:
        """Change the statement, and return the argument `revise` that accepts the change."""
        if sort == "bounds":
            self.upper += 0.1
        elif sort == "conditions":
            self.threshold -= 0.02
        elif sort == "options":
            self.options = self.options[:-1]
        elif sort == "outputs":
            self.limited_outputs += 1
        elif sort == "units":
            self.unit_changes += 1
        else:
            self.added += 1
            return {f"added{self.added - 1}": 0.5}
        return True


REVISIONS = ["bounds", "variables", "options", "conditions", "outputs", "units"]


def status_seconds(folder: Path, repeats: int) -> float:
    """The CPU time of the command's own work, without starting Python and importing."""
    from torchsaea.cli import main as command_line

    def status() -> None:
        arguments = patch.object(sys, "argv", ["torchsaea", "status", str(folder)])
        with arguments, contextlib.redirect_stdout(io.StringIO()):
            try:
                command_line()
            except SystemExit as ending:
                if ending.code:
                    raise

    return least_seconds(status, repeats)


def status_loads_torch(folder: Path) -> bool:
    command = [sys.executable, "-X", "importtime", "-m", "torchsaea", "status", str(folder)]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return any(line.split("|")[-1].strip() == "torch" for line in imports.splitlines())


def revisions(given: argparse.Namespace) -> None:
    print(f"status on {given.rows:,} rows of 20 conditional variables, after one revision and after ten")
    with tempfile.TemporaryDirectory() as temporary:
        first = Path(temporary, "first")
        rng = np.random.default_rng(0)
        with ts.Study(Statement().problem(), "random", path=first, seed=0) as study:
            for trial in study.ask(given.rows):
                names = ["cost", "mass", *(f"extra{index}" for index in range(10))]
                study.tell(trial, dict(zip(names, rng.random(12), strict=True)))
        for sort in [*REVISIONS, "mixed"]:
            folder = Path(temporary, sort)
            folder.mkdir()
            (folder / "journal.jsonl").write_bytes((first / "journal.jsonl").read_bytes())
            statement = Statement()
            seconds = []
            for number in range(10):
                revise = statement.revise(REVISIONS[number % len(REVISIONS)] if sort == "mixed" else sort)
                with warnings.catch_warnings(action="ignore"):
                    ts.Study(statement.problem(), "random", path=folder, revise=revise).close()
                if number in (0, 9):
                    seconds.append(status_seconds(folder, given.repeats))
            show(sort, seconds[0], seconds[1], "at most 2")
        print(f"  status loads torch: {status_loads_torch(folder)}")


# Conditional variables


def wide(count: int) -> dict[str, Any]:
    """All depend on the same three variables."""
    variables: dict[str, Any] = {"kind": ts.Choice(list("abc")), "load": ts.Real(0, 1), "parts": ts.Integer(1, 9)}
    for index in range(count):
        share = index / count
        conditions = [
            f"kind == '{'abc'[index % 3]}'",
            f"load >= {share}",
            f"parts > {index % 8} and load <= {0.5 + share / 2}",
            f"kind != 'a' or load <= {share}",
        ]
        variables[f"v{index}"] = ts.Real(0, 1, when=conditions[index % 4])
    return variables


def switches(count: int) -> dict[str, Any]:
    """Each has a switch of its own."""
    variables: dict[str, Any] = {}
    for index in range(count):
        variables[f"on{index}"] = ts.Choice([False, True])
        variables[f"v{index}"] = ts.Real(0, 1, when=f"on{index}")
    return variables


def tree(count: int) -> dict[str, Any]:
    """Each choice has one child for each of two of its options."""
    variables: dict[str, Any] = {"load": ts.Real(0, 1), "v0": ts.Choice(list("abc"))}
    for index in range(1, count + 1):
        variables[f"v{index}"] = ts.Choice(list("abc"), when=f"v{(index - 1) // 2} == '{'ab'[index % 2]}'")
    return variables


def chain(kind: Callable[..., Any], condition: str, count: int) -> dict[str, Any]:
    """Each depends on the one before it, which `condition` calls {last}."""
    variables = {"load": ts.Real(0, 1), "v0": kind()}
    for index in range(1, count + 1):
        variables[f"v{index}"] = kind(when=condition.format(last=f"v{index - 1}"))
    return variables


SHAPES: dict[str, tuple[Callable[[int], dict[str, Any]], int, int]] = {
    "wide": (wide, 20, 200),
    "switches": (switches, 20, 200),
    "tree": (tree, 20, 200),
    "choice-chain": (partial(chain, partial(ts.Choice, ["go", "stop"]), "{last} == 'go'"), 50, 200),
    "integer-chain": (partial(chain, partial(ts.Integer, 0, 9), "{last} >= 5 or {last} == 0"), 50, 200),
    "real-chain": (partial(chain, partial(ts.Real, 0, 1), "{last} >= 0.5 and load <= 0.9"), 50, 200),
}


def asking(variables: dict[str, Any], algorithm: str, rows: int) -> tuple[float, float]:
    """CPU seconds from the variables to the first design, and for three designs once there are `rows` results."""
    started = process_time()
    study = ts.Study(ts.Problem(None, variables=variables, objectives=["f", "g"]), algorithm, seed=0)
    trials = study.ask()
    first = process_time() - started

    def tell(trials: list[ts.Trial]) -> None:
        for trial in trials:
            study.tell(trial, [np.square(trial.x - 0.2).mean(), np.square(trial.x - 0.8).mean()])

    tell(trials + study.ask(max(rows, study.algorithm.n_initial) - 1))
    started = process_time()
    for _ in range(3):
        tell(study.ask())
    return first, process_time() - started


def conditions(given: argparse.Namespace) -> None:
    print("ask with few conditional variables and with many: the first design, then three after the initial sample")
    for algorithm in given.algorithms:
        asking(wide(4), algorithm, 10)
        for name in given.shapes:
            make, few, many = SHAPES[name]
            small = asking(make(few), algorithm, 100)
            large = asking(make(many), algorithm, 100)
            target = f"linear is {many // few}"
            show(f"{algorithm}, {name}, {few} and {many}, first", small[0], large[0], target)
            show(f"{algorithm}, {name}, {few} and {many}, later", small[1], large[1], target)


PARTS = {"stop-rules": stop_rules, "revisions": revisions, "conditions": conditions}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--evaluations", type=int, default=2000, help="of a run with a stop rule")
    parser.add_argument("--rows", type=int, default=1000, help="of the run that is revised")
    parser.add_argument("--repeats", type=int, default=3, help="of each timing of status")
    parser.add_argument("--algorithms", nargs="+", default=["random", "asf-de", "auto"], help="that are asked")
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES), help="of the conditions")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in given.parts:
        PARTS[part](given)


if __name__ == "__main__":
    main()
