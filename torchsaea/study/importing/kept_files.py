"""Finding the folder in which a program evaluated each row of a run."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.problems.problem import Problem
from torchsaea.problems.scales import converted
from torchsaea.simulators.command.folders import DESIGN
from torchsaea.simulators.command.steps import UNFINISHED
from torchsaea.storage.evaluations import Evaluation
from torchsaea.storage.ledger import Ledger


class KeptFiles:
    """The folders in `parent` that belong to the rows of `ledger`."""

    def __init__(self, parent: Path | None, ledger: Ledger) -> None:
        self._ledger = ledger
        attempts = []
        for folder in parent.iterdir() if parent and parent.is_dir() else ():
            if name := re.fullmatch(r"(\d+)(?:-(\d+))?", folder.name):
                attempts.append((int(name[2] or 1), int(name[1]), folder))
        # Each trial's folders, that of its latest attempt first.
        self._folders: dict[int, list[Path]] = defaultdict(list)
        for _, trial_id, folder in sorted(attempts, reverse=True):
            self._folders[trial_id].append(folder)

    def folder_of(self, one: Evaluation) -> Path | None:
        """The folder that the row names or, in an older journal, that of its trial's latest attempt.

        A result that was told by hand has no time, and no folder is its own.
        """
        design = design_of(self._ledger.problem, one)
        folders = [folder for folder in self._folders[one.id] if one.folder in (None, folder.name)]
        for folder in folders if one.seconds is not None else ():
            try:
                written = json.loads((folder / DESIGN).read_bytes())
            except (OSError, ValueError):
                return None
            # Another run may keep its designs in the same place.
            if isinstance(written, dict) and self._is_same(written, design):
                return folder
        return None

    def _is_same(self, written: dict[str, Any], design: dict[str, Any]) -> bool:
        """The file is in the units of its own time, which may be before any of the run's conversions."""
        steps = self._ledger.past.scales
        return any(
            all(converted(name, [value], steps[first:]) == [design.get(name)] for name, value in written.items())
            for first in range(len(steps) + 1)
        )


def has_ended(one: Evaluation) -> bool:
    """Whether the row counts, and is the last word of a program that ran to its end."""
    return not (one.id < 0 or one.retried or one.discarded or UNFINISHED.match(one.error or ""))


def design_of(problem: Problem, one: Evaluation) -> dict[str, Any]:
    """All that is known of a row's design, by name."""
    known = problem.known(np.nan_to_num(one.x))
    if np.isnan(one.x).any():
        # Whatever follows from an option that has been removed is no longer known.
        known = problem.space.params(np.nan_to_num(one.x))
    return known | dict(one.former)
