"""From the files that a program left to its outputs by name."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchsaea.common.errors import EvaluationError, InputError, NotPrinted, warn
from torchsaea.problems import verdict
from torchsaea.problems.problem import Problem
from torchsaea.simulators.command.folders import STDERR, STDOUT
from torchsaea.simulators.command.steps import Step
from torchsaea.simulators.disk import check_whole
from torchsaea.simulators.reading import failures, readings, standard_errors
from torchsaea.simulators.reading.complaints import is_alarming, last_words
from torchsaea.simulators.reading.entries import Output, checked_entries
from torchsaea.simulators.reading.files import NoFile, checked_pattern, matching, only_match
from torchsaea.simulators.reading.logs import tail
from torchsaea.simulators.reading.named_lines import named_lines, names_in
from torchsaea.simulators.reading.patterns import Pattern
from torchsaea.simulators.reading.readings import Answers, Reading
from torchsaea.simulators.reading.table_ends import Landmarks
from torchsaea.simulators.reading.table_outputs import Column
from torchsaea.simulators.reading.units import Units


@dataclass
class Survey:
    """All that one design's folder gives: each result, or why it cannot be read."""

    readings: dict[str, Reading] = field(default_factory=dict)
    faults: dict[str, InputError | EvaluationError] = field(default_factory=dict)
    # The file that each name is in.
    files: dict[str, str] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, Any]:
        return {name: reading.value for name, reading in self.readings.items()}

    @contextmanager
    def noting(self, *names: str) -> Iterator[None]:
        """A fault in here is that of these names, and the others are still read."""
        try:
            yield
        except (InputError, EvaluationError) as error:
            self.faults |= dict.fromkeys(names, error)


