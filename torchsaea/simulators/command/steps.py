"""One program of a `Command`, with its own arguments, standard input, time-out and logs."""

import errno
import math
import numbers
import os
import re
import signal
import subprocess
import time
from collections.abc import Collection, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, model_validator

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.common.interrupts import shielding
from torchsaea.common.schema import validated
from torchsaea.simulators.command import shells
from torchsaea.simulators.command.case import Case
from torchsaea.simulators.command.folders import DESIGN, STDERR, STDIN, STDOUT
from torchsaea.simulators.command.templates import fill
from torchsaea.simulators.processes import Guard, end_families, ends_within, exit_reason, start_apart
from torchsaea.simulators.reading.complaints import last_words

SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".tcl", ".jar", ".ps1")
MOST_STEPS = 100
# How long to wait for a program's file to be closed. It takes milliseconds, unless the machine is overloaded.
BUSY_SECONDS = 5.0
# How the message of a failure starts if a program did not come to its end. Whatever it wrote is then of no use.
UNFINISHED = re.compile(r"The (?:command|step \S+) (?:exited|timed out|was killed|crashed|could not start)|The job ")

PathName = str | PathLike[str]


class Interrupted(EvaluationError):
    """A program was sent SIGTERM, as when a scheduler ends the job that it runs in."""


class StepEntry(BaseModel, extra="forbid", strict=True):
    """An entry of `steps`."""

    name: str
    command: Any
    stdin: Any = None
    timeout: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(f'Write a step as {{ name = "solve", command = ["ccx", "job"] }}, not {given!r:.200}.')
        if isinstance(name := given.get("name"), str) and not re.fullmatch(r"\w[\w-]{0,59}", name):
            raise InputError(f"A step's name starts its logs' names, so it is one short word, and not {name!r:.100}.")
        return given


def step_entries(command: Any, steps: Any, stdin: PathName | None) -> list[StepEntry]:
    """The checked steps. A lone `command` is one step with no name."""
    if (command is None) == (steps is None):
        raise InputError("Give either a command, or steps that each have one.")
    if steps is None:
        return [StepEntry.model_construct(name="", command=command, stdin=stdin)]
    if stdin is not None:
        raise InputError("With steps, stdin goes into the step that reads it.")
    if not isinstance(steps, list | tuple) or not 0 < len(steps) <= MOST_STEPS:
        raise InputError(f"steps must be a list of 1 to {MOST_STEPS} steps, not {steps!r:.200}.")
    entries = [validated(step, StepEntry, f"Step {place}") for place, step in enumerate(steps, start=1)]
    names = [entry.name.casefold() for entry in entries]
    if twice := [entry.name for entry in entries if names.count(entry.name.casefold()) > 1]:
        raise InputError(f"Two steps are called {twice[0]}.")
    return entries


class Step:
    """A program, found from the folder `here`. `inputs` are the files that templates give a design's folder.

    A program or a path that belongs to the `case` stands for the design's own copy.
    If it `follows` another step, a program or script such as ./solver may be one that is made there.
    """

    def __init__(
        self,
        entry: StepEntry,
        here: Path,
        fixed: Mapping[str, Any],
        inputs: Collection[str],
        case: Case | None,
        follows: bool,
    ) -> None:
        self.name = entry.name
        self.timeout = entry.timeout
        self.called = f"the step {self.name}" if self.name else "the command"
        prefix = f"{self.name}." if self.name else ""
        self.stdin = DESIGN if entry.stdin is None else prefix + STDIN
        self.stdout, self.stderr = prefix + STDOUT, prefix + STDERR
        self._here = here
        self._case = case
        self._inputs = {*inputs, *(() if case is None else case.names)}
        self._follows = follows
        try:
            self.given = program, *arguments = shells.split(entry.command)
            program = os.path.expanduser(fill(program, fixed))
            self.program = self._find_program(program)
            arguments = [self._find_script(word, first=not index) for index, word in enumerate(arguments)]
            self.arguments = [self._own_copy(word) for word in arguments]
        except InputError as error:
            raise InputError(f"In {self.called}: {error}" if self.name else str(error)) from None

    def words(self, values: Mapping[str, Any]) -> list[str]:
        return [self.program, *(fill(word, values) for word in self.arguments)]

    def launch(self, values: Mapping[str, Any]) -> "Launch":
        return Launch(self.name, self.words(values), self.stdin, self.stdout, self.stderr, self.timeout)

    def _find_program(self, word: str) -> str:
        """The whole path of the program, or its path in the design's folder."""
        case = self._case
        if case is not None and shells.is_in_folder(word, case.folder):
            found = shells.find_program(word, case.folder)
        elif self._is_made(word):
            return word
        else:
            try:
                found = shells.find_program(word, self._here)
            except InputError as error:
                hint = "" if case is None or (self._here / word).exists() else " The case has no such file either."
                raise InputError(f"{error}{hint}") from None
        program = self._own_copy(found)
        if program != found:
            shells.check_first_line(Path(found))
        return program

    def _own_copy(self, word: str) -> str:
        """A script such as Allrun moves to its own folder, so the original would be run in the original case."""
        path = word.replace("{{here}}", str(self._here))
        return (self._case and self._case.own_path(path)) or word

    def _is_made(self, word: str) -> bool:
        return self._follows and word.startswith("./") and not os.path.lexists(self._here / word)

    def _find_script(self, word: str, first: bool) -> str:
        """A script is not in the design's folder, so it needs its whole path. Other words stay."""
        is_runnable = word.lower().endswith((*SCRIPTS, ".exe", *shells.BATCH_FILES))
        if not is_runnable or "{{" in word or Path(os.path.normpath(word)).as_posix() in self._inputs:
            return word
        if os.path.isfile(self._here / word):
            return word if os.path.isabs(word) else str(self._here / word)
        if first and word.lower().endswith(SCRIPTS) and not word.startswith("-") and not self._is_made(word):
            hint = f" If an earlier step makes it, write ./{word}." if self._follows else ""
            raise InputError(f"The script {self._here / word} does not exist.{hint}")
        return word


