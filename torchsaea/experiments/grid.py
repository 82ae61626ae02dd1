"""What an experiment file says, and the runs that it stands for."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, StrictInt, model_validator

from torchsaea import limits, options

Whole = Annotated[StrictInt, Field(ge=1, le=limits.EVALUATIONS)]
Seed = Annotated[StrictInt, Field(ge=0)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)


class Case(NamedTuple):
    problem: str
    n_obj: int
    n_var: int


@dataclass(frozen=True)
class Run:
    """One cell of the grid. Runs with equal fields have equal results."""

    problem: str
    n_obj: int
    n_var: int
    algorithm: str
    seed: int
    budget: int
    batch_size: int

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(astuple(self)).encode()).hexdigest()[:24]


class Grid(BaseModel):
    """Every algorithm on every case with every seed. docs/experiments.md describes the keys."""

    model_config = ConfigDict(extra="forbid")

    algorithms: Annotated[list[str], OneOrMore, Field(min_length=1)]
    problems: Annotated[list[str], OneOrMore] = []
    n_obj: Annotated[list[Whole], OneOrMore] = []
    n_var: Annotated[list[Whole], OneOrMore] = []
    cases: list[tuple[str, Whole, Whole]] = []
    budget: Whole
    seeds: Whole | Annotated[list[Seed], Field(min_length=1)] = 1
    batch_size: Annotated[StrictInt, Field(ge=1, le=limits.POPULATION)] = 1
    baseline: str = ""
    reference: dict[str, list[FiniteFloat]] = {}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.problems and not self.cases:
            raise ValueError("name the problems to run, as problems or as cases")
        self.algorithms = list(dict.fromkeys(self.algorithms))
        self.baseline = self.baseline or self.algorithms[0]
        if self.baseline not in self.algorithms:
            raise ValueError(f"the baseline {self.baseline!r} must be one of {', '.join(self.algorithms)}")
        if unused := set(self.reference) - {*self.problems, *(case[0] for case in self.cases)}:
            raise ValueError(f"reference names {unused.pop()!r}, which is not among the problems")
        return self

    def wanted_cases(self) -> Iterator[tuple[str, Any, Any]]:
        """Each problem with its numbers of objectives and variables, which are None if left to the problem."""
        left_out: list[Any] = [None]
        yield from product(self.problems, self.n_obj or left_out, self.n_var or left_out)
        yield from self.cases

    def runs(self, cases: Sequence[Case]) -> Iterator[Run]:
        """Case by case, then algorithm by algorithm."""
        seeds = range(self.seeds) if isinstance(self.seeds, int) else dict.fromkeys(self.seeds)
        for case, algorithm in product(cases, self.algorithms):
            batch_size = split_batch_size(algorithm)[1] or self.batch_size
            for seed in seeds:
                yield Run(*case, algorithm, seed, self.budget, batch_size)


def split_batch_size(spec: str) -> tuple[str, int | None]:
    """In a grid an algorithm may carry its own batch size, as in "asf-de:batch_size=8"."""
    name, given = options.parse(spec)
    if "batch_size" not in given:
        return spec, None
    size = limits.whole_number(f"batch_size in {spec!r}", given.pop("batch_size"), 1, limits.POPULATION)
    rest = ",".join(f"{key}={value}" for key, value in given.items())
    return f"{name}:{rest}" if rest else name, size
