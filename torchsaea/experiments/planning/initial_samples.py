"""Starting each algorithm on each case before any run, to find what it cannot take and where it would only sample."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.random_search import RandomSearch
from torchsaea.common.errors import InputError, plural, warn
from torchsaea.experiments.peers import find_peer
from torchsaea.experiments.planning.runs import Case, Run, split_settings
from torchsaea.problems.problem import Problem
from torchsaea.study.study import Study


def initial_sample(started: Algorithm) -> int | None:
    """How many points an algorithm evaluates before it learns from any, or None if it never learns."""
    return None if isinstance(started, RandomSearch) else started.n_initial


def rehearse(runs: Iterable[Run], problems: Mapping[Case, Problem]) -> None:
    """Refuse an algorithm that cannot take its case, and warn of one whose initial sample takes the whole budget."""
    # An algorithm sees no problem's name, so cases that differ in nothing else need one rehearsal.
    forms = {case: json.dumps(problem.describe() | {"name": None}) for case, problem in problems.items()}
    sizes: dict[tuple[Any, ...], int | None] = {}
    sampling: dict[str, list[tuple[Run, int]]] = {}
    for run in {(run.label, run.case): run for run in runs}.values():
        key = (run.algorithm, forms[run.case], run.budget, run.batch_size, run.reference)
        if key not in sizes:
            try:
                sizes[key] = _start(run, problems[run.case])
            except InputError as error:
                raise InputError(f"{run.label} cannot take {run.case}: {error}") from None
        if (size := sizes[key] or 0) >= run.budget:
            sampling.setdefault(run.label, []).append((run, size))
    for label, ((run, size), *others) in sampling.items():
        more = f" and {plural(len(others), 'other case')}" if others else ""
        warn(
            f"{label} will only sample on {run.case}{more}: its initial sample of {size} points takes the whole "
            f"budget of {run.budget}. Raise the budget, or give it the option for a smaller initial sample."
        )


def _start(run: Run, problem: Problem) -> int | None:
    name = split_settings(run.algorithm)[0]
    if peer := find_peer(name):
        if run.device != "cpu" or run.dtype != "float64":
            raise InputError("device and dtype do not reach other libraries. Give them to our algorithms as options.")
        return peer.rehearse(problem, run.budget, run.batch_size)
    algorithm: Any = make_algorithm(name)
    if run.reference:
        algorithm.reference = list(run.reference)
    try:
        with warnings.catch_warnings(action="ignore"):
            return initial_sample(Study(problem, algorithm, seed=run.seed, budget=run.budget).algorithm)
    except InputError:
        raise
    except Exception:  # a fault in the user's code is reported with its run, and stops no other
        return None
