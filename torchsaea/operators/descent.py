"""Projected gradient search, for many starts at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsaea.operators.rprop import Rprop

# Rprop's usual growth of 1.2. Its last digit is kept as released, since seeded runs depend on it.
STEP_RULE = Rprop(growth=1.2000000000000002)
# The first step, as a share of the radius. A larger one skips minima near the start, and a smaller one wastes steps.
FIRST_STEP = 0.25


def descend(score: Callable[[Tensor], Tensor], X: Tensor, radius: Tensor | float, steps: int) -> tuple[Tensor, Tensor]:
    """Minimise `score` by Rprop from each of many starts.

    Args:
        score: Maps points (..., d) to values (..., 1). If the values have no gradient, the starts are returned.
        X: The starts (..., d), in the unit cube.
        radius: How far a path may go from its start in each coordinate. A path also stays in the cube.
        steps: The number of steps on each path.

    Returns:
        The best point on each path (..., d), and its score (..., 1).
    """
    lower = (X - radius).clamp_min(0)
    upper = (X + radius).clamp_max(1)
    step_sizes = torch.ones_like(X) * radius * FIRST_STEP
    last_signs = torch.zeros_like(X)
    best_points = X
    best_scores = torch.full_like(X[..., :1], torch.inf)
    for step in range(steps + 1):
        with torch.enable_grad():
            points = X.detach().requires_grad_(step < steps)
            scores = score(points)
            total = scores.sum()
        best_points = torch.where(scores < best_scores, X, best_points)
        best_scores = torch.fmin(best_scores, scores.detach())
        if step == steps or not total.requires_grad:
            break
        (gradient,) = torch.autograd.grad(total, points)
        signs = gradient.nan_to_num().sign()
        step_sizes = STEP_RULE.next_sizes(step_sizes, agreement=signs * last_signs)
        last_signs = signs
        X = torch.clamp(X - step_sizes * signs, lower, upper)
    return best_points, best_scores
