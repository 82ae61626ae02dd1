"""A torchsaea study that follows the trials of an Optuna study."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from torchsaea.algorithms.base import Algorithm
from torchsaea.common.errors import InputError
from torchsaea.integrations.optuna_space import number_of, value_of, variable_of
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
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
        conditions: Mapping[str, str | None],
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
            variables={f"x{index}": variable_of(space[name], conditions.get(name)) for index, name in enumerate(space)},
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
        x = trials[0].x
        active = self._study.problem.space.active(x[None])[0]
        proposed = compress(zip(self._space.items(), x.tolist(), strict=True), active)
        return {name: value_of(kind, number) for (name, kind), number in proposed}

    def is_true_to(self, trials: Sequence[FrozenTrial], number: int) -> bool:
        """False if a trial has been run with other values than were proposed for it, or `number` is not new."""
        return number not in self._closed | self._open.keys() and all(
            # A database may drop a float's last digits.
            math.isclose(number_of(kind, one.params[name]), x, rel_tol=1e-12)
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
        design = {
            f"x{index}": number_of(kind, one.params[name])
            for index, (name, kind) in enumerate(self._space.items())
            if one.distributions.get(name) == kind
        }
        try:
            self._study.enqueue(design)
        except InputError:
            # It lacks a parameter; or it was enqueued, which Optuna lets lie outside its own bounds.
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
