"""What a run records of a `Command`, so that a later change to it is noticed and a report can show it."""

import hashlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchsaea.common.errors import printable
from torchsaea.simulators.command import shells
from torchsaea.simulators.command.case import Case
from torchsaea.simulators.command.inputs import Inputs, template_of
from torchsaea.simulators.command.steps import Step
from torchsaea.simulators.reading.outputs import Reader

# The one part of a fingerprint that the program does not see.
READING = "how its output is read"
# Up to this many entries of a case are parts of their own, so that a warning can name the one that has changed.
# A larger case is a single part, which keeps the journal short.
MOST_NAMED = 200


def part_hashes(steps: Sequence[Step], inputs: Inputs, reader: Reader, here: Path) -> dict[str, str]:
    """A short hash of each part, under its name in a message. It is the same wherever the files are kept."""
    parts: dict[str, Any] = {step.called: _portable_words(step, here) for step in steps}
    parts[READING] = reader.describe()
    for target, template in inputs.templates.items():
        parts[template_of(target)] = template.text.lstrip("\ufeff").splitlines()
    if inputs.case is not None:
        parts |= _case_parts(inputs.case)
    texts = {name: json.dumps(part, sort_keys=True) for name, part in parts.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}


def part_texts(steps: Sequence[Step], inputs: Inputs, reader: Reader, here: Path) -> dict[str, str]:
    """The same parts as text. Of a case, it has the names of the files and their placeholders."""
    texts = {step.called: shells.quoted(*_portable_words(step, here)) for step in steps}
    for target, template in inputs.templates.items():
        texts[template_of(target)] = template.text.lstrip("\ufeff")
    if inputs.case is not None:
        texts["the case"] = "\n".join("  ".join([name, *file.placeholders]) for name, file in inputs.case.files.items())
    answer, entries, failures, _, *later = reader.describe()
    settings = {"answer": answer, **entries}
    if failures:
        settings["fail_on"] = failures
    for setting in later:
        settings |= setting
    texts[READING] = "\n".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in settings.items())
    return texts


def _case_parts(case: Case) -> dict[str, Any]:
    entries: dict[str, Any] = dict.fromkeys(case.folders, "folder")
    entries |= {name: ["link", target] for name, target in case.links.items()}
    entries |= {name: [file.digest, file.is_executable] for name, file in case.files.items()}
    if len(entries) > MOST_NAMED:
        return {"the case": entries}
    return {f"{printable(name)} in the case": entry for name, entry in entries.items()}


def _portable_words(step: Step, here: Path) -> list[str]:
    return [word.replace(sys.executable, "{{python}}").replace(str(here), "{{here}}") for word in step.given]