class Reader:
    """Reads a problem's outputs, and any further results, from the folder in which its `steps` ran."""

    def __init__(
        self,
        problem: Problem,
        answer: str | None,
        outputs: Mapping[str, Any],
        fail_on: Any,
        decimal: str,
        steps: Sequence[Step] = (),
        record: bool = True,
        logs: str | Sequence[str] = (),
        succeed_on: str | Sequence[str] = (),
    ) -> None:
        if decimal not in (".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        if record not in (True, False):
            raise InputError(f"record must be true or false, not {record!r}.")
        self._decimal = decimal
        self._record = record
        self._stdout, self._stderr = (steps[-1].stdout, steps[-1].stderr) if steps else (STDOUT, STDERR)
        # Each log, with the name of its step if that has one.
        logs_of_steps = {log: step.name for step in steps for log in (step.stdout, step.stderr)}
        self._logs = logs_of_steps or {STDOUT: "", STDERR: ""}
        self._answer = self._file("answer", answer or STDOUT)
        self._units = Units()
        self._warned: set[str] = set()
        self._failures = [Pattern(text) for text in failures.as_list(fail_on)]
        self._successes = [Pattern(text) for text in failures.as_list(succeed_on)]
        self.further_logs = [self._file("logs", name) for name in failures.as_list(logs)]
        self.entries = checked_entries(outputs)
        self._errors = verdict.standard_errors(problem)
        self._read_as = standard_errors.with_units(self.entries, self._errors)
        self._patterns: dict[str, Pattern] = {}
        self._afters: dict[str, Pattern] = {}
        self._columns: dict[str, Column] = {}
        self._files = dict.fromkeys(problem.outputs, self._answer)
        for name in self.entries:
            try:
                self._add(name, self._read_as[name], problem)
            except InputError as error:
                raise InputError(f"outputs.{name}: {error}") from None
        self._taken = {*problem.space.places, *problem.reported_names, *self._files}
        self._wanted_units = {name: entry.unit for name, entry in self._read_as.items()}
        self._answers = Answers(self._taken, self._wanted_units, decimal)
        # The names without which a design fails.
        self.needed = {name for name, is_needed in zip(problem.outputs, problem.is_needed, strict=True) if is_needed}

    @property
    def files(self) -> list[str]:
        """The names, or patterns, of all that it reads."""
        return list(dict.fromkeys([*self._logs, *self.further_logs, self._answer, *self._files.values()]))

    @property
    def fail_on(self) -> list[str]:
        return [pattern.text for pattern in self._failures]

    def files_in(self, folder: Path) -> list[str]:
        """The paths, within a design's folder, of the files that it reads there. Reading again needs just these."""
        return list(dict.fromkeys(file for pattern in self.files for file in matching(folder, pattern)))

    @property
    def names(self) -> list[str]:
        """The results that it looks for."""
        return list(self._files)

    def describe(self) -> list[Any]:
        """Its settings, as plain data."""
        table = {name: entry.model_dump(exclude_none=True) for name, entry in self.entries.items()}
        settings = [self._answer, table, self.fail_on, self._decimal]
        later = {"logs": self.further_logs, "succeed_on": [pattern.text for pattern in self._successes]}
        # Settings that are not used are left out, so that the fingerprints in older runs still match.
        return settings + [{name: texts} for name, texts in later.items() if texts]

    def read(self, folder: Path, design: Mapping[str, Any], units: Path | None = None) -> dict[str, Any]:
        """The results by name. `units` is a file to keep the units that were seen in."""
        self.check_ending(folder)
        survey = self.survey(folder, design, units)
        self.check_needed(survey)
        self.warn_of(survey)
        return survey.values

    def check_needed(self, survey: Survey) -> None:
        for name, fault in survey.faults.items():
            if name in self.needed:
                raise fault

    def check_ending(self, folder: Path) -> None:
        """Raise EvaluationError if `fail_on` or `succeed_on` says that the design has failed, or its answer does."""
        for pattern in self.files:
            step = f"The step {self._logs[pattern]}'s " if self._logs.get(pattern) else ""
            for file in matching(folder, pattern):
                failures.check_fail_on(self._failures, folder / file, step + file)
                if pattern in self._files.values() and "error" not in self._files:
                    readings.check_reported(folder / file, self._names_in(pattern))
        absent = [log for log in [*self._logs, *self.further_logs] if not matching(folder, log)]
        failures.check_succeed_on(self._successes, folder, self.files_in(folder), absent)
        for log in absent:
            if log in self.further_logs and log not in self._warned:
                warn(f"logs has {log!r}, which matches no file in {folder}. So fail_on cannot search it.")
                self._warned.add(log)

    def survey(self, folder: Path, design: Mapping[str, Any], units: Path | None = None) -> Survey:
        """Read all that can be read."""
        survey = Survey(files=dict(self._files))
        for file in dict.fromkeys(self._files.values()):
            with survey.noting(*self._names_in(file)):
                self._read_file(folder, file, design, survey)
        for name, reading in list(survey.readings.items()):
            with survey.noting(name):
                self._units.check(name, "" if self._wanted_units.get(name) else reading.unit, units)
                if (output := self._errors.get(name, "")) in survey.readings:
                    entry = self.entries.get(name, Output())
                    survey.readings[name] = standard_errors.in_unit_of(
                        reading, entry, survey.readings[output], self._wanted_units.get(output)
                    )
        survey.readings = {name: one for name, one in survey.readings.items() if name not in survey.faults}
        return survey

    def warn_of(self, survey: Survey) -> None:
        """Once for each name: of a reading that is in doubt, and of a listed result that cannot be read."""
        doubts = {name: reading.doubt for name, reading in survey.readings.items() if reading.doubt}
        for name in filter({*self._files, *self._errors}.__contains__, survey.faults):
            doubts[name] = f"{name} is not recorded where it cannot be read. {survey.faults[name]}"
        for message in dict.fromkeys(message for name, message in doubts.items() if name not in self._warned):
            warn(message)
        self._warned.update(doubts)

    def _file(self, role: str, name: str) -> str:
        """With steps, stdout.txt and stderr.txt stand for the last one's logs."""
        file = checked_pattern(role, name)
        return {STDOUT: self._stdout, STDERR: self._stderr}.get(file, file)

    def _names_in(self, file: str) -> list[str]:
        return [name for name, place in self._files.items() if place == file]

    def _add(self, name: str, entry: Output, problem: Problem) -> None:
        if name in problem.variables:
            raise InputError("A variable has that name.")
        if name in problem.formulas.texts:
            return
        self._files[name] = self._answer if entry.file is None else self._file("file", entry.file)
        if entry.pattern is not None:
            self._patterns[name] = Pattern(entry.pattern, captures=True)
        if entry.after is not None:
            self._afters[name] = Pattern(entry.after)
        if entry.is_column:
            self._columns[name] = Column(entry, [*problem.space.places, *problem.formulas.known], self._decimal)

    def _read_file(self, folder: Path, file: str, design: Mapping[str, Any], survey: Survey) -> None:
        if (match := only_match(folder, file)) is None:
            writer = "No step wrote" if self._logs[self._stdout] else "The command wrote no"
            raise NoFile(f"{writer} {file}{last_words(folder / self._stderr, folder / self._stdout)}.")
        path = folder / match
        check_whole(path)
        names = self._names_in(file)
        unset = [name for name in names if name not in self.entries or self.entries[name].is_answer]
        survey.files |= dict.fromkeys(names, match)
        found: dict[str, Reading] = {}
        if unset:
            with survey.noting(*unset):
                found = self._answers.read(path, unset, is_own=file != self._answer)
        further = [name for name in found if name.strip() and name not in self._taken] if self._record else []
        for name in [*names, *further]:
            if name in survey.faults and name in names:
                continue
            with survey.noting(name):
                if name in unset and name not in found:
                    raise self._missing(folder, match, name, [other for other in unset if other not in found], found)
                reading = found[name] if name in unset or name in further else self._look_up(path, name, design)
                survey.readings[name] = readings.number_of(
                    path, name, reading, self._wanted_units.get(name), self._decimal
                )
                survey.files[name] = match

    def _look_up(self, path: Path, name: str, design: Mapping[str, Any]) -> Reading:
        """An output whose entry says where in the file it is."""
        entry = self._read_as[name]
        after = self._afters[name].last_in(path, name) if name in self._afters else None
        if name in self._columns:
            tables = [other for other in self._names_in(self._files[name]) if other in self._columns]
            afters = [self._afters[other] for other in tables if other in self._afters]
            columns = [column for other in tables for column in self._columns[other].header_names]
            return self._columns[name].read(name, after and after.last_line, design, Landmarks(path, afters, columns))
        if name in self._patterns:
            caught = self._patterns[name].numbers_in(path, name, entry.unit, after)
            return readings.taken_from(path, name, caught, entry, self._decimal)
        first = after.last_line if after else 1
        if not (printed := [one for one in named_lines(path, name, self._taken) if one.line >= first]):
            advice = "To read it from a table, give it a column in [outputs]."
            raise NotPrinted(f"{path.name} has no line such as '{name} = 1.5' from line {first} on. {advice}")
        return readings.taken_from(path, name, printed, entry, self._decimal)

    def _missing(self, folder: Path, file: str, name: str, lacking: list[str], found: Collection[str]) -> Exception:
        """A failure if the program says that it could not measure the output, and else a mistake in the names."""
        path = folder / file
        message = f"{path.name} lacks {', '.join(lacking)}; it has {list(found) or names_in(tail(path))!s:.300}."
        mention = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
        logs = [log for log in dict.fromkeys([*self._logs, file]) if (folder / log).is_file()]
        logs.sort(key=file.__eq__)
        lines = [
            (log, line.strip()) for log in logs for line in tail(folder / log).splitlines() if mention.search(line)
        ]
        if failed := [line for _, line in lines if re.search(r"(?i)\b(fail|error\b)", line)]:
            return EvaluationError(f"The command could not give {name}: {failed[-1]!r:.200}.")
        if not lines:
            sounds_failed = any(is_alarming(tail(folder / log)) for log in logs)
            return NotPrinted(message) if sounds_failed else InputError(message)
        log, line = lines[-1]
        needs = "a pattern or a column" if log == file else f'file = "{log}"'
        return InputError(f"{message} To read it from {line!r:.200}, give it {needs} in [outputs].")
