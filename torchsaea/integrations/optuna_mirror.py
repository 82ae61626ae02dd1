"""A torchsaea study that follows the trials of an Optuna study."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from torchsaea.algorithms.base import Algorithm
from torchsaea.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.problems.variables import Choice, Integer, Real, Variable
from torchsaea.simulators.attempts import Outcome
from torchsaea.study.study import Study

# Where Optuna's samplers keep what a `constraints_func` returned.
CONSTRAINTS_KEY = "constraints"


class Mirror:
    """It holds nothing that Optuna's storage does not, so any process can build one at any time.

    `constraints` gives the margin that each has in a trial which did not set it.
    """

    def __init__(
        self,
        space: Mapping[str, BaseDistribution],
        directions: Sequence[StudyDirection],
        constraints: Mapping[str, float],
        algorithm: str | Algorithm,
        seed: int,
        noisy: bool,
    ) -> None:
        self._space, self._constraints = space, constraints
        # Names of our own, since Optuna's may be blank or be used twice.
        problem = Problem(
            None,
            variables={f"x{index}": _variable(kind) for index, kind in enumerate(space.values())},
            objectives={f"f{index}": way.name[:3].lower() for index, way in enumerate(directions)},
            n_constr=len(constraints),
            noisy=noisy,
        )
        self._study = Study(problem, algorithm, seed=seed)
        # By Optuna's numbers.
        self._open: dict[int, Trial] = {}
        self._closed = set[int]()

    def propose(self, number: int) -> dict[str, Any]:
        """Parameters for Optuna's trial, or none if every design has been tried."""
        if not (trials := self._study.ask(1)):
            return {}
        self._open[number] = trials[0]
        return {
            name: _value(kind, x) for (name, kind), x in zip(self._space.items(), trials[0].x.tolist(), strict=True)
        }

    def is_true_to(self, trials: Sequence[FrozenTrial], number: int) -> bool:
        """False if a trial has been run with other values than were proposed for it, or `number` is not new."""
        return number not in self._closed | self._open.keys() and all(
            # A database may drop a float's last digits.
            math.isclose(_number(kind, one.params[name]), x, rel_tol=1e-12)
            for one in trials
            if one.number in self._open
            for (name, kind), x in zip(self._space.items(), self._open[one.number].x, strict=True)
            if one.distributions.get(name) == kind
        )

    def follow(self, trials: Sequence[FrozenTrial]) -> None:
        """Take in the trials that have begun or ended since the last call, whichever process ran them."""
        for one in trials:
            if one.number in self._closed:
                continue
            if one.number not in self._open:
                self._adopt(one)
            if one.state.is_finished():
                self._closed.add(one.number)
                if (own := self._open.pop(one.number, None)) is not None:
                    self._study.record(own, self._outcome(one))

    def _adopt(self, one: FrozenTrial) -> None:
        if any(one.distributions.get(name) != kind for name, kind in self._space.items()):
            return
        try:
            self._study.enqueue([[_number(kind, one.params[name]) for name, kind in self._space.items()]])
        except InputError:
            # Optuna lets an enqueued trial lie outside its own bounds.
            return
        (self._open[one.number],) = self._study.ask(1)

    def _outcome(self, one: FrozenTrial) -> Outcome:
        if one.state != TrialState.COMPLETE or not np.isfinite(one.values).all():
            return Outcome(None, one.state.name, None)
        known = constraints_of(one)
        margins = np.clip([known.get(name, unset) for name, unset in self._constraints.items()], -1e30, 1e30)
        return Outcome(np.concatenate([one.values, margins]), None, None)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Before Optuna 5, they have no names and no property."""
    if hasattr(trial, "constraints"):
        return trial.constraints
    return {str(index): value for index, value in enumerate(trial.system_attrs.get(CONSTRAINTS_KEY) or ())}


def unset_margins(trials: Sequence[FrozenTrial]) -> dict[str, float]:
    """For each constraint of the complete trials, the margin that stands for its not being set.

    Optuna 5 takes that as met. A margin of 0 would put all such trials on the edge, which the search keeps away
    from, so they lie as far inside as the set ones typically lie from it. Before Optuna 5 it is not known.
    """
    sizes: dict[str, list[float]] = {}
    for one in trials:
        for name, margin in constraints_of(one).items() if one.state == TrialState.COMPLETE else ():
            sizes.setdefault(name, []).extend([abs(margin)] if 0 < abs(margin) < math.inf else [])
    if not hasattr(FrozenTrial, "constraints"):
        return dict.fromkeys(sorted(sizes), math.nan)
    return {name: -float(np.median(sizes[name] or [1])) for name in sorted(sizes)}


def objection(kind: BaseDistribution) -> str | None:
    """Why a parameter cannot be a variable, if it cannot."""
    try:
        _variable(kind)
    except (InputError, OverflowError) as error:
        return str(error)
    return None


def _variable(kind: BaseDistribution) -> Variable:
    """An option, which may be any object, is known by its index, and a float with steps by their count."""
    if isinstance(kind, CategoricalDistribution):
        return Choice(range(len(kind.choices)), ordered=False)
    if isinstance(kind, IntDistribution):
        return Integer(kind.low, kind.high, log=kind.log, step=kind.step)
    assert isinstance(kind, FloatDistribution)
    return Integer(0, int(_number(kind, kind.high))) if kind.step else Real(kind.low, kind.high, log=kind.log)


def _number(kind: BaseDistribution, value: Any) -> float:
    if isinstance(kind, FloatDistribution) and kind.step:
        return round((value - kind.low) / kind.step)
    return kind.to_internal_repr(value)


def _value(kind: BaseDistribution, number: float) -> Any:
    if isinstance(kind, FloatDistribution) and kind.step:
        return min(kind.low + number * kind.step, kind.high)
    return kind.to_external_repr(number)
