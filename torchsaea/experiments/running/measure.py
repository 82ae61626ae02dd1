"""One run of a grid, from its description to its record. This is all that a worker does."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module, metadata
from typing import Any

import numpy as np

from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.probes import Probes
from torchsaea.experiments import histories
from torchsaea.experiments.peers import find_peer
from torchsaea.experiments.peers.peer import Peer
from torchsaea.experiments.planning.initial_samples import initial_sample
from torchsaea.experiments.planning.named_problems import make_problem
from torchsaea.experiments.planning.runs import Run, split_settings
from torchsaea.experiments.running import diagnostics
from torchsaea.experiments.running.cpu_clock import CpuClock
from torchsaea.experiments.running.own_code import WORKER, Code
from torchsaea.experiments.running.probing import ProbeEvaluator
from torchsaea.experiments.scoring import progress, scores
from torchsaea.problems.problem import Problem
from torchsaea.results.result import Result
from torchsaea.simulators.functions import describe
from torchsaea.study import minimize
from torchsaea.study.study import Study
from torchsaea.version import __version__

MOST_WARNINGS = 10


def measure(run: Run, code_folder: str, code: Code | None = None) -> dict[str, Any]:
    """The record of `run` as plain data. If it raises, the record has an "error" and no scores."""
    record = run.describe() | {"versions": versions()}
    try:
        if code is not None:
            WORKER.use(code)
        with importing_from(code_folder), warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("ignore", "No model was used|Stopped after")
            record |= _scores(run)
        said = list(
            dict.fromkeys(str(one.message) for one in caught if not issubclass(one.category, DeprecationWarning))
        )
        return record | ({"warnings": said[:MOST_WARNINGS]} if said else {})
    except (Exception, SystemExit) as error:
        return record | {"error": describe(error)}


@contextmanager
def importing_from(folder: str) -> Iterator[None]:
    """Let import paths name the modules beside the experiment file."""
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


@cache
def versions() -> dict[str, str]:
    packages = ["torch", "numpy", "scipy", "scikit-learn", "gpytorch", "botorch", "moocore"]
    return {"torchsaea": __version__, "python": sys.version.split()[0]} | {
        name: metadata.version(name) for name in packages
    }


def _scores(run: Run) -> dict[str, Any]:
    # Surrogates load these on first use, which is not the first run's fault.
    for module in ("scipy.linalg", "sklearn.svm"):
        import_module(module)
    problem = make_problem(run.problem, run.n_obj, run.n_var)
    name = split_settings(run.algorithm)[0]
    peer = find_peer(name)
    result, clock, record = _run_peer(run, problem, peer) if peer else _run_ours(run, problem, make_algorithm(name))
    history = result.history
    repeats = diagnostics.near_repeats(problem.space.encode(history.X))
    violation = progress.violations(history)
    probes = np.array(record.pop("probes", []), dtype=float).reshape(-1, 2)
    totals = clock.running_totals()
    record |= {
        "front_size": len(result.front),
        "evaluate_seconds": float(np.nansum(history.seconds)),
        "near_repeats": int(repeats.sum()),
        "probe": run.probe,
        "signs": problem.signs.tolist(),
        "cpu_curve": [totals["cpu_seconds"][step - 1] for step in scores.checkpoints(len(history))],
        "history": histories.pack(result, **totals, near_repeats=repeats.cumsum(), violation=violation, probes=probes),
    }
    record = progress.merged(record, progress.feasibility(violation), progress.kendall(probes, len(history)))
    # With no front of the problem's own, the scores are taken when the results are read.
    if (front := problem.pareto_front()) is not None:
        record |= scores.against_front(result.history.minimised, front * problem.signs)
    return record


def _run_ours(run: Run, problem: Problem, algorithm: Any) -> tuple[Result, CpuClock, dict[str, Any]]:
    if run.reference:
        algorithm.reference = list(run.reference)
    probes = None
    if run.probe:
        own_copy = make_problem(run.problem, run.n_obj, run.n_var)
        probes = Probes(run.probe, ProbeEvaluator(own_copy, run.budget))
    clock = CpuClock(problem)
    study = Study(clock.problem, algorithm, seed=run.seed, budget=run.budget, device=run.device, dtype=run.dtype)
    meter = study.algorithm.meter
    meter.forecasts = []
    meter.probes = probes
    meter.reads_cpu_clock = True
    clock.meter = meter
    result = minimize.run(study, batch_size=run.batch_size)
    record: dict[str, Any] = clock.costs()
    record["probes"] = probes.records if probes else []
    history = result.history
    F = history.F * problem.signs
    outcomes = dict(zip(history.ids[history.ok].tolist(), F[history.ok], strict=True))
    record["initial_sample"] = initial_sample(study.algorithm)
    record["diagnostic"] = diagnostics.assess(meter.forecasts, outcomes)
    return result, clock, record


def _run_peer(run: Run, problem: Problem, peer: Peer) -> tuple[Result, CpuClock, dict[str, Any]]:
    clock = CpuClock(problem)
    evaluator = peer.run(clock.problem, run.budget, run.seed, run.batch_size)
    record: dict[str, Any] = clock.costs()
    record["initial_sample"] = peer.initial_sample(evaluator)
    record["diagnostic"] = None
    record["versions"] = versions() | {peer.library: metadata.version(peer.library)}
    return evaluator.result(), clock, record
