"""Starting each algorithm on each case before any run, to find what it cannot take and where it would only sample."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.random_search import RandomSearch
from torchsaea.common.errors import InputError, listed, plural, warn
from torchsaea.experiments.peers import find_peer
from torchsaea.experiments.planning.runs import Case, Run, split_settings
from torchsaea.problems.problem import Problem
from torchsaea.study.study import Study


def initial_sample(started: Algorithm) -> int | None:
    """How many points an algorithm evaluates before it learns from any, or None if it never learns."""
    return None if isinstance(started, RandomSearch) else started.n_initial


def rehearse(runs: Iterable[Run], problems: Mapping[Case, Problem]) -> set[str]:
    """Refuse an algorithm that cannot take its case, and warn of one whose initial sample takes the whole budget.

    What an algorithm warns of as it starts, such as an option with no effect, is passed on once. Those messages are
    returned, since each of its runs will give them again.
    """
    # An algorithm sees no problem's name, so cases that differ in nothing else need one rehearsal.
    forms = {case: json.dumps(problem.describe() | {"name": None}) for case, problem in problems.items()}
    sizes: dict[tuple[Any, ...], int | None] = {}
    sampling: dict[str, list[tuple[Run, int]]] = {}
    labels_by_message: dict[str, list[str]] = {}
    for run in {(run.label, run.case): run for run in runs}.values():
        key = (run.algorithm, forms[run.case], run.budget, run.batch_size, run.reference)
        if key not in sizes:
            sizes[key], messages = _rehearsed(run, problems[run.case])
            for message in messages:
                labels_by_message.setdefault(message, []).append(run.label)
        size = sizes[key] or 0
        if size >= run.budget:
            sampling.setdefault(run.label, []).append((run, size))
    for message, labels in labels_by_message.items():
        warn(f"{listed(dict.fromkeys(labels))}: {message}")
    for label, ((run, size), *others) in sampling.items():
        more = f" and {plural(len(others), 'other case')}" if others else ""
        warn(
            f"{label} will only sample on {run.case}{more}: its initial sample of {size} points takes the whole "
            f"budget of {run.budget}. Raise the budget, or give it the option for a smaller initial sample."
        )
    return set(labels_by_message)


def _rehearsed(run: Run, problem: Problem) -> tuple[int | None, list[str]]:
    """The size of the run's initial sample, and the warnings for the user that its start gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            size = _start(run, problem)
        except InputError as error:
            raise InputError(f"{run.label} cannot take {run.case}: {error}") from None
    return size, [str(one.message) for one in caught if one.category is UserWarning]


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
        return initial_sample(Study(problem, algorithm, seed=run.seed, budget=run.budget).algorithm)
    except InputError:
        raise
    except Exception:  # a fault in the user's code is reported with its run, and stops no other
        return None
