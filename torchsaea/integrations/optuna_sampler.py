"""A sampler for Optuna."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import make_algorithm
from torchsaea.common import limits
from torchsaea.common.errors import InputError, warn
from torchsaea.integrations import optuna_space
from torchsaea.integrations.optuna_mirror import CONSTRAINTS_KEY, Mirror, unset_margins

# Algorithms borrow torch's global settings while they propose, so one thread at a time may.
_PROPOSING = threading.Lock()


class OptunaSampler(BaseSampler):
    """An Optuna sampler whose trials are proposed by a torchsaea algorithm.

    The first trial is random, since Optuna shows its parameters only by running it. A conditional parameter is
    optimised if one other parameter decides on it. The search steers away from failed and pruned trials.

    Args:
        algorithm: A name, a name with options, or an algorithm object. It must need no budget.
        seed: It fixes the trials of a study that runs one at a time. By default each study differs.
        constraints_func: A function from a finished trial to its constraints, which hold at 0 and below. Those of
            `Trial.set_constraint` count too.
        noisy: Whether a repeated trial gives other values.

    Example:
        >>> import optuna
        >>> import torchsaea as ts
        >>> study = optuna.create_study(sampler=ts.integrations.OptunaSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", -1, 1) ** 2, n_trials=3)
        >>> len(study.trials)
        3
    """

    def __init__(
        self,
        algorithm: str | Algorithm = "auto",
        *,
        seed: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        noisy: bool = False,
    ) -> None:
        # Now, so that a wrong name costs no trial.
        make_algorithm(algorithm)
        self._algorithm, self._constraints_func, self._noisy = algorithm, constraints_func, noisy
        self._seed = np.random.SeedSequence(None if seed is None else limits.whole_number("seed", seed, 0)).entropy
        self._mirror: Mirror | None = None
        self._mirrored: tuple[Any, ...] = ()
        self._warned = False
        self._too_large: set[str] = set()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return optuna_space.search_space(study.get_trials(deepcopy=False))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with _PROPOSING:
            trials = [one for one in study.get_trials(deepcopy=False) if one.number != trial.number]
            constraints = unset_margins(trials)
            conditions = optuna_space.conditions(search_space, trials)
            stated = (dict(search_space), conditions, study.directions, list(constraints))
            mirror, self._mirror = self._mirror, None
            if not (
                mirror and self._mirrored == (study.study_name, *stated) and mirror.is_true_to(trials, trial.number)
            ):
                seed = self._seed_for(trial)
                mirror = Mirror(*stated[:3], constraints, self._algorithm, seed, self._noisy)
            mirror.follow(trials)
            params = mirror.propose(trial.number)
            # Only now, so that one that was interrupted is built afresh.
            self._mirror, self._mirrored = mirror, (study.study_name, *stated)
            return params

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        if reason := optuna_space.objection(param_distribution):
            if param_name not in self._too_large:
                self._too_large.add(param_name)
                warn(f"{param_name!r} is drawn at random, since it is too large to be optimised. {reason}")
        elif not self._warned and _is_left_out(study, param_name, param_distribution):
            self._warned = True
            warn(
                f"{param_name!r} is drawn at random, as is every parameter that has several ranges, or that only some "
                "trials have and no single other parameter decides on. Give each range or branch a name of its own."
            )
        random = RandomSampler(self._seed_for(trial, *param_name.encode(errors="replace")))
        return random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            margins = tuple(map(float, self._constraints_func(trial)))
            if np.isnan(margins).any():
                raise InputError(f"constraints_func returned NaN for trial {trial.number}: {margins}.")
            # A sampler has no public way to this. Optuna's best_trials and plots read it.
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS_KEY, margins)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mirror": None}

    def _seed_for(self, trial: FrozenTrial, *key: int) -> int:
        """No two processes have the same trial, so they draw differently even if they were given one seed."""
        return int(np.random.SeedSequence(self._seed, spawn_key=(trial.number, *key)).generate_state(1)[0])


def _is_left_out(study: Study, name: str, distribution: BaseDistribution) -> bool:
    """Whether it is out of the search space, although a complete trial has had it."""
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    had = [one.distributions[name] for one in complete if name in one.distributions]
    return bool(had) and (any(kind != distribution for kind in had) or name not in optuna_space.search_space(complete))
