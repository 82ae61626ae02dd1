"""The problem file: a problem, its simulator and the settings of its run, in TOML."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.common.schema import read_toml
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice, Integer, Real, Variable
from torchsaea.problems.variables.option_tables import table_of
from torchsaea.simulators.reading.entries import Output, problem_keywords
from torchsaea.simulators.sections import Simulator, simulated_problem
from torchsaea.simulators.slurm.settings import Slurm, checked_options


class _Table(BaseModel, extra="forbid", strict=True):
    """A misspelt key is an error, and so is a number in quotation marks."""


class _Variable(_Table):
    type: Literal["real", "integer", "choice"] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None
    ordered: bool | None = None
    # A list, a table of each option's properties, or the path of such a table.
    options: Any = None
    when: str | None = None
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(f'Write {{ low = 0, high = 1 }} or {{ options = ["a", "b"] }}, not {given!r:.200}.')
        return given

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        if not isinstance(self.options, str):
            self.build(Path())
        return self

    def build(self, here: Path, name: str | None = None) -> Variable:
        if self.type == "choice" or self.options is not None:
            if self.options is None or self.type not in ("choice", None) or self.model_fields_set - _CHOICE_KEYS:
                raise InputError("A choice has options, and no bounds, step, log or other type.")
            if isinstance(self.options, dict) and not all(isinstance(one, dict) for one in self.options.values()):
                raise InputError("Give each option a table of properties, as in options = { al = { rho = 2.7 } }.")
            options = self.options
            if isinstance(options, str) and (table := table_of(here / Path(options).expanduser(), name)):
                options = table.read(table.key_for(name))
            return Choice(options, self.ordered, when=self.when, unit=self.unit)
        if self.low is None or self.high is None:
            raise InputError("Give low and high, or options.")
        if self.ordered is not None:
            raise InputError("ordered goes with options. A number is always ordered.")
        kind: Any = Integer if self.type == "integer" else Real
        return kind(self.low, self.high, self.log, self.step, when=self.when, unit=self.unit)


_CHOICE_KEYS = {"type", "options", "ordered", "when", "unit"}


class Settings(_Table):
    """The table [run]: keywords of `minimize`. `data` and `start` are relative to the problem file."""

    algorithm: str | None = None
    budget: int | None = Field(default=None, ge=1, le=limits.EVALUATIONS)
    seed: int | None = Field(default=None, ge=0)
    batch_size: int | None = Field(default=None, ge=1, le=limits.POPULATION)
    workers: int | None = Field(default=None, ge=1, le=limits.WORKERS)
    retries: int | None = Field(default=None, ge=0)
    timeout: float | None = Field(default=None, gt=0)
    stop_when: str | None = None
    patience: int | None = Field(default=None, ge=1, le=limits.EVALUATIONS)
    time_limit: float | None = Field(default=None, gt=0)
    data: str | None = None
    start: str | list[dict[str, Any]] | None = None


class _Slurm(_Table):
    """The table [slurm]. The number of jobs is `workers`, in [run]."""

    options: Annotated[list[str], AfterValidator(checked_options)] = Field(default_factory=list)


# With their types, which tell them from a variable or an output of that name.
_TOP_KEYS: dict[str, Any] = {
    "constraints": list,
    "require": list,
    "fail_if": list,
    "noisy": bool | list,
    "candidates": str,
}


class _File(_Table):
    name: str | None = None
    constraints: list[str] = Field(default_factory=list)
    require: list[str] = Field(default_factory=list)
    candidates: str | None = None
    noisy: bool | list[str] = False
    fail_if: list[str] | None = None
    variables: dict[str, _Variable]
    objectives: dict[str, Literal["min", "max"]]
    derived: dict[str, str] = Field(default_factory=dict)
    simulator: Simulator = Field(default_factory=Simulator)
    outputs: dict[str, Output] = Field(default_factory=dict)
    slurm: _Slurm | None = None
    run: Settings = Field(default_factory=Settings)

    @model_validator(mode="before")
    @classmethod
    def _has_keys_in_place(cls, given: dict[str, Any]) -> Any:
        if "algorithms" in given:
            raise InputError("This is an experiment file. Run it with torchsaea bench.")
        for table, keys in given.items():
            for key, kind in _TOP_KEYS.items():
                if isinstance(keys, dict) and isinstance(keys.get(key), kind):
                    raise InputError(f"{key} is inside [{table}]. Move it above the first [table].")
            for home, members in {"simulator": Simulator.model_fields, "run": Settings.model_fields}.items():
                if table in members:
                    raise InputError(f"{table} belongs in the table [{home}].")
        return given


class Config:
    """A checked problem file. Reading it runs none of the user's code."""

    def __init__(self, path: Path, content: _File) -> None:
        self.path, self._content, self._here = path, content, path.absolute().parent
        self.run = content.run
        for key in ("data", "start"):
            if isinstance(table := getattr(self.run, key), str):
                setattr(self.run, key, str(self._here / Path(table).expanduser()))
        self._parts: dict[str, Any] = {
            "variables": {name: self._variable(name) for name in content.variables},
            "objectives": content.objectives,
            "constraints": content.constraints,
            "name": content.name,
            "require": content.require,
            "candidates": content.candidates and self._here / Path(content.candidates).expanduser(),
            "noisy": content.noisy,
            "fail_if": content.fail_if,
            "derived": content.derived,
        }
        with self._naming_the_file():
            self._problem = Problem(None, **self._parts | problem_keywords(content.outputs, content.derived))
        self._problem.output_units = {name: entry.unit for name, entry in content.outputs.items() if entry.unit}
        if self._problem.candidates is not None:
            # A long table is read once.
            self._parts["candidates"] = self._problem.candidates.X

    def problem(self) -> Problem:
        """The problem without its simulator, for ask and tell."""
        return self._problem

    def simulated_problem(self) -> Problem:
        """The problem with its function imported, or its command found."""
        with self._naming_the_file():
            return simulated_problem(self._content.simulator, self._content.outputs, self._here, **self._parts)

    def workers(self, count: int | None = None) -> int | Slurm:
        """What evaluates the designs: `count` workers, or as many as the file says. With [slurm], they are jobs."""
        if count is None:
            count = self.run.workers or 1
        slurm = self._content.slurm
        return count if slurm is None else Slurm(count, slurm.options)

    def _variable(self, name: str) -> Variable:
        try:
            return self._content.variables[name].build(self._here, name)
        except InputError as error:
            raise InputError(f"{self.path}: variables.{name}: {error}") from None

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error.__cause__


def read_config(path: str | PathLike[str]) -> Config:
    """The problem file at `path`."""
    return Config(Path(path).expanduser(), read_toml(path, _File))
