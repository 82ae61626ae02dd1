"""The options that all of our own algorithms share, and the warning for an option that has no effect.

A user's algorithm derives from `Algorithm` directly, so its own fields may have any name and meaning.

To add an algorithm to the package, derive it from `BuiltIn`, and describe its own options under `Args:` in its
docstring. If one option can turn another off, say so in `options_without_effect`. Then name it in algorithms/names.py,
and tests/algorithms/test_contract.py will test it.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.feasibility import DEFAULT_REGRESSOR
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import warn
from torchsaea.common.options import ADDED, Natural


@dataclass(kw_only=True)
class BuiltIn(Algorithm):
    """An algorithm of ours. It knows which options the user gave, and which of them cannot affect a run.

    Args:
        initial: The size of the initial sample. It may be smaller or larger than the population.
        steered: Whether the shared model of constraints and failures guides the proposals.
        constraint_surrogate: The regressor of that shared model. It need not have a variance.
    """

    initial: Natural | None = field(default=None, metadata=ADDED)
    steered: bool = field(default=True, metadata=ADDED)
    constraint_surrogate: Any = field(default=DEFAULT_REGRESSOR, metadata=ADDED)

    _was_passed_steered = False

    def __new__(cls, *arguments: Any, **settings: Any) -> Self:
        # Only here can an option that was given at its default be told from one that was left out.
        algorithm = super().__new__(cls)
        # `dataclasses.replace` passes every field, and so says nothing about what the user chose.
        is_replacement = len(settings) == len(fields(cls))
        algorithm.note_options(given=[] if is_replacement else list(settings), preset={})
        algorithm._was_passed_steered = "steered" in settings
        return algorithm

    def __post_init__(self) -> None:
        # A subclass may say `steered = False` with no annotation. That makes no field, but it must still count.
        default = next(option.default for option in fields(self) if option.name == "steered")
        if not self._was_passed_steered and self.steered is default:
            self.steered = type(self).steered
        super().__post_init__()

    def _initial_sample(self) -> Tensor:
        """The points (n_initial, n_var) that open a run."""
        return self.task.first_sample(self.n_initial)

    def note_options(self, given: list[str], preset: dict[str, Any]) -> None:
        """Remember the names of the options that the user gave, and the values that a preset chose for others."""
        self._given = given
        self._preset = preset

    def note_nested_option(self, name: str) -> None:
        """Remember that the user gave an option of one of the models, such as `surrogate.kernel`."""
        self._given.append(name)

    def options_without_effect(self) -> dict[str, str]:
        """The options that cannot affect any run with these settings, each with a clause that gives the reason."""
        if self.steered is False:
            return {"constraint_surrogate": "with steered=false there is no shared model of constraints and failures"}
        return {}

    def warn_of_task(self, task: Task) -> None:
        """Warn of the options that can affect some runs, but not a run on this task."""

    def warn_of_options(self, reasons: dict[str, str]) -> None:
        """Warn of each option in `reasons` that the user chose."""
        for option, reason in reasons.items():
            for name in self._chosen_as(option):
                warn(f"The option {name} has no effect, because {reason}.")

    def _chosen_as(self, option: str) -> list[str]:
        """The names under which the user chose `option`, such as `surrogate` and `surrogate.kernel`, if any."""
        # A user's subclass may read any option in its own methods, so we cannot judge its options.
        if not type(self).__module__.startswith("torchsaea."):
            return []
        names = [name for name in self._given if name.partition(".")[0] == option]
        if names:
            return names
        # The user may also have assigned to the attribute, after the algorithm was made.
        default = self._preset.get(option, getattr(type(self), option))
        is_changed = options.label(getattr(self, option)) != options.label(default)
        return [option] if is_changed else []


@dataclass(kw_only=True)
class LearnsConstraints(BuiltIn):
    """An algorithm whose own surrogate learns the constraints. It calls `learn_failures` before each proposal.

    Args:
        steered: If it is left out, the shared model learns only where evaluations fail. With true it learns the
            constraints too, and moves the proposals that it expects to be infeasible. With false it is not fitted.
    """

    steered: bool | None = field(default=None, metadata=ADDED)  # type: ignore[assignment]

    def learn_failures(self, archive: Archive) -> None:
        """Fit the shared model to the successes and failures in `archive`, unless it is turned off."""
        if self.steered is not False:
            self.feasibility.learn_failures(archive)

    def warn_of_task(self, task: Task) -> None:
        if task.n_constr == 0 or self.steered:
            return
        # An ablation of the constraints' model would otherwise compare two identical runs, and not say so.
        option = "steered" if self.steered is False else "constraint_surrogate"
        for name in self._chosen_as(option):
            warn(
                f"The option {name} has no effect on the constraints, only on failures: this algorithm learns the "
                "constraints with its own surrogate. With steered=true, the shared model learns them too."
            )
