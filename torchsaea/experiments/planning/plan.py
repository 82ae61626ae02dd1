"""Checking a grid against the code that it names, so that a slip costs no run."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.algorithms.names import make_algorithm
from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown, warn
from torchsaea.experiments.peers import find_peer
from torchsaea.experiments.planning.choices import Choice, Exhibit
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.initial_samples import rehearse
from torchsaea.experiments.planning.named_problems import is_built_in, make_source
from torchsaea.experiments.planning.pymoo_fronts import pymoo_front
from torchsaea.experiments.planning.runs import Case, Run, split_settings
from torchsaea.experiments.scoring import scores
from torchsaea.experiments.scoring.external import read_external
from torchsaea.experiments.store import Record, Store
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.problem import Problem
from torchsaea.study import devices


class Plan:
    """The `runs` that one call is to have, and the `store` of the whole grid. Nothing is written until `save`."""

    def __init__(
        self, folder: Path, grid: Grid, code_folder: Path, choice: Choice, exhibits: Collection[Exhibit], is_local: bool
    ) -> None:
        grid = _with_seeds(grid, choice.seeds)
        sources = _sources(grid)
        self._problems = {case: as_problem(source) for case, source in sources.items()}
        self.store = Store(folder, grid, list(sources), _aimed(grid, sources, is_local))
        if len(sources) * len(grid.labels()) * len(grid.seed_list()) > limits.RUNS:
            raise InputError(f"The grid has more than the limit of {limits.RUNS:,} runs.")
        for case in sources:  # these raise if the file has no value for the case's M
            grid.budget_of(case.n_obj), grid.reference_of(case)
        paths = [code_folder / Path(name).expanduser() for name in grid.external]
        self.store.external = read_external(paths, grid, self._problems)
        self._check_names(choice)
        self.runs = [run for run in self._chosen(choice) if not exhibits or any(_needs(one, run) for one in exhibits)]
        if exhibits:
            seeds = grid.seed_list(max(one.seeds or limits.RUNS for one in exhibits))
            self.runs = [run for run in self.runs if run.seed in seeds]
        if exhibits and not self.runs:
            raise InputError("The chosen algorithms and cases are in none of the tables and figures to make.")
        rehearse(self.runs, self._problems)
        self._fronts = {case: self._new_front(case, source) for case, source in sources.items()}
        for record in self.store.external:
            self._settle(record)

    def save(self) -> None:
        for case, front in self._fronts.items():
            if front is not None:
                self.store.save_front(case, front)
        self.store.save_grid()

    def _check_names(self, choice: Choice) -> None:
        grid, labels = self.store.grid, self.store.labels
        if grid.baseline not in labels:
            raise unknown("baseline", grid.baseline, labels)
        choice.check(labels, self.store.cases)
        for name, exhibit in grid.make.items():
            try:
                exhibit.check(labels, self.store.cases)
            except InputError as error:
                raise InputError(f"In [make.{name}]: {error}") from None

    def _chosen(self, choice: Choice) -> list[Run]:
        seeds = set(self.store.grid.seed_list(choice.seeds))
        runs = self.store.runs(*filter(choice.has_case, self.store.cases))
        return [run for run in runs if choice.has_algorithm(run.label) and run.seed in seeds]

    def _new_front(self, case: Case, source: Any) -> np.ndarray | None:
        """The front to keep in the folder. pymoo samples some at random, so its first stays."""
        if is_built_in(case.problem):
            return None
        front = self._problems[case].pareto_front()
        return pymoo_front(source) if front is None and not self.store.front_path(case).exists() else front

    def _settle(self, record: Record) -> None:
        """Score another tool's points as our runs score theirs, or make sure that its figures can stand by ours."""
        case = Case(*(record[key] for key in Case._fields))
        problem, where = self._problems[case], f"{record['source']} gives"
        if (F := self.store.objectives(record)) is not None:
            if (front := problem.pareto_front()) is not None:
                record |= scores.against_front(F, front * problem.signs)
                del record["curve"]
        elif self.store.grid.normalise and {"igd", "igd_plus"} & record.keys():
            raise InputError(f"{where} indicators that cannot be normalised. Give the points as f1, f2 and so on.")
        elif self._fronts[case] is None and not is_built_in(case.problem) and self.store.front(case) is None:
            if {"igd", "igd_plus"} & record.keys() or not self.store.grid.reference_of(case):
                raise InputError(
                    f"{where} indicators of {case.problem}, whose front is unknown here. Give the points as f1, f2 "
                    "and so on, or only the hypervolume below a point that the grid has as its reference."
                )
        elif "hv" in record:
            warn(f"{where} hypervolumes, which tools scale differently. Columns f1, f2, ... would be scored as ours.")


def _with_seeds(grid: Grid, count: int | None) -> Grid:
    if count is None or count <= len(grid.seed_list()):
        return grid
    if not isinstance(grid.seeds, int):
        raise InputError(f"The grid lists only {len(grid.seed_list())} seeds, not {count}.")
    return grid.model_copy(update={"seeds": count})


def _sources(grid: Grid) -> dict[Case, Any]:
    """The grid's cases with their true sizes, and each one's problem as its library has it."""
    sources = {}
    for spec, n_obj, n_var in grid.wanted_cases():
        try:
            problem: Problem = as_problem(source := make_source(spec, n_obj, n_var))
        except InputError as error:
            raise InputError(f"{spec}: {error}") from None
        sources[Case(spec, problem.n_obj, problem.n_var)] = source
    return sources


def _aimed(grid: Grid, cases: Collection[Case], is_local: bool) -> list[str]:
    """Tries every algorithm, and returns those with a field `reference` that is left open."""
    aimed = []
    for spec in dict.fromkeys(spec for n_obj in {case.n_obj for case in cases} for spec in grid.specs(n_obj).values()):
        name, settings = split_settings(spec)
        # A cluster may have devices that this machine lacks.
        devices.checked(settings.get("device", grid.device) if is_local else "cpu", settings.get("dtype", grid.dtype))
        if not find_peer(name) and getattr(make_algorithm(name), "reference", False) is None:
            aimed.append(spec)
    return aimed


def _needs(exhibit: Exhibit, run: Run) -> bool:
    return exhibit.has_algorithm(run.label) and exhibit.has_case(run.case)
