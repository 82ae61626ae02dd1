"""BFGS in a box, for many starts at once."""

from collections.abc import Callable

import torch
from torch import Tensor

# The line search tries these multiples of the step in one call, which costs little more than one of them.
LENGTHS = (4, 1, 1 / 4, 1 / 16, 1 / 128)
# The first step's largest coordinate, and any step's.
FIRST_STEP = 0.1
LONGEST_STEP = 0.25
# A path's pace is its gain over this many steps.
PACE_STEPS = 3

Score = Callable[[Tensor], Tensor]


def refine(score: Score, X: Tensor, radius: float, steps: int, tolerance: float) -> Tensor:
    """(k, d): where `score`, from (n, d) to (n,), is least on each path from X (k, d).

    A path stays in the unit cube and within `radius` of its start in every coordinate. Unlike `descend`, it learns
    the curvature, and so can follow a narrow valley (Nocedal and Wright, 2006, eq. 6.17). The search ends once no path,
    at twice its pace, would beat the best by `tolerance`. Asking that is one read from the device a step.
    """
    low = (X - radius).clamp_min(0)
    high = (X + radius).clamp_max(1)
    lengths = X.new_tensor(LENGTHS).view(-1, 1, 1)
    paths = torch.arange(len(X), device=X.device)
    values, slopes = _with_slopes(score, X)
    steepest = (slopes * _free(X, slopes, low, high)).abs().amax(1).clamp_min(1e-12)
    inverse = torch.diag_embed((FIRST_STEP / steepest).unsqueeze(1).expand_as(X))
    past = [values]
    for step in range(steps):
        if step > PACE_STEPS and (values - 2 * (past[-PACE_STEPS - 1] - values)).min() > values.min() - tolerance:
            break
        free = _free(X, slopes, low, high)
        direction = -(inverse @ (slopes * free).unsqueeze(2)).squeeze(2) * free
        direction = direction / (direction.abs().amax(1, keepdim=True) / LONGEST_STEP).clamp_min(1)
        tried = (X + lengths * direction).clamp(low, high)
        tried_values, tried_slopes = _with_slopes(score, tried)
        least, best = tried_values.min(0)
        reached = tried[best, paths]
        new_slopes = tried_slopes[best, paths]
        # The first step sets the scale. So does any that shows no curvature.
        rescaled = inverse * lengths[best]
        inverse = _updated(inverse if step else rescaled, reached - X, new_slopes - slopes, rescaled)
        better = (least < values).unsqueeze(1)
        X = torch.where(better, reached, X)
        slopes = torch.where(better, new_slopes, slopes)
        values = torch.minimum(least, values)
        past.append(values)
    return X


def _with_slopes(score: Score, X: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        X = X.detach().requires_grad_()
        values = score(X.flatten(0, -2)).view(X.shape[:-1])
        slopes = torch.autograd.grad(values.sum(), X)[0] if values.requires_grad else torch.zeros_like(X)
    return values.detach().nan_to_num(torch.inf), slopes.nan_to_num(0, 0, 0)


def _free(X: Tensor, slopes: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Which coordinates have room downhill."""
    return ((slopes > 0) & (low < X)) | ((slopes < 0) & (high > X))


def _updated(inverse: Tensor, moves: Tensor, changes: Tensor, otherwise: Tensor) -> Tensor:
    """The inverse Hessians (k, d, d), given that `moves` (k, d) changed the slopes by `changes` (k, d)."""
    s = moves.unsqueeze(2)
    y = (changes * (moves != 0)).unsqueeze(2)
    sy = s.mT @ y
    Hy = inverse @ y
    half = ((sy + y.mT @ Hy) / (2 * sy) * s - Hy) / sy
    updated = torch.baddbmm(inverse, torch.cat([half, s], dim=2), torch.cat([s, half], dim=2).mT)
    curved = sy > 1e-8 * s.norm(dim=1, keepdim=True) * y.norm(dim=1, keepdim=True)
    return torch.where(curved, updated, otherwise)
