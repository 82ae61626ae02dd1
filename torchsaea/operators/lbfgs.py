"""L-BFGS for many independent problems at once, with nothing read back from the device."""

from collections.abc import Callable

import torch
from torch import Tensor

# The pairs of steps and gradient changes that are remembered.
MEMORY = 20
# Armijo's condition: a step must gain this share of what the slope promised.
SUFFICIENT_DECREASE = 1e-4
# No coordinate moves further in one step. It suits logarithms of hyperparameters.
LONGEST_STEP = 2.0


def lbfgs(
    value_and_gradient: Callable[[Tensor], tuple[Tensor, Tensor]], x: Tensor, low: Tensor, high: Tensor, steps: int
) -> Tensor:
    """Minimise k functions, from the rows of x (k, p) and within the bounds (k, p).

    `value_and_gradient` maps (k, p) to (k,) and (k, p), and is called `steps` + 1 times. A line search is spread over
    steps: a row whose trial fails, or is not finite, stays where it is and tries a shorter one while the others go on.
    So no row's path depends on another's.
    """
    value, gradient = value_and_gradient(x)
    S = x.new_zeros(len(x), 0, x.shape[1])
    Y = torch.zeros_like(S)
    scale = 1 / gradient.norm(dim=1, keepdim=True).clamp_min(1)
    length = torch.ones_like(scale)
    for _ in range(steps):
        free = ~torch.where(gradient > 0, x <= low, x >= high)
        direction = -_inverse_hessian_times(gradient * free, S, Y * free.unsqueeze(1), scale) * free
        direction = direction * (LONGEST_STEP / direction.abs().amax(1, keepdim=True)).clamp_max(1)
        trial = (x + length * direction).nan_to_num().clamp(low, high)
        trial_value, trial_gradient = value_and_gradient(trial)

        s = trial - x
        y = trial_gradient - gradient
        slope = _dot(gradient, s)
        change = (trial_value - value).unsqueeze(1)
        accepted = (change <= SUFFICIENT_DECREASE * slope.clamp_max(0)) & _dot(y, y).isfinite()
        curved = _dot(s, y) > 1e-10 * _dot(y, y)
        remembered = accepted & curved
        S = torch.cat([S[:, 1 - MEMORY :], s.where(remembered, 0).unsqueeze(1)], 1)
        Y = torch.cat([Y[:, 1 - MEMORY :], y.where(remembered, 0).unsqueeze(1)], 1)
        scale = torch.where(remembered, _dot(s, y) / _dot(y, y), scale)

        # After a failure, try the least of the parabola through both ends. Where the function is concave, go further.
        shorter = (slope / (2 * (slope - change))).nan_to_num(0).clamp(0.1, 0.5)
        length = torch.where(accepted, torch.where(curved, 1, 2 * length), shorter * length)
        x = torch.where(accepted, trial, x)
        value = torch.where(accepted[:, 0], trial_value, value)
        gradient = torch.where(accepted, trial_gradient, gradient)
    return x


def _inverse_hessian_times(vector: Tensor, S: Tensor, Y: Tensor, scale: Tensor) -> Tensor:
    """The two loops of Nocedal (1980) as two triangular solves, for steps S and gradient changes Y, both (k, m, p)."""
    products = S @ Y.mT
    curvatures = products.diagonal(dim1=1, dim2=2).unsqueeze(2)
    # An infinite pivot leaves a pair out.
    R = products.diagonal_scatter(curvatures.where(curvatures > 0, torch.inf)[..., 0], dim1=1, dim2=2)
    alpha = torch.linalg.solve_triangular(R, S @ vector.unsqueeze(2), upper=True)
    scaled = scale.unsqueeze(2) * (vector.unsqueeze(2) - Y.mT @ alpha)
    correction = torch.linalg.solve_triangular(R.mT, curvatures * alpha - Y @ scaled, upper=False)
    return (scaled + S.mT @ correction).squeeze(2)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)
