"""From the files that a program left to its outputs by name: read, caught by a pattern, or worked out."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, model_validator

from torchsaea.errors import EvaluationError, InputError, warn
from torchsaea.problems.expressions import Expression
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables import Choice
from torchsaea.schema import validated
from torchsaea.simulators.answers import find_answer
from torchsaea.simulators.complaints import last_words
from torchsaea.simulators.disk import check_whole
from torchsaea.simulators.folders import STDERR, STDOUT, inside
from torchsaea.simulators.logs import tail
from torchsaea.simulators.named_lines import named_results, names_in
from torchsaea.simulators.numerals import Units, read_number
from torchsaea.simulators.patterns import Pattern


class Output(BaseModel, extra="forbid", strict=True):
    """An entry of [outputs]. With neither a pattern nor a formula, the output is looked for under its name."""

    pattern: str | None = None
    file: str | None = None
    unit: str | None = None
    formula: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(
                f"Say what {given!r:.200} is: {{ pattern = ... }}, {{ file = ... }} or {{ formula = ... }}."
            )
        return given

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.formula is not None and (self.pattern, self.file, self.unit) != (None, None, None):
            raise InputError("A formula has no pattern, file or unit. Give what is read a name of its own.")
        return self


class Reader:
    """Reads a problem's outputs, and any further results, from the folder in which its program ran."""

    def __init__(
        self,
        problem: Problem,
        answer: str | None,
        outputs: Mapping[str, Any],
        fail_on: Any,
        decimal: str,
        steps: Any = (),
        record: bool = True,
    ) -> None:
        self._logs = [log for step in steps for log in (step.stdout, step.stderr)] or [STDOUT, STDERR]
        answer = inside("answer", answer or self._logs[-2])
        if not isinstance(outputs, Mapping) or not all(isinstance(name, str) and name.strip() for name in outputs):
            raise InputError("outputs must map names to how they are read: {'gain': {'pattern': ...}}.")
        if decimal not in (".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        self._answer, self._decimal, self._units = answer, decimal, Units()
        self._warned: set[str] = set()
        self._failures = [Pattern(text) for text in (fail_on if isinstance(fail_on, list | tuple) else [fail_on])]
        self._table = {name: validated(entry, Output, f"outputs.{name}") for name, entry in outputs.items()}
        self._patterns: dict[str, Pattern] = {}
        self._formulas: dict[str, Expression] = {}
        self._files = dict.fromkeys(problem.outputs, answer)
        for name, entry in self._table.items():
            try:
                self._add(name, entry, problem)
            except InputError as error:
                raise InputError(f"outputs.{name}: {error}") from None
        self._files = {name: file for name, file in self._files.items() if name not in self._formulas}
        self._formulas = _in_order(self._formulas)
        self._taken = {*problem.variables, *self._files, *self._formulas}
        self._needed = set(problem.outputs)
        for name in reversed(self._formulas):
            if name in self._needed:
                self._needed.update(self._formulas[name].names)

    @property
    def files(self) -> list[str]:
        """The names of all that it reads."""
        return list(dict.fromkeys([*self._logs, self._answer, *self._files.values()]))

    def describe(self) -> list[Any]:
        """Its settings, as plain data."""
        table = {name: entry.model_dump(exclude_none=True) for name, entry in self._table.items()}
        return [self._answer, table, [pattern.text for pattern in self._failures], self._decimal]

    def read(self, folder: Path, params: Mapping[str, Any], units: Path | None = None) -> dict[str, Any] | list[Any]:
        """The results by name, or the plain numbers. `units` is a file to keep the units that were seen in."""
        self.check_failures(folder, self.files)
        given: dict[str, Any] = {}
        for file in dict.fromkeys(self._files.values()):
            names = [name for name, place in self._files.items() if place == file]
            with self._unless_optional(*names):
                found = self._read_file(folder, file, names)
                if isinstance(found, list):
                    return found
                given |= {name: found[name] for name in found if name in names or name not in self._taken}
        results = {}
        for name, value in given.items():
            with self._unless_optional(name):
                results[name] = self._number(name, value, units) if isinstance(value, _Printed) else value
        for name, formula in self._formulas.items():
            with self._unless_optional(name):
                results[name] = _worked_out(name, formula, {**results, **params})
        return results

    def _add(self, name: str, entry: Output, problem: Problem) -> None:
        if name in problem.variables:
            raise InputError("A variable has that name.")
        if entry.formula is None:
            self._files[name] = self._answer if entry.file is None else inside("file", entry.file)
            if entry.pattern is not None:
                self._patterns[name] = Pattern(entry.pattern, captures=True)
            return
        self._formulas[name] = Expression(entry.formula, known=[*problem.variables, *problem.outputs, *self._table])
        for used in self._formulas[name].names:
            kind = problem.variables.get(used)
            if kind is None:
                self._files.setdefault(used, self._answer)
            elif isinstance(kind, Choice) and not all(isinstance(option, int | float) for option in kind.options):
                raise InputError(f"A formula cannot use {used}, whose options are not all numbers.")

    def check_failures(self, folder: Path, files: list[str]) -> None:
        for file in files:
            for pattern in self._failures:
                if (folder / file).is_file() and (line := pattern.line_in(folder / file)) is not None:
                    raise EvaluationError(f"{file} shows a failure: {line!r:.300}.")

    def _read_file(self, folder: Path, file: str, names: list[str]) -> dict[str, Any] | list[Any]:
        if not (path := folder / file).is_file():
            raise EvaluationError(f"The command wrote no {file}{last_words(folder / STDERR)}.")
        check_whole(path)
        by_name = [name for name in names if name not in self._patterns]
        found = self._answer_in(path, by_name)
        if isinstance(found, list):
            return found
        for name in names:
            with self._unless_optional(name):
                if name in self._patterns:
                    found.pop(name, None)
                    found[name] = _Printed(self._patterns[name].number_in(path, name))
                elif name not in found:
                    raise _missing(path, name, [other for other in by_name if other not in found], found)
        return found

    def _answer_in(self, path: Path, names: list[str]) -> dict[str, Any] | list[Any]:
        """JSON comes first, then plain numbers of the right count, then named lines."""
        text = tail(path)
        answer = find_answer(text, names, self._decimal)
        if isinstance(answer, dict) and "error" not in self._files and answer.get("error"):
            raise EvaluationError(f"The command reported an error: {answer['error']!s:.500}.")
        if isinstance(answer, dict) and answer.keys() & names:
            return {key: _Printed(v) if key in self._table and isinstance(v, str) else v for key, v in answer.items()}
        lines = {name: _Printed(printed) for name, printed in named_results(path, names, self._taken).items()}
        if self._table:
            is_alone = len(names) == 1 and not lines and self._files[names[0]] != self._answer
            return {names[0]: _Printed(text)} if is_alone and len(text.strip().splitlines()) == 1 else lines
        if isinstance(answer, list) and (len(answer) == len(names) or not any(map(math.isfinite, answer))):
            self._warn_if_contradicted(answer, names, lines)
            return answer
        if lines or answer is not None or names_in(text):
            return lines or answer or {}
        lack = f"has no line such as '{names[0]} = 1.5', and ends in neither JSON nor numbers"
        raise EvaluationError(f"{path.name} {lack}{last_words(path)}.")

    def _warn_if_contradicted(self, numbers: list[float], names: list[str], lines: Mapping[str, str]) -> None:
        with suppress(KeyError, InputError, EvaluationError):
            named = [read_number(name, lines[name], None, self._decimal).value for name in names]
            if np.isfinite(numbers).all() and not np.allclose(named, numbers, rtol=0.01, atol=0):
                warn(
                    f"{self._answer} ends in plain numbers, which are taken as the answer, but its lines of names say "
                    f"otherwise. To read those, add {names[0]} = {{}} to [outputs]."
                )

    def _number(self, name: str, printed: str, units: Path | None) -> float:
        quantity = read_number(name, printed, self._table[name].unit if name in self._table else None, self._decimal)
        self._units.check(name, quantity.unit, units)
        return quantity.value

    @contextmanager
    def _unless_optional(self, *names: str) -> Iterator[None]:
        """A result that no objective, constraint or limit needs is left out if it cannot be read."""
        try:
            yield
        except (InputError, EvaluationError) as error:
            if self._needed.intersection(names):
                raise
            for name in filter(self._table.__contains__, names):
                if name not in self._warned:
                    self._warned.add(name)
                    warn(f"{name} is not recorded where it cannot be read. {error}")


class _Printed(str):
    """Text that is still to be read as a number, as against a string in JSON."""


def _in_order(formulas: dict[str, Expression]) -> dict[str, Expression]:
    """Each formula after those that it uses."""
    try:
        order = TopologicalSorter({name: formula.names for name, formula in formulas.items()}).static_order()
        return {name: formulas[name] for name in order if name in formulas}
    except CycleError as error:
        raise InputError(
            f"A formula depends on itself: {' uses '.join(reversed(error.args[1]))}. Give what is read, and what "
            "is worked out from it, different names."
        ) from None


def _worked_out(name: str, formula: Expression, values: Mapping[str, Any]) -> float:
    used = {}
    for key in formula.names:
        try:
            used[key] = np.asarray(values.get(key), float).item()
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The formula of {name} needs a number for {key}, not {values[key]!r:.100}.") from None
        # 1 / inf is a number, and would hide the failure.
        if not math.isfinite(used[key]):
            raise EvaluationError(f"The formula of {name} has no finite number for {key}.")
    return float(formula(used))


def _missing(path: Path, name: str, lacking: list[str], found: Mapping[str, Any]) -> Exception:
    """A failure if the program says that it could not measure the output, and else a mistake in the names."""
    message = f"{path.name} lacks {', '.join(lacking)}; it has {list(found) or names_in(tail(path))!s:.300}."
    mention = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
    logs = [log for log in dict.fromkeys([path.with_name(STDERR), path]) if log.is_file()]
    lines = [line.strip() for log in logs for line in tail(log).splitlines() if mention.search(line)]
    if failed := [line for line in lines if re.search(r"(?i)\b(fail|error\b)", line)]:
        return EvaluationError(f"The command could not give {name}: {failed[-1]!r:.200}.")
    hint = f" To read it from {lines[-1]!r:.200}, give it a pattern in [outputs]." if lines else ""
    return InputError(message + hint)
