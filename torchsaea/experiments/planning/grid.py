"""What an experiment file says, and the runs that it stands for."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, StrictBool, StrictInt, model_validator

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.experiments.planning.choices import Exhibit, Names, OneOrMore, Sizes, Whole
from torchsaea.experiments.planning.runs import Case, Run, split_settings

Seed = Annotated[StrictInt, Field(ge=0)]
Value = str | bool | int | FiniteFloat
BLANK = re.compile(r"\{([^{}]+)\}")


def _texts(algorithms: Any) -> Any:
    """In TOML, a key below [algorithms] or a label with a dot ends up here. pydantic would only ask for a list."""
    for label, spec in algorithms.items() if isinstance(algorithms, dict) else ():
        if not isinstance(spec, str):
            raise ValueError(
                f"the label {label!r} must stand for an algorithm's name, not {spec!r:.80}. Put labels in quotation "
                "marks, and the file's other keys above [algorithms]"
            )
    return algorithms


class Grid(BaseModel):
    """Every algorithm on every case with every seed. docs/reference/experiment-file.md describes the keys."""

    model_config = ConfigDict(extra="forbid")

    algorithms: Annotated[list[str] | dict[str, str], BeforeValidator(_texts), OneOrMore, Field(min_length=1)]
    problems: Names = []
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
    # Whether IGD and IGD+ are taken with each objective scaled so that the front spans 1.
    normalise: StrictBool = False
    # The values of each {blank} in the algorithms and problems: all in turn, or one for each M.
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
        problems = [*self.problems, *(case[0] for case in self.cases)]
        self._check_blanks([*self._templates().values(), *problems])
        labels = self.labels()
        self.baseline = next(iter(self.labels_of(self.baseline)), self.baseline) or next(iter(labels))
        if self.baseline not in labels and not self.external:
            raise ValueError(f"the baseline {self.baseline!r} must be one of {', '.join(labels)}")
        if unused := set(self.reference) - set(problems):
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
        for template, given in self.reference.items():
            if any(
                case.problem == _filled(template, values | self._at(case.n_obj)) for values in self._swept(template)
            ):
                points: list[Any] = given if given and isinstance(given[0], list) else [given]
                for point in points:
                    if len(point) == case.n_obj:
                        return tuple(point)
                raise InputError(f"The reference point of {case.problem} must have {case.n_obj} numbers.")
        return ()

    def wanted_cases(self) -> Iterator[tuple[str, Any, Any]]:
        """Each problem with its numbers of objectives and variables, which are None if left to the problem."""
        left_out: list[Any] = [None]
        crossed = product(self.problems, self.n_obj or left_out, self.n_var or left_out)
        for template, n_obj, n_var in [*crossed, *self.cases]:
            for values in self._swept(template):
                yield self._for_n_obj(_filled(template, values), n_obj), n_obj, n_var

    def runs(self, cases: Iterable[Case], aimed: Collection[str] = ()) -> Iterator[Run]:
        """Case by case, then algorithm by algorithm. The algorithms in `aimed` take a reference point."""
        shared: dict[str, Any] = {"batch_size": self.batch_size, "device": self.device, "dtype": self.dtype}
        for case in cases:
            budget, reference = self.budget_of(case.n_obj), self.reference_of(case)
            for label, spec in self.specs(case.n_obj).items():
                settings, point = shared | split_settings(spec)[1], reference if spec in aimed else ()
                for seed in self.seed_list():
                    yield Run(*case, spec, seed, budget, **settings, reference=point, label=label)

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

    def _at(self, n_obj: int) -> dict[str, Any]:
        return {name: table[n_obj] for name, table in self.by_n_obj.items() if n_obj in table}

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


def _filled(template: str, values: Mapping[str, Any]) -> str:
    return BLANK.sub(lambda blank: str(values.get(blank[1], blank[0])), template)


def _entry(name: str, table: Mapping[int, Any], n_obj: int | None) -> Any:
    if n_obj is None:
        raise InputError(f"A problem that uses {name} needs n_obj in the file.")
    if n_obj not in table:
        raise InputError(f"{name} has no value for {n_obj} objectives, only for {', '.join(map(str, table))}.")
    return table[n_obj]
