"""The tables [simulator] and [outputs] of a problem file, and the problem that they make."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.steps import StepEntry
from torchsaea.simulators.functions import NamedFunction
from torchsaea.simulators.reading.entries import Output


class Simulator(BaseModel, extra="forbid", strict=True):
    """A `function`, or the keywords of `Command`."""

    function: str | None = None
    command: list[str] | str | None = None
    steps: list[StepEntry] | None = None
    case: str | None = None
    templates: dict[str, str] = Field(default_factory=dict)
    stdin: str | None = None
    answer: str | None = None
    fail_on: list[str] | str = Field(default_factory=list)
    succeed_on: list[str] | str = Field(default_factory=list)
    logs: list[str] | str = Field(default_factory=list)
    keep: list[str] | str | None = None
    decimal: Literal[".", ","] = "."
    record: bool = True

    @model_validator(mode="before")
    @classmethod
    def _has_keys_in_place(cls, given: Any) -> Any:
        if isinstance(given, dict) and "outputs" in given:
            raise InputError("outputs is a table of its own: [outputs].")
        if isinstance(given, dict) and isinstance(templates := given.get("templates"), dict):
            for target, source in templates.items():
                if isinstance(source, dict):
                    raise InputError(f'Put a file name with a dot in quotation marks: "{target}.inp" = ...')
        return given

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.function is not None and (others := sorted(self.model_fields_set - {"function"})):
            raise InputError(f"Give either function, or command and its keys: {others[0]} does not go with a function.")
        return self


def simulated_problem(simulator: Simulator, outputs: Mapping[str, Output], here: Path, **parts: Any) -> Problem:
    """The problem with its function imported, or its command found. `parts` are keywords of `Problem`."""
    if simulator.function is not None:
        if outputs:
            raise InputError("[outputs] says how to read a command's output. A function returns its outputs by name.")
        return Problem(NamedFunction(simulator.function, here), **parts)
    if simulator.command is None and simulator.steps is None:
        raise InputError(
            "There is no function, command or steps in [simulator]. Add one, or evaluate the designs "
            "yourself with torchsaea ask and torchsaea tell."
        )
    table = {name: output.model_dump(exclude_none=True) for name, output in outputs.items()}
    return Command(**simulator.model_dump(exclude={"function"}), outputs=table, here=here, **parts)