class Launch(NamedTuple):
    """A step for one design: the program with its arguments, and the names of its files in the design's folder."""

    name: str
    words: list[str]
    stdin: str
    stdout: str
    stderr: str
    timeout: float | None

    def run(self, folder: Path, limit: float | None = None, spent: float = 0) -> None:
        """`limit` is the time-out of the whole evaluation, of which earlier steps have `spent` some."""
        subject = self._subject
        own = self.timeout or math.inf
        left = (limit or math.inf) - spent
        with (
            open(folder / self.stdin, "rb") as stdin,
            open(folder / self.stdout, "wb") as stdout,
            open(folder / self.stderr, "wb") as stderr,
            closing(Guard(apart=True)) as guard,
        ):
            process = None
            try:
                # Ctrl-C waits until we hold the process, which would otherwise run on unseen.
                with shielding() as shield, shield:
                    process = self._start(folder, stdin=stdin, stdout=stdout, stderr=stderr)
                    guard.watch(process.pid)
                if not ends_within(process, min(own, left)):
                    in_all = " for all steps" if self.name and left < own else ""
                    raise EvaluationError(f"{subject} timed out after {limit if left < own else own:g} s{in_all}.")
            finally:
                if process is not None and process.returncode != 0:
                    end_families(process.pid, apart=True)
                    process.wait()
        # A shell reports a program that a signal has ended by 128 and the signal's number.
        is_interrupted = guard.was_told_to_stop or process.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
        if process.returncode:
            said = last_words(folder / self.stderr, folder / self.stdout)
            kind = Interrupted if is_interrupted else EvaluationError
            raise kind(f"{subject} {exit_reason(process.returncode)}{said}.")
        if is_interrupted:
            raise Interrupted(f"{subject} was killed by SIGTERM. It exited with 0, but its results may be unfinished.")

    @property
    def _subject(self) -> str:
        return f"The step {self.name}" if self.name else "The command"

    def _start(self, folder: Path, **streams: Any) -> subprocess.Popen[bytes]:
        program = folder / self.words[0]
        if not os.path.isabs(self.words[0]) and not program.is_file():
            raise EvaluationError(f"The step {self.name} could not start: no earlier step made {self.words[0]}.")
        # A shell sets PWD when it changes its folder, and programs such as OpenFOAM's rely on that.
        environment = os.environ | {"PWD": str(folder)}
        try:
            line = shells.launch_line([str(program), *self.words[1:]])
            return _start_when_free(line, cwd=folder, env=environment, **streams)
        except OSError as error:
            hint = " Has it a #! line?" if os.name == "posix" else ""
            raise InputError(f"{self._subject} could not start {self.words[0]}: {error.strerror}.{hint}") from None


def _start_when_free(line: list[str] | str, **settings: Any) -> subprocess.Popen[bytes]:
    """A script that was just copied is busy for a moment if another thread started a process while it was open."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            return start_apart(line, **settings)
        except OSError as error:
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
        time.sleep(0.01)


def checked_timeout(seconds: Any) -> float | None:
    """A time-out as a float, or None for none."""
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise InputError(f"timeout must be a number of seconds above 0, not {seconds!r}.")
    return float(seconds)
