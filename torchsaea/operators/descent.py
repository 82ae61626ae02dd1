"""Projected gradient search, for many starts at once."""

from collections.abc import Callable

import torch
from torch import Tensor


def descend(score: Callable[[Tensor], Tensor], X: Tensor, radius: Tensor | float, steps: int) -> tuple[Tensor, Tensor]:
    """The best point on each path from X (..., d), and its score (..., 1).

    A path stays in the unit cube and within `radius` of its start in every coordinate. The steps are
    Rprop's: they follow the gradient's sign, grow while it holds and halve when it turns. So neither the
    scale of the score nor its conditioning matters.
    """
    low, high = (X - radius).clamp_min(0), (X + radius).clamp_max(1)
    sizes, last = torch.ones_like(X) * radius / 4, torch.zeros_like(X)
    best, least = X, torch.full_like(X[..., :1], torch.inf)
    for step in range(steps + 1):
        with torch.enable_grad():
            values = score(point := X.detach().requires_grad_(step < steps))
            total = values.sum()
        best, least = torch.where(values < least, X, best), torch.fmin(least, values.detach())
        if not total.requires_grad or step == steps:
            break
        signs = torch.autograd.grad(total, point)[0].nan_to_num().sign()
        agreement, last = signs * last, signs
        sizes = sizes * (1 + 0.35 * agreement - 0.15 * agreement.abs())
        X = torch.clamp(X - sizes * signs, low, high)
    return best, least
