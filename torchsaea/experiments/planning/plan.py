"""Checking a grid against the code that it names, so that a slip costs no run."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.algorithms.base import Algorithm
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
from torchsaea.experiments.running.probing import obstacle_to_probes
from torchsaea.experiments.scoring import scores
from torchsaea.experiments.scoring.external import read_external
from torchsaea.experiments.scoring.user_metrics import UserMetrics
from torchsaea.experiments.store import Record, Store
from torchsaea.experiments.user_code.modules import UserModules, forget_if_edited
from torchsaea.experiments.user_code.versions import Versions
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.problem import Problem
from torchsaea.study import devices


class Plan:
    """The `runs` that one call is to have, and the `store` of the whole grid. Nothing is written until `save`."""

    def __init__(
        self, folder: Path, grid: Grid, code_folder: Path, choice: Choice, exhibits: Collection[Exhibit], is_local: bool
    ) -> None:
        grid = _with_seeds(grid, choice.seeds)
        user_modules = UserModules(code_folder)
        problem_specs = [grid.problem_spec(label, n_obj) for label, n_obj, _ in grid.wanted_cases()]
        forget_if_edited(user_modules.needed_by([*grid.labels().values(), *problem_specs, *grid.metrics]))
        sources = _sources(grid)
        self._problems = {case: as_problem(source) for case, source in sources.items()}
        algorithms = _algorithms(grid, sources, is_local)
        # A blank that depends on M may stand for an import path, and M is known only now.
        all_specs = [*algorithms, *problem_specs, *grid.metrics]
        self.modules = user_modules.needed_by(all_specs)
        self.store = Store(folder, grid, list(sources), code=_code_versions(user_modules, all_specs))
        self.store.aimed = [spec for spec, one in algorithms.items() if getattr(one, "reference", False) is None]
        self.store.probed = [spec for spec, one in algorithms.items() if getattr(one, "can_be_probed", False)]
        self._check_sizes()
        self._check_probes(sources)
        paths = [code_folder / Path(name).expanduser() for name in grid.external]
        self.store.external = read_external(paths, grid, self._problems)
        self._check_names(choice)
        self.runs = self._needed(self._chosen(choice), exhibits)
        # The warnings that the user has had already.
        self.warned = rehearse(self.runs, self._problems)
        self._fronts = {case: self._new_front(case, source) for case, source in sources.items()}
        self.metrics = UserMetrics(self.store, {case: self._front(case) for case in sources if grid.metrics})
        for record in self.store.external:
            self._settle(record)
            record["metrics"] = self.metrics.computed(record, list(grid.metric_paths()))

    def save(self) -> None:
        for case, front in self._fronts.items():
            if front is not None:
                self.store.save_front(case, front)
        self.store.save_grid()

    def _check_sizes(self) -> None:
        grid = self.store.grid
        if len(self.store.cases) * len(grid.labels()) * len(grid.seed_list()) > limits.RUNS:
            raise InputError(f"The grid has more than the limit of {limits.RUNS:,} runs.")
        for case in self.store.cases:
            # These raise if the file has no value for the case's M.
            grid.budget_of(case.n_obj)
            grid.reference_of(case)

    def _check_probes(self, sources: dict[Case, Any]) -> None:
        if not self.store.grid.probe:
            return
        for case, source in sources.items():
            obstacle = obstacle_to_probes(self._problems[case], source)
            if obstacle:
                raise InputError(
                    f"A probe cannot evaluate {case.problem}: {obstacle}. Set probe = 0, or give this problem a grid "
                    "of its own."
                )
        if not self.store.probed:
            warn(
                "probe has no effect, and kendall will be empty: none of the algorithms scores the candidates of a "
                "subproblem with a model, as asf-de, aof-de and mcea-d do."
            )

    def _check_names(self, choice: Choice) -> None:
        grid, labels = self.store.grid, self.store.labels
        if grid.baseline not in labels:
            raise unknown("baseline", grid.baseline, labels)
        choice.check(labels, self.store.cases)
        for name, exhibit in grid.make.items():
            try:
                exhibit.check(labels, self.store.cases)
                exhibit.check_metric(grid.metric_paths(), has_probes=grid.probe > 0)
            except InputError as error:
                raise InputError(f"In [make.{name}]: {error}") from None

    def _chosen(self, choice: Choice) -> list[Run]:
        seeds = set(self.store.grid.seed_list(choice.seeds))
        runs = self.store.runs(*filter(choice.has_case, self.store.cases))
        return [run for run in runs if choice.has_algorithm(run.label) and run.seed in seeds]

    def _needed(self, runs: list[Run], exhibits: Collection[Exhibit]) -> list[Run]:
        """Those of the runs that the tables and figures show, or all if none is asked for."""
        if not exhibits:
            return runs
        most_seeds = max(exhibit.seeds or limits.RUNS for exhibit in exhibits)
        seeds = self.store.grid.seed_list(most_seeds)
        needed = [run for run in runs if run.seed in seeds and any(_needs(exhibit, run) for exhibit in exhibits)]
        if not needed:
            raise InputError("The chosen algorithms and cases are in none of the tables and figures to make.")
        return needed

    def _front(self, case: Case) -> np.ndarray | None:
        """The case's true front, as the folder will have it once the plan is saved."""
        new_front = self._fronts[case]
        return self.store.front(case) if new_front is None else new_front

    def _new_front(self, case: Case, source: Any) -> np.ndarray | None:
        """The front to keep in the folder. pymoo samples some at random, so its first stays."""
        if is_built_in(self.store.unlabelled(case).problem):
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
        elif self._front(case) is None:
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
    labels: dict[Case, str] = {}
    for label, n_obj, n_var in grid.wanted_cases():
        spec = grid.problem_spec(label, n_obj)
        try:
            source = make_source(spec, n_obj, n_var)
            problem: Problem = as_problem(source)
        except InputError as error:
            raise InputError(f"{spec}: {error}") from None
        sources[Case(label, problem.n_obj, problem.n_var)] = source
        first_label = labels.setdefault(Case(spec, problem.n_obj, problem.n_var), label)
        if first_label != label:
            raise InputError(
                f"{first_label!r} and {label!r} both stand for {spec}, so the statistics would count its runs twice. "
                "Keep one label, and use it in cases too."
            )
    return sources


def _algorithms(grid: Grid, cases: Collection[Case], is_local: bool) -> dict[str, Algorithm | None]:
    """Each of the grid's algorithms by its spec, with its options and device checked. Another library's is None."""
    objective_counts = dict.fromkeys(case.n_obj for case in cases)
    specs = [spec for n_obj in objective_counts for spec in grid.specs(n_obj).values()]
    algorithms: dict[str, Algorithm | None] = {}
    for spec in dict.fromkeys(specs):
        name, settings = split_settings(spec)
        # A cluster may have devices that this machine lacks.
        device = settings.get("device", grid.device) if is_local else "cpu"
        devices.checked(device, settings.get("dtype", grid.dtype))
        # The rehearsal passes the warnings on, with the algorithm's label.
        with warnings.catch_warnings(action="ignore"):
            algorithms[spec] = None if find_peer(name) else make_algorithm(name)
    return algorithms


def _code_versions(user_modules: UserModules, specs: list[str]) -> dict[str, str]:
    """The version of the user's code for each spec that uses any."""
    versions = Versions(user_modules)
    found = {spec: versions.of(spec) for spec in dict.fromkeys(specs)}
    return {spec: version for spec, version in found.items() if version}


def _needs(exhibit: Exhibit, run: Run) -> bool:
    return exhibit.has_algorithm(run.label) and exhibit.has_case(run.case)
