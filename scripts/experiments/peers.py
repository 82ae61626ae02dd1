"""Optuna's TPE and pymoo's NSGA-II behind the algorithm contract, for comparisons. Neither can be resumed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2 as PymooNSGA2
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from torch import Tensor

from torchsaea.algorithms import Algorithm, Archive


class TPE(Algorithm):
    """Multivariate TPE with its usual ten first points, told the constraints."""

    n_initial, steered = 10, False

    def start(self) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=self.task.seed, multivariate=True)
        self._study = optuna.create_study(directions=["minimize"] * self.task.n_obj, sampler=sampler)
        self._space: dict[str, Any] = {
            str(index): optuna.distributions.FloatDistribution(0, 1) for index in range(self.task.n_var)
        }

    def observe(self, archive: Archive, rows: range) -> None:
        for row in rows:
            self._study.enqueue_trial(dict(zip(self._space, archive.X[row].tolist(), strict=True)))
            trial = self._study.ask(self._space)
            for index, value in enumerate(archive.G[row].tolist()):
                trial.set_constraint(str(index), value)
            self._study.tell(trial, archive.F[row].tolist())

    def propose(self, archive: Archive, n: int) -> Tensor:
        trial = self._study.ask(self._space)
        # It comes back through `observe`, as the study may have rounded it.
        self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
        return archive.X.new_tensor([[trial.params[name] for name in self._space]])


@dataclass
class NSGA2(Algorithm):
    """A population of 20, since the default of 100 would spend a small budget on its first generation."""

    n_initial: int = 20
    steered = False

    def start(self) -> None:
        task = self.task
        problem = Problem(n_var=task.n_var, n_obj=task.n_obj, n_ieq_constr=task.n_constr, xl=0, xu=1)
        self._nsga2 = PymooNSGA2(pop_size=self.n_initial).setup(problem, termination=("n_gen", 10**6), seed=task.seed)
        self._nsga2.ask()

    def observe(self, archive: Archive, rows: range) -> None:
        X, F, G = (np.array(part[rows.start :].tolist()) for part in (archive.X, archive.F, archive.G))
        self._nsga2.tell(infills=Population.new(X=X, F=F, G=G))

    def propose(self, archive: Archive, n: int) -> Tensor:
        return torch.from_numpy(self._nsga2.ask().get("X"))
