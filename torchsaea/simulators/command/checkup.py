"""One design's evaluation laid open: what went in, where each value came from, and what looks wrong."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural
from torchsaea.problems.domains.from_rules import domain_of
from torchsaea.problems.problem import Problem
from torchsaea.problems.verdict import check_standard_errors
from torchsaea.simulators.attempts import attempt
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.digits import short_design
from torchsaea.simulators.command.endings import Ending
from torchsaea.simulators.command.folders import new_folder
from torchsaea.simulators.command.templates import fill, formatted, placeholders
from torchsaea.simulators.reading import logs
from torchsaea.simulators.reading.complaints import alarms
from torchsaea.simulators.reading.outputs import Survey

ALARMS_QUOTED = 3
LINE_LENGTH = 200
# A format may round a value by this share without remark.
ROUNDING = 1e-4

# Runs a command for one design, and tells in which folder and how it ended.
Simulate = Callable[[Command, np.ndarray], tuple[Path, Ending]]


@dataclass
class Checkup:
    """Plain data. `error` says why a run would count the design as failed, if it would."""

    design: dict[str, Any]
    folder: str | None = None
    # The lines of each input file that placeholders changed, by their numbers.
    inputs: dict[str, dict[int, str]] = field(default_factory=dict)
    steps: list[dict[str, Any]] = field(default_factory=list)
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    limits: dict[str, bool] = field(default_factory=dict)
    # The files that `keep` would delete in a run. A check deletes none.
    unkept: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def _simulate_here(problem: Command, x: np.ndarray) -> tuple[Path, Ending]:
    folder = new_folder(None, None)
    return folder, problem.simulate(x, 0, folder)


def check(
    problem: Problem, given: Mapping[str, Any], usual: Mapping[str, Any], simulate: Simulate | None = None
) -> Checkup:
    """Evaluate a design with the `given` values. The others are the `usual` ones, or as near the middle as may be."""
    x = _design(problem, given, usual)
    checkup = Checkup(problem.space.params(x))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if isinstance(problem, Command):
            values = _run_command(problem, x, checkup, simulate or _simulate_here)
        else:
            values = _call(problem, x, checkup)
    checkup.warnings += [str(warning.message) for warning in caught]
    if values is not None:
        checkup.error = checkup.error or problem.fault(values) or problem.failures(x[None], values[None]).get(0)
        named = problem.named(x[None], values[None], problem.formulas.texts)
        for name, text in problem.formulas.texts.items():
            checkup.outputs[name] = _output(float(named[name][0]), problem.units.get(name)) | {"formula": text}
    if values is not None and checkup.error is None:
        texts = [*(f"{name} <= 0" for name in problem.constraints), *(limit.text for limit in problem.limits)]
        for text, margin in zip(texts, problem.margins(x[None], values[None])[0], strict=True):
            checkup.limits[text] = checkup.limits.get(text, True) and bool(margin <= 0)
    return checkup


def _design(problem: Problem, given: Mapping[str, Any], usual: Mapping[str, Any]) -> np.ndarray:
    space = problem.space
    middle = short_design(space.decode(space.rest[None])[0], space, problem.allowed.over(space, []))
    x = space.vector({**space.params(middle), **usual, **given})
    if (objection := problem.allowed.objection(x)) is None:
        return x
    held = {index: x[index] for index, name in enumerate(problem.variables) if name in given}
    narrowed = space.holding(held)
    if not narrowed.free.any():
        raise InputError(f"This design would never be issued: {objection}.")
    rng = np.random.default_rng(0)
    try:
        domain = domain_of(problem.allowed.over(narrowed, problem.rules), rng)
    except InputError as error:
        if not given:
            raise
        values = ", ".join(f"{name} = {value!r}" for name, value in given.items())
        raise InputError(f"With {values}: {error}") from None
    allowed = domain.admit(rng, x)
    return short_design(allowed, narrowed, problem.allowed) if domain.allows_small_moves else allowed


def _call(problem: Problem, x: np.ndarray, checkup: Checkup) -> np.ndarray | None:
    outcome = attempt(problem, x, 0)
    checkup.steps.append({"name": "function", "command": None, "seconds": outcome.seconds})
    checkup.error = outcome.error
    if outcome.values is not None:
        for name, value in (dict(zip(problem.outputs, outcome.values.tolist(), strict=True)) | outcome.extras).items():
            checkup.outputs[name] = _output(value, problem.units.get(name))
    return outcome.values


def _run_command(problem: Command, x: np.ndarray, checkup: Checkup, simulate: Simulate) -> np.ndarray | None:
    folder, ending = simulate(problem, x)
    filled = problem.placeholders(x, 0)
    checkup.folder = str(folder)
    for target, template in problem.inputs.templates.items():
        checkup.inputs[target] = _filled_lines(re.split(r"\r\n?|\n", template.text.lstrip("\ufeff")), filled)
    for name, file in problem.inputs.case_files().items():
        checkup.inputs[name] = _filled_lines(file.lines(), filled)
    checkup.warnings += _placeholder_warnings(problem, filled)
    checkup.error = ending.error
    seconds = ending.seconds
    for step in problem.steps[: len(seconds)]:
        checkup.steps.append(
            {"name": step.name or "command", "command": step.words(filled), "seconds": seconds[step.name]}
        )
    if checkup.error is not None:
        return None
    survey = problem.reader.survey(folder, problem.known(x))
    _note_outputs(problem, survey, folder, checkup)
    try:
        problem.reader.check_ending(folder)
        checkup.warnings += _log_warnings(problem, folder)
        problem.reader.check_needed(survey)
        problem.reader.warn_of(survey)
        check_standard_errors(problem, problem.extras(survey.values))
        unwanted = [path for path in problem.unwanted_files(folder) if path.is_symlink() or not path.is_dir()]
        checkup.unkept = [path.relative_to(folder.resolve()).as_posix() for path in unwanted]
        return problem.results(survey.values)
    except (EvaluationError, InputError) as error:
        checkup.error = str(error)
        return None


def _output(value: Any, unit: str | None) -> dict[str, Any]:
    number = value if isinstance(value, int | float) and math.isfinite(value) else None
    return {"value": number, "unit": unit or None} | dict.fromkeys(
        ["file", "line", "matches", "text", "formula", "error"]
    )


def _note_outputs(problem: Command, survey: Survey, folder: Path, checkup: Checkup) -> None:
    for name in dict.fromkeys([*problem.reader.names, *problem.extras(survey.values)]):
        reading = survey.readings.get(name)
        unit = problem.units.get(name)
        noted = _output(None, unit) if reading is None else _output(_plain(reading.value), unit or reading.unit)
        noted["file"] = survey.files.get(name)
        if name in survey.faults:
            noted["error"] = str(survey.faults[name])
        elif reading is not None:
            noted["line"], noted["matches"] = reading.locate()
            noted["text"] = next(logs.lines(folder / noted["file"], noted["line"]), (0, ""))[1].strip()[:LINE_LENGTH]
        checkup.outputs[name] = noted


def _plain(value: Any) -> float | None:
    """JSON may give a number as text, or in a list."""
    try:
        return np.asarray(value, float).item()
    except (TypeError, ValueError, OverflowError):
        return None


def _filled_lines(lines: Iterable[str], values: Mapping[str, Any]) -> dict[int, str]:
    changed = ((number, line) for number, line in enumerate(lines, start=1) if placeholders(line, values))
    return {number: fill(line, values, strict=False)[:LINE_LENGTH] for number, line in changed}


def _placeholder_warnings(problem: Command, values: Mapping[str, Any]) -> Iterator[str]:
    used: set[str] = set()
    for place, text in problem.texts():
        for name, spec in dict.fromkeys(placeholders(text, values)):
            used.add(name)
            if _is_rounded(values[name], written := formatted(name, values[name], spec)):
                yield (
                    f"In {place}, {{{{{name}:{spec}}}}} writes {written.strip()} for {values[name]}, which is what a "
                    "run records. Write more digits, or give the variable a step."
                )
        for name in problem.variables:
            if "{{" in text and re.search(rf"(?<![{{$])\{{{re.escape(name)}\}}(?!\}})", text):
                yield f"In {place}, {{{name}}} is left as it is. A placeholder has two braces: {{{{{name}}}}}."
    reached = problem.space.sources(problem.formulas.inputs(used))
    unused = [name for name, kind in problem.variables.items() if name not in reached and kind.low < kind.high]
    # With no placeholder, template or case at all, the program must be reading design.json.
    if unused and (reached or problem.inputs.templates or problem.inputs.case):
        spelt = ", ".join(f"{{{{{name}}}}}" for name in unused)
        yield f"Unused placeholder: no input file or argument has {spelt:.500}. Does the program read design.json?"


def _is_rounded(value: Any, written: str) -> bool:
    try:
        return isinstance(value, float) and not math.isclose(float(written), value, rel_tol=ROUNDING)
    except ValueError:
        return False


def _log_warnings(problem: Command, folder: Path) -> Iterator[str]:
    for file in problem.reader.files_in(folder):
        found = alarms(folder / file)
        for line, message in islice(found, ALARMS_QUOTED):
            quoted = json.dumps(message[:LINE_LENGTH], ensure_ascii=False)
            yield f"{file}, line {line}, says {quoted}. If that spoils the result, add it to fail_on."
        if more := sum(1 for _ in found):
            yield f"{file} has {plural(more, 'more line')} of that kind."
