"""How a problem's objectives and constraints follow from what is measured."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.space import Space


class Composition:
    """For a problem with derived values, so that an algorithm can model the k outputs and apply the formulas to them.

    Astudillo and Frazier (2019) call this a composite function. It is worked out on the CPU, with no gradient.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem = problem
        self._space = space
        names = [*([name] for name in problem.objectives), *problem.margin_names]
        # (n_obj + n_constr, k): the outputs that each column needs. One that needs none is known exactly.
        self.inputs = np.array([np.isin(problem.outputs, problem.formulas.outputs(some)) for some in names])
        # (n_obj + n_constr,): whether each column involves a formula.
        self.derived = np.array([any(name in problem.formulas.texts for name in some) for some in names])

    def __call__(self, U: Tensor, measured: Tensor) -> Tensor:
        """F, minimised, beside G (..., n, n_obj + n_constr) at points (n, n_var), from outputs (..., n, k).

        It is NaN where a formula is not defined.
        """
        problem = self._problem
        X = self._space.decode(U.numpy(force=True).astype(np.float64))
        Y = measured.numpy(force=True).astype(np.float64)
        X = np.broadcast_to(X, (*Y.shape[:-1], X.shape[1])).reshape(-1, X.shape[1])
        FG = problem.minimised(X, Y.reshape(len(X), Y.shape[-1]))
        return torch.from_numpy(FG.reshape(*Y.shape[:-1], len(self.inputs))).to(measured.device, measured.dtype)
