"""Rprop: gradient descent that uses only the sign of the gradient (Riedmiller and Braun, 1993).

Each coordinate has a step size of its own. The size grows while the coordinate's gradient keeps its sign, and
shrinks when the sign turns, which shows that the last step passed over a minimum. So neither the scale of the
function nor its conditioning matters, and there is no line search that would read values back from a GPU.

This module imports neither torch nor NumPy. It uses only operations that arrays and tensors share.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

# A NumPy array or a tensor. The result of each method is of the same kind as its arguments.
Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True)
class Rprop:
    """The settings of the step rule. The caller keeps the state, so that it can go into a checkpoint.

    Args:
        growth: The factor of a step size while the gradient keeps its sign. A larger one reaches a distant minimum
            sooner, and overshoots it by more.
        shrinkage: The factor of a step size when the sign turns.
        smallest: The least step size. Above 0, it lets a coordinate follow a minimum that moves.
        largest: The greatest step size.

    Example:
        >>> import numpy as np
        >>> rule = Rprop(growth=2.0)
        >>> rule.next_step(last_step=np.array([1.0, 1.0]), gradient=np.array([7.0, -7.0])).tolist()
        [2.0, -0.5]
    """

    growth: float
    shrinkage: float = 0.5
    smallest: float = 0.0
    largest: float = math.inf

    def next_sizes(self, sizes: Array, agreement: Array) -> Array:
        """The step sizes that follow `sizes`, in the same shape.

        `agreement` is 1 where the gradient has kept its sign, -1 where the sign has turned, and 0 where the size
        should stay as it is.
        """
        # Arrays and tensors share no `where`, so the factor is a sum. At most one of these terms is not zero.
        increase = (self.growth - 1) * agreement.clip(min=0)
        decrease = (1 - self.shrinkage) * agreement.clip(max=0)
        factors = 1 + increase + decrease
        return (sizes * factors).clip(self.smallest, self.largest)

    def next_step(self, last_step: Array, gradient: Array) -> Array:
        """The step to subtract from the parameters, given the one that was subtracted last. All have one shape.

        A step holds both a size and a sign, so it is the only state. A gradient of zero counts as a turn.
        """
        has_kept_sign = gradient * last_step > 0
        sizes = self.next_sizes(abs(last_step), agreement=2.0 * has_kept_sign - 1)
        signs = 1 - 2.0 * (gradient < 0)
        return sizes * signs
