"""What an experiment file says, and the runs that it stands for."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, StrictBool, StrictInt, model_validator

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.experiments.planning.choices import PROBLEM_SPEC, Exhibit, Names, OneOrMore, Sizes, Whole
from torchsaea.experiments.planning.runs import Case, Run, split_settings
from torchsaea.experiments.result_columns import COLUMNS, CURVE_COLUMNS
from torchsaea.experiments.user_code.modules import IMPORT_PATH

Seed = Annotated[StrictInt, Field(ge=0)]
Value = str | bool | int | FiniteFloat
BLANK = re.compile(r"\{([^{}]+)\}")
# A probe compares all pairs of its candidates in memory.
LARGEST_PROBE = 2000


def _table_of_labels(table: str, entry: str) -> BeforeValidator:
    """Explains a common slip: in TOML, a key below the table's header or a label with a dot ends up in the table."""

    def checked(given: Any) -> Any:
        for label, spec in given.items() if isinstance(given, dict) else ():
            if not isinstance(spec, str):
                raise ValueError(
                    f"the label {label!r} must stand for {entry}'s name, not {spec!r:.80}. Put labels in quotation "
                    f"marks, and the file's other keys above [{table}]"
                )
        return given

    return BeforeValidator(checked)


Algorithms = Annotated[list[str] | dict[str, str], _table_of_labels("algorithms", "an algorithm"), OneOrMore]
Problems = Annotated[list[str] | dict[str, str], _table_of_labels("problems", "a problem"), OneOrMore]


