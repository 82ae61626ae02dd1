"""An external program as a problem."""

import copy
import hashlib
import json
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.verdict import verdict_on
from torchsaea.simulators.attempts import Outcome, attempt, outcome_of
from torchsaea.simulators.command import keeping, rehearsal
from torchsaea.simulators.command.case import Case
from torchsaea.simulators.command.endings import Ending, running
from torchsaea.simulators.command.fingerprint import READING, part_hashes, part_texts
from torchsaea.simulators.command.folders import DESIGN, OWN_FILES, RUNNING, new_folder
from torchsaea.simulators.command.inputs import Inputs, check_case_names, check_template_names, template_sources
from torchsaea.simulators.command.plans import Plan
from torchsaea.simulators.command.steps import PathName, Step, checked_timeout, step_entries
from torchsaea.simulators.command.templates import placeholders, shortened
from torchsaea.simulators.reading.entries import checked_entries, problem_keywords
from torchsaea.simulators.reading.outputs import Reader

# Beside the designs' folders: the unit that each output was first printed in.
UNITS = "units.jsonl"


class Command(Problem):
    """A problem whose designs are evaluated by an external program.

    The program is run once for each design, without a shell, in a new folder. It finds the design in design.json, on
    its standard input, or in placeholders such as `{{t}}` in its arguments, templates and case. It answers in lines
    such as `gain = 85`, in JSON, or in plain numbers.

    Args:
        command: The program and its arguments. Give either this or `steps`.
        variables: A `Real`, `Integer` or `Choice` for each name.
        objectives: "min" or "max" for each name, or a list of names to minimise.
        constraints: The names of outputs that must be at most 0.
        name: The problem's name. A run folder refuses a problem of another name.
        require: Rules on the variables and limits on the outputs, such as "stress <= 250".
        derived: Formulas of the variables and outputs, by name.
        candidates: The only designs that exist: dicts, a DataFrame or the path of a table.
        steps: Several programs that run in turn in the design's folder, until one fails. Each is a dict with a `name`
            and a `command`, and perhaps its own `stdin` and `timeout`.
        noisy: True, or the names of the outputs that vary when a design is evaluated again.
        fail_if: Conditions that make a result a failure, such as "drag >= 1e9".
        case: A folder that is copied into each design's folder, with the placeholders in its text files filled.
            A command such as "./Allrun" is the design's own copy of that file.
        templates: For the name of each input file, the path of its template.
        stdin: The path of a template for the standard input, which is otherwise the design as JSON.
        answer: The file in the design's folder that has the results. By default they are on the standard output.
        outputs: For an output's name, where and how it is read: a dict with any of `file`, `pattern`, `column`, `each`,
            `columns`, `where`, `after`, `take`, `unit` and `formula`, as in a problem file's [outputs].
        fail_on: Regular expressions. The design fails if one matches in a log or in a file that is read.
        succeed_on: Regular expressions. The design fails unless each matches in one of those files.
        logs: Names or patterns of further files that `fail_on` and `succeed_on` search, such as "log.*".
        keep: Names or patterns of files and folders. Once a design has succeeded, the rest of its folder is deleted,
            but for the logs and the files that were read. By default all files stay.
        decimal: The decimal mark that the program prints: "." or ",".
        record: Whether further results, which nothing in the problem names, are kept too.
        here: The folder from which the program, a script, the case and the templates are looked for.
        folder: Where the designs' folders are made. By default that is in the run folder, or else a temporary one.
        timeout: The most seconds that one design may take, for all its steps.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Command(
        ...     ["{{python}}", "-c", "print('mass =', 2 * {{t}})"],
        ...     variables={"t": ts.Real(1, 4)},
        ...     objectives={"mass": "min"},
        ...     folder="designs",
        ... )
        >>> problem.evaluate([[1.5]]).tolist()
        [[3.0]]
    """

    def __init__(
        self,
        command: str | Sequence[PathName] | None = None,
        *,
        variables: Mapping[str, Variable],
        objectives: Mapping[str, str] | Sequence[str],
        constraints: Sequence[str] = (),
        name: str | None = None,
        require: Sequence[str | Callable[[Any], Any]] = (),
        derived: Mapping[str, str] | None = None,
        candidates: Any = None,
        steps: Sequence[Mapping[str, Any]] | None = None,
        noisy: bool | Sequence[str] = False,
        fail_if: Sequence[str] | None = None,
        case: PathName | None = None,
        templates: Mapping[str, PathName] | None = None,
        stdin: PathName | None = None,
        answer: str | None = None,
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
        fail_on: str | Sequence[str] = (),
        succeed_on: str | Sequence[str] = (),
        logs: str | Sequence[str] = (),
        keep: str | Sequence[str] | None = None,
        decimal: str = ".",
        record: bool = True,
        here: PathName = ".",
        folder: PathName | None = None,
        timeout: float | None = None,
    ) -> None:
        super().__init__(
            None,
            variables=variables,
            objectives=objectives,
            constraints=constraints,
            name=name,
            require=require,
            noisy=noisy,
            candidates=candidates,
            fail_if=fail_if,
            **problem_keywords(checked_entries(outputs or {}), derived),
        )
        self._here = Path(here).expanduser().absolute()
        self.folder = None if folder is None else Path(folder).expanduser().absolute()
        self._timeout = checked_timeout(timeout)
        self.keep = keeping.checked_keep(keep)
        entries = step_entries(command, steps, stdin)
        sources = template_sources(templates or {})
        values = self.placeholders(self.bounds[:, 0]) | dict.fromkeys(self.formulas.known, 1.0)
        copied = None if case is None else Case(case, self._here, values)
        self.steps = [
            Step(entry, self._here, self._fixed(), sources, copied, follows=index > 0)
            for index, entry in enumerate(entries)
        ]
        self.reader = Reader(self, answer, outputs or {}, fail_on, decimal, self.steps, record, logs, succeed_on)
        self.output_units = {name: entry.unit or "" for name, entry in self.reader.entries.items()}
        if any(entry.formula is not None for entry in self.reader.entries.values()):
            required = (name for one in [*self.limits, *(self.fail_if or ())] for name in one.names)
            names = dict.fromkeys([*self.objectives, *self.constraints, *required])
            self.result_order = [name for name in names if name not in self.space.places]
        check_template_names(sources, self._own_files(), self.reader.files)
        if copied is not None:
            copied.check_outside("the designs' folder", self.folder)
            check_case_names(copied, sources, self._own_files(), self.reader.files)
        for step, entry in zip(self.steps, entries, strict=True):
            if entry.stdin is not None:
                sources[step.stdin] = entry.stdin
        self.inputs = Inputs(copied, sources, self._here)
        rehearsal.check_texts(self.texts(), self.variables, values)
        rehearsal.check_batch_files(self.steps, self.variables, values)

    def call(self, x: np.ndarray, trial_id: int | None = None) -> dict[str, float]:
        """Run the program, and return every result that it names."""
        x = np.asarray(x, float)
        folder = new_folder(self.folder, trial_id)
        return self.read(x, folder, self.simulate(x, trial_id, folder))

    @property
    def is_read_from_files(self) -> bool:
        """Whether a design's folder gives its results. A subclass with its own `call` may work out others."""
        return type(self).call is Command.call

    def read(self, x: np.ndarray, folder: Path, ending: Ending) -> dict[str, float]:
        """The results of an evaluation that has ended in this folder. If it has succeeded, `keep` is applied."""
        try:
            if ending.error is not None:
                raise (InputError if ending.malformed else EvaluationError)(ending.error)
            answer = self.reader.read(folder, self.known(x), self.folder and self.folder / UNITS)
            needed = dict(zip(self.outputs, self.results(answer).tolist(), strict=True))
        except (EvaluationError, InputError) as error:
            raise type(error)(f"{error} See {folder}") from None
        results = needed | self.extras(answer)
        if self.keep is not None and self._is_success(x, results):
            keeping.delete(self.unwanted_files(folder))
        return results

    def unwanted_files(self, folder: Path) -> list[Path]:
        """What `keep` deletes from a design's folder. Our own records stay, and so does all that reading needs."""
        if self.keep is None:
            return []
        keeping.warn_of_unmatched(folder, self.keep)
        return keeping.unwanted(folder, [*self.keep, *self._own_files(), f"{RUNNING}*", *self.reader.files])

    def collect(self, trial: Trial, folder: Path, ending: Ending) -> Outcome:
        """The outcome of an evaluation that another process has made."""
        outcome = outcome_of(self, lambda: self.read(trial.x, folder, ending), trial.id)
        return outcome._replace(seconds=sum(ending.seconds.values()) or None, folder=folder.name)

    def evaluate(self, X: ArrayLike) -> np.ndarray:
        """As for any problem, but a `formula` in `outputs` stands in its place there like any other output."""
        named = self.named(self._matrix(X), super().evaluate(X), self.result_order)
        return np.column_stack([named[name] for name in self.result_order])

    def placeholders(self, x: np.ndarray, trial_id: int | None = None) -> dict[str, Any]:
        known = self.known(x)
        return self._fixed(trial_id) | known | {name: shortened(known[name]) for name in self.formulas.known}

    def results(self, answer: Mapping[str, Any]) -> np.ndarray:
        """The `outputs` in what the reader found. One that it could do without is NaN."""
        return self.values(dict.fromkeys(self.outputs) | dict(answer))

    def simulate(self, x: np.ndarray, trial_id: int | None, folder: Path) -> Ending:
        """Write the inputs into a new folder, and run the steps there."""
        key = self.key(x, trial_id)
        with running(folder, key):
            try:
                self.write_inputs(x, trial_id, folder)
                plan = self.plan(x, trial_id)
            except (EvaluationError, InputError) as error:
                return Ending.of_error(key, error)
            return plan.run(folder)

    def write_inputs(self, x: np.ndarray, trial_id: int | None, folder: Path) -> None:
        """A batch job copies them to another folder, so they must not depend on where this one is."""
        values = self.placeholders(x, trial_id)
        (folder / DESIGN).write_text(json.dumps(self.space.params(x)) + "\n")
        undefined = [name for name in self.formulas.known if math.isnan(values[name])]
        for _, text in self.texts() if undefined else ():
            for name, _ in placeholders(text, undefined):
                raise EvaluationError(f"The command could not start: {name} is not defined for this design.")
        self.inputs.write(folder, values)

    def plan(self, x: np.ndarray, trial_id: int | None) -> Plan:
        values = self.placeholders(x, trial_id)
        return Plan(
            key=self.key(x, trial_id),
            steps=[step.launch(values) for step in self.steps],
            timeout=self._timeout,
            fail_on=self.reader.fail_on,
            logs=self.reader.further_logs,
            files=self.reader.files,
        )

    def key(self, x: np.ndarray, trial_id: int | None) -> str:
        """A hash of the trial's number and all that the program is given. How its output is read plays no part."""
        known = self.known(x)
        filled = {name: known[name] for _, text in self.texts() for name, _ in placeholders(text, known)}
        parts = {name: part for name, part in self.fingerprint().items() if name != READING}
        text = json.dumps([trial_id, self.space.params(x), filled, parts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def texts(self) -> list[tuple[str, str]]:
        """Each text in which placeholders are filled, after its name in a message."""
        words = [(step.called, word) for step in self.steps for word in step.arguments]
        return words + self.inputs.texts()

    def in_run(self, run_folder: PathName | None, timeout: float | None) -> Self:
        """A copy that keeps its designs in a run's folder unless it has its own, with that run's time-out."""
        if self.inputs.case is not None:
            self.inputs.case.check_outside("the run folder", run_folder)
        placed = copy.copy(self)
        placed._timeout = timeout or self._timeout
        if self.folder is None and run_folder is not None:
            placed.folder = Path(run_folder).expanduser().absolute() / "designs"
        return placed

    def fingerprint(self) -> dict[str, str]:
        """A short hash of each part, under its name in a message. It is the same wherever the files are kept."""
        return part_hashes(self.steps, self.inputs, self.reader, self._here)

    def setup(self) -> dict[str, str]:
        """The same parts as text, for the run's record."""
        return part_texts(self.steps, self.inputs, self.reader, self._here)

    def _fixed(self, trial_id: int | None = None) -> dict[str, Any]:
        return {"id": -1 if trial_id is None else trial_id, "here": str(self._here), "python": sys.executable}

    def _own_files(self) -> list[str]:
        """The files that torchsaea writes into a design's folder."""
        return [DESIGN, *OWN_FILES, *(name for step in self.steps for name in (step.stdin, step.stdout, step.stderr))]

    def _is_success(self, x: np.ndarray, results: dict[str, float]) -> bool:
        """Whether a run counts these results as a success."""
        verdict = verdict_on(self, results)
        extras = {name: np.array([value]) for name, value in verdict.extras.items()}
        return verdict.error is None and not self.failures(x[None], verdict.values[None], extras)


@attempt.register
def _attempt(problem: Command, x: np.ndarray, trial_id: int) -> Outcome:
    """The journal keeps the folder's name, so that a resumed run does not collect this outcome a second time."""
    if not problem.is_read_from_files:
        return outcome_of(problem, lambda: problem.call(x, trial_id), trial_id)
    folder = None

    def evaluate() -> dict[str, float]:
        nonlocal folder
        folder = new_folder(problem.folder, trial_id)
        return problem.read(x, folder, problem.simulate(x, trial_id, folder))

    outcome = outcome_of(problem, evaluate, trial_id)
    return outcome if folder is None else outcome._replace(folder=folder.name)
