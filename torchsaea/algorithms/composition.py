"""How a problem's objectives and constraints follow from what is measured."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.space import Space


class Composition:
    """Applies a problem's formulas to its k measured outputs, so that an algorithm can model those outputs.

    Astudillo and Frazier (2019) call this a composite function. It is worked out on the CPU, with no gradient.
    Its columns are the objectives and then the constraints.

    Attributes:
        inputs: A mask (n_obj + n_constr, k) of the outputs that each column needs. One that needs none is exact.
        derived: A mask (n_obj + n_constr,) of the columns that involve a formula.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem = problem
        self._space = space
        # An objective is one named quantity, while a constraint may compare several.
        names_by_column = [*([name] for name in problem.objectives), *problem.margin_names]
        inputs = []
        derived = []
        for names in names_by_column:
            inputs.append(np.isin(problem.outputs, problem.formulas.outputs(names)))
            derived.append(any(name in problem.formulas.texts for name in names))
        self.inputs = np.array(inputs)
        self.derived = np.array(derived)

    def __call__(self, U: Tensor, measured: Tensor) -> Tensor:
        """The minimised objectives and the constraints (..., n, n_obj + n_constr). NaN where a formula is undefined.

        Args:
            U: Points (n, n_var) of the cube.
            measured: Their outputs (..., n, k). The leading dimensions may hold samples from a model.
        """
        designs = self._space.decode(U.numpy(force=True).astype(np.float64))
        outputs = measured.numpy(force=True).astype(np.float64)
        leading_shape = outputs.shape[:-1]
        # The problem takes plain tables, so each design is repeated for each sample of its outputs.
        design_rows = np.broadcast_to(designs, (*leading_shape, designs.shape[1])).reshape(-1, designs.shape[1])
        output_rows = outputs.reshape(len(design_rows), outputs.shape[-1])

        columns = self._problem.minimised(design_rows, output_rows)
        columns = columns.reshape(*leading_shape, len(self.inputs))
        return torch.from_numpy(columns).to(measured.device, measured.dtype)