class Grid(BaseModel):
    """Every algorithm on every case with every seed. A case is a problem with its sizes.

    The arguments are the keys of an experiment file, which docs/reference/experiment-file.md describes in full.

    Args:
        algorithms: Names with options, or import paths: a list, or a dict from labels to them.
        problems: Test problems with options, or import paths: a list, or a dict from labels to them.
        n_obj: The numbers of objectives, M. By default, each problem's own.
        n_var: The numbers of variables. By default, each problem's own.
        cases: Further cases, each as (problem or its label, n_obj, n_var).
        budget: The evaluations of each run, or a dict from M to them.
        seeds: A count, from 0, or a list of seeds.
        batch_size: How many designs are asked for at a time.
        device: Where the models are fitted and searched.
        dtype: "float64" or "float32".
        baseline: The label that the statistics compare with. By default, the first algorithm.
        reference: For a problem, the reference point of its hypervolume, or a list with one for each M.
        normalise: Whether IGD and IGD+ are taken with each objective scaled so that the true front spans 1.
        probe: How many of a search's candidates a probe evaluates, outside the budget. 0 makes no probes.
        metrics: Import paths of your own indicators. Each is called as `metric(F, front)`, and less is better.
        sweep: For each {blank} in the algorithms and problems, the values to run in turn.
        by_n_obj: For each {blank}, a dict from M to its value.
        external: Files with the results of other tools.
        make: Tables and figures, by name.

    Example:
        >>> from torchsaea.experiments import Grid
        >>> grid = Grid(algorithms={"F = {f}": "asf-de:f={f}"}, sweep={"f": [0.3, 0.9]}, problems="dtlz2", budget=200)
        >>> grid.labels()
        {'F = 0.3': 'asf-de:f=0.3', 'F = 0.9': 'asf-de:f=0.9'}
    """

    model_config = ConfigDict(extra="forbid")

    algorithms: Annotated[Algorithms, Field(min_length=1)]
    problems: Problems = []
    n_obj: Sizes = []
    n_var: Sizes = []
    cases: list[tuple[str, Whole, Whole]] = []
    budget: Whole | dict[int, Whole]
    seeds: Whole | Annotated[list[Seed], Field(min_length=1)] = 1
    batch_size: Annotated[StrictInt, Field(ge=1, le=limits.POPULATION)] = 1
    device: str = "cpu"
    dtype: str = "float64"
    baseline: str = ""
    reference: dict[str, list[FiniteFloat] | list[list[FiniteFloat]]] = {}
    normalise: StrictBool = False
    probe: Annotated[StrictInt, Field(ge=0, le=LARGEST_PROBE)] = 0
    metrics: Names = []
    sweep: dict[str, Annotated[list[Value], Field(min_length=1)]] = {}
    by_n_obj: dict[str, dict[int, Value]] = {}
    external: Names = []
    make: dict[str, Exhibit] = {}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.problems and not self.cases:
            raise ValueError("name the problems to run, as problems or as cases")
        if isinstance(self.algorithms, list):
            self.algorithms = list(dict.fromkeys(self.algorithms))
        problem_templates = self._problem_templates()
        self._check_blanks([*self._templates().values(), *problem_templates.values()])
        self._check_problem_labels()
        self._check_metrics()
        if self.probe == 1:
            raise ValueError("probe must be 0, for none, or at least 2, since a probe compares pairs of candidates")
        labels = self.labels()
        self.baseline = next(iter(self.labels_of(self.baseline)), self.baseline) or next(iter(labels))
        if self.baseline not in labels and not self.external:
            raise ValueError(f"the baseline {self.baseline!r} must be one of {', '.join(labels)}")
        if unused := set(self.reference) - {*problem_templates, *problem_templates.values()}:
            raise ValueError(f"reference names {unused.pop()!r}, which is not among the problems")
        for name in self.make:
            if name == "all" or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,60}", name):
                raise ValueError(f"[make.{name}] names a file: use letters, digits, - and _, and not 'all'")
        return self

    def labels(self) -> dict[str, str]:
        """What tables call each algorithm, with its name and options. Blanks that depend on M are still open."""
        labels: dict[str, str] = {}
        for label, spec in (pair for template in self._templates().items() for pair in self._labelled(*template)):
            if not label.strip() or labels.setdefault(label, spec) != spec:
                raise ValueError(f"each algorithm needs a label of its own, and {label!r} is none")
        return labels

    def labels_of(self, name: str) -> list[str]:
        """The labels that `name` means: itself, or else those of an algorithm or a sweep as the file has it."""
        if name in (labels := self.labels()):
            return [name]
        swept = [pair for pair in self._templates().items() if name in pair]
        found = [label for template in swept for label, _ in self._labelled(*template)]
        return found or [label for label, spec in labels.items() if spec == name]

    def specs(self, n_obj: int) -> dict[str, str]:
        """`labels`, with every blank filled."""
        return {label: self._for_n_obj(spec, n_obj) for label, spec in self.labels().items()}

    def problem_spec(self, label: str, n_obj: int | None) -> str:
        """The name and options that a problem's label stands for, with M objectives. Any other name is its own spec."""
        spec = self._problem_labels().get(label)
        return label if spec is None else self._for_n_obj(spec, n_obj)

    def metric_paths(self) -> dict[str, str]:
        """The import path of each of the user's metrics, by the name of its column."""
        return {_last_name(path): path for path in self.metrics}

    def exhibits(self, names: Sequence[str]) -> dict[str, Exhibit]:
        """The tables and figures of these names, or "all"."""
        names = [names] if isinstance(names, str) else names
        for name in names:
            if name not in self.make and (name != "all" or not self.make):
                raise unknown("table or figure to make", name, self.make)
        return {name: exhibit for name, exhibit in self.make.items() if {name, "all"} & set(names)}

    def seed_list(self, count: int | None = None) -> Sequence[int]:
        """The first `count` seeds, by default all."""
        return (range(self.seeds) if isinstance(self.seeds, int) else list(dict.fromkeys(self.seeds)))[:count]

    def budget_of(self, n_obj: int) -> int:
        return self.budget if isinstance(self.budget, int) else _entry("budget", self.budget, n_obj)

    def reference_of(self, case: Case) -> tuple[float, ...]:
        """The hypervolume's reference point in the problem's own units, or () if the file gives none."""
        for name, given in self.reference.items():
            if case.problem in self._problems_meant_by(name, case.n_obj):
                points: list[Any] = given if given and isinstance(given[0], list) else [given]
                for point in points:
                    if len(point) == case.n_obj:
                        return tuple(point)
                raise InputError(f"The reference point of {case.problem} must have {case.n_obj} numbers.")
        return ()

    def wanted_cases(self) -> Iterator[tuple[str, Any, Any]]:
        """Each problem's label with its numbers of objectives and variables, which are None if left to the problem."""
        left_out: list[Any] = [None]
        crossed = product(self.problems, self.n_obj or left_out, self.n_var or left_out)
        for name, n_obj, n_var in [*crossed, *self.cases]:
            for label in self._filled_problems(name, n_obj):
                yield label, n_obj, n_var

    def runs(self, cases: Iterable[Case], aimed: Collection[str] = ()) -> Iterator[Run]:
        """Case by case, then algorithm by algorithm. The algorithms in `aimed` take a reference point."""
        shared: dict[str, Any] = {"batch_size": self.batch_size, "device": self.device, "dtype": self.dtype}
        for case in cases:
            problem = self.problem_spec(case.problem, case.n_obj)
            of_case: dict[str, Any] = {"problem": problem, "n_obj": case.n_obj, "n_var": case.n_var}
            of_case |= {"problem_label": case.problem, "budget": self.budget_of(case.n_obj), "probe": self.probe}
            reference = self.reference_of(case)
            for label, spec in self.specs(case.n_obj).items():
                _, own_settings = split_settings(spec)
                settings = of_case | shared | own_settings
                point = reference if spec in aimed else ()
                for seed in self.seed_list():
                    yield Run(algorithm=spec, seed=seed, reference=point, label=label, **settings)

    def _problem_templates(self) -> dict[str, str]:
        """Each problem as the file calls it, and what that stands for. Blanks are still open."""
        listed = self.problems if isinstance(self.problems, dict) else {spec: spec for spec in self.problems}
        return {name: name for name, _, _ in self.cases} | listed

    def _problem_labels(self) -> dict[str, str]:
        """The problems that have a label of the user's, with their specs. Blanks that depend on M are still open."""
        labelled = [(label, spec) for label, spec in self._problem_templates().items() if label != spec]
        return dict(pair for template in labelled for pair in self._labelled(*template))

    def _filled_problems(self, name: str, n_obj: int | None) -> list[str]:
        """What the results call each problem that an entry of the file stands for: one for each value of a sweep."""
        template = self._problem_templates()[name]
        if template != name:
            return [label for label, _ in self._labelled(name, template)]
        return [self._for_n_obj(_filled(template, values), n_obj) for values in self._swept(template)]

    def _problems_meant_by(self, name: str, n_obj: int) -> list[str]:
        """The same for a key of `reference`, which may be a label or what a label stands for."""
        meant = []
        for entry, template in self._problem_templates().items():
            blanks_by_n_obj = self.by_n_obj.keys() & BLANK.findall(template)
            exists_with_n_obj = all(n_obj in self.by_n_obj[blank] for blank in blanks_by_n_obj)
            if name in (entry, template) and exists_with_n_obj:
                meant += self._filled_problems(entry, n_obj)
        return meant

    def _check_problem_labels(self) -> None:
        if not isinstance(self.problems, dict):
            return
        # Problems are chosen by name in any letter case, so labels must differ by more than that.
        taken = set()
        for name, template in self._problem_templates().items():
            for label, spec in self._labelled(name, template):
                if not label.strip() or label.strip().casefold() in taken:
                    raise ValueError(f"each problem needs a label of its own, and {label!r} is empty or a duplicate")
                taken.add(label.strip().casefold())
                if label != spec and BLANK.search(label):
                    raise ValueError(f"the label {label!r} has a blank that no sweep of its problem fills")
                parts = PROBLEM_SPEC.fullmatch(label)
                if label != spec and parts and parts.start("name") > 0:
                    raise ValueError(f"the label {label!r} looks like an import path. Use a space for the dot or colon")

    def _check_metrics(self) -> None:
        self.metrics = list(dict.fromkeys(path.strip() for path in self.metrics))
        path_of: dict[str, str] = {}
        for path in self.metrics:
            if not IMPORT_PATH.fullmatch(path):
                raise ValueError(f"a metric is the import path of your function, such as 'mine:spread', not {path!r}")
            name = _last_name(path)
            if name in (*COLUMNS, *CURVE_COLUMNS):
                raise ValueError(f"the metric {path} clashes with the column {name!r}. Give its function another name")
            if name in path_of:
                raise ValueError(f"the metrics {path_of[name]} and {path} would share the column {name!r}. Rename one")
            path_of[name] = path

    def _templates(self) -> dict[str, str]:
        return self.algorithms if isinstance(self.algorithms, dict) else {spec: spec for spec in self.algorithms}

    def _labelled(self, label: str, spec: str) -> Iterator[tuple[str, str]]:
        for values in self._swept(spec):
            unsaid = ", ".join(f"{name}={value}" for name, value in values.items() if name not in BLANK.findall(label))
            yield _filled(label, values) + (f" ({unsaid})" if unsaid else ""), _filled(spec, values)

    def _swept(self, template: str) -> Iterator[dict[str, Any]]:
        names = [name for name in self.sweep if name in BLANK.findall(template)]
        for values in product(*(self.sweep[name] for name in names)):
            yield dict(zip(names, values, strict=True))

    def _for_n_obj(self, template: str, n_obj: int | None) -> str:
        names = self.by_n_obj.keys() & BLANK.findall(template)
        return _filled(template, {name: _entry(f"by_n_obj.{name}", self.by_n_obj[name], n_obj) for name in names})

    def _check_blanks(self, templates: list[str]) -> None:
        blanks = {name for template in templates for name in BLANK.findall(template)}
        for name in self.sweep.keys() & self.by_n_obj.keys():
            raise ValueError(f"{name} is in both sweep and by_n_obj")
        for name in blanks - {*self.sweep, *self.by_n_obj}:
            raise ValueError(f"{{{name}}} needs its values, under [sweep] or [by_n_obj]")
        for name in {*self.sweep, *self.by_n_obj} - blanks:
            raise ValueError(f'nothing uses the values of {name}. Say where they go, as in "asf-de:{name}={{{name}}}"')
        for template in templates:
            if math.prod(len(self.sweep.get(name, [0])) for name in set(BLANK.findall(template))) > limits.POPULATION:
                raise ValueError(f"the sweep of {template} has more than the limit of {limits.POPULATION:,} values")


def _last_name(import_path: str) -> str:
    return re.split("[.:]", import_path)[-1]


def _filled(template: str, values: Mapping[str, Any]) -> str:
    return BLANK.sub(lambda blank: str(values.get(blank[1], blank[0])), template)


def _entry(name: str, table: Mapping[int, Any], n_obj: int | None) -> Any:
    if n_obj is None:
        raise InputError(f"A problem that uses {name} needs n_obj in the file.")
    if n_obj not in table:
        raise InputError(f"{name} has no value for {n_obj} objectives, only for {', '.join(map(str, table))}.")
    return table[n_obj]
