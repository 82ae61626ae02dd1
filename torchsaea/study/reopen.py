"""A study of an existing run folder, made with none of the user's code."""

from pathlib import Path
from typing import Any

from torchsaea.algorithms.names import ALGORITHMS
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger
from torchsaea.study.run import Run
from torchsaea.study.search import Search
from torchsaea.study.study import Study
from torchsaea.surrogates.names import SURROGATES

STAND_IN = "auto"


class _StandInSearch(Search):
    """Its algorithm is not the run's own, so it leaves the stored settings and the checkpoint alone."""

    def resume(self, run: Run, path: Path | None) -> None:
        self._run = run

    def _restore(self) -> None:
        pass


class _Visitor(Study):
    _search_class = _StandInSearch


def reopen(folder: Path, trusted: str | None = None, ledger: Ledger | None = None) -> Study:
    """The run's study with its stored settings, except that `ask` does not stop at the budget.

    An algorithm that is not ours is imported only if it is `trusted`: the user has just named it. A `ledger` that
    has just been read saves reading the folder once more.
    """
    ledger = ledger or journal.require(folder)
    settings: dict[str, Any] = {"algorithm": STAND_IN, "seed": 0, "budget": None, "dtype": "float64"}
    settings |= {key: ledger.settings[key] for key in settings if key in ledger.settings}
    if settings["algorithm"] == trusted or _is_built_in(settings["algorithm"]):
        study = Study(ledger.problem, path=folder, **settings)
    else:
        warn(
            f"The run's algorithm, {settings['algorithm']:.80}, needs your Python code; "
            f"these designs come from {STAND_IN}."
        )
        settings["algorithm"] = STAND_IN
        study = _Visitor(ledger.problem, path=folder, **settings)
    # The algorithm has been given the budget by now, and keeps its schedule.
    study.budget = None
    return study


def _is_built_in(spec: str, known: dict[str, str] = ALGORITHMS) -> bool:
    """Whether `spec` is made of our own names: a run folder must not make us import anything."""
    try:
        name, given = options.parse(spec)
    except InputError:
        return False
    return name.lower() in known and all(
        _is_built_in(value, SURROGATES)
        for value in given.values()
        if isinstance(value, str) and ("." in value or ":" in value)
    )
