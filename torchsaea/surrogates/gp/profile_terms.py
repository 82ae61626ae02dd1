"""The terms of `Committee`'s kernel that let neighbouring inputs act alike (see `operators.profiles`).

Without them, d points are needed to learn the slope in d inputs. With them, a slope that changes gradually along the
inputs is learnt from far fewer. Their three weights are hyperparameters, which fall where the inputs' order means
nothing.

Notation, in addition to that of `quadratic_posterior`:
    B   (d, WAVES): the waves
    s   the point x minus 0.5, which only keeps the features small

U gains the features s B. Φ gains s B and s² B, so that the trend's coefficients include a smooth profile. Each of the
three groups is multiplied by √(its weight / d).
"""

import torch
from torch import Tensor

from torchsaea.operators.profiles import WAVES, has_profiles, waves
from torchsaea.surrogates.gp.quadratic_posterior import Features

# The logarithms of the priors' medians for the weights of the three groups of features. With lower ones, more points
# are needed to find a profile. With higher ones, more are needed to see that there is none.
LOG_MEDIANS = (-1.0, 3.0, 3.0)
# The priors' standard deviation. It is large, so that a weight can fall to nothing where there is no profile.
PRIOR_STD = 6.0


def prior_stds(d: int) -> list[float]:
    """The prior's standard deviation for the logarithm of each weight. With few inputs there are no such terms."""
    return [PRIOR_STD] * len(LOG_MEDIANS) if has_profiles(d) else []


def with_profiles(features: Features, X: Tensor, log_weights: Tensor) -> Features:
    """The `features` of the points X (..., q, d), followed by these terms' for the `log_weights` (..., 1, 3)."""
    d = X.shape[-1]
    if not has_profiles(d):
        return features
    S = X.double() - 0.5
    B = waves(d, like=S)
    slopes = S @ B
    # 1/12 is the mean of s² over the cube.
    curvatures = (S.square() - 1 / 12) @ B
    weights = (log_weights + log_weights.new_tensor(LOG_MEDIANS)).exp() / d
    relevance, linear, squared = weights.sqrt().split(1, dim=-1)
    U = torch.cat([features.U, relevance * slopes], dim=-1)
    Phi = torch.cat([features.Phi, linear * slopes, squared * curvatures], dim=-1)
    return Features(U, Phi)


def gradients(features: Features, half_grad: Features, d: int) -> list[Tensor]:
    """The likelihood's gradient (..., 1, 1) in the logarithm of each weight, if d inputs have these terms.

    `features` are those of the training points, and `half_grad` is half of the gradient with respect to them.
    """
    if not has_profiles(d):
        return []
    of_relevance = features.U[..., -WAVES:] * half_grad.U[..., -WAVES:]
    of_trend = features.Phi[..., -2 * WAVES :] * half_grad.Phi[..., -2 * WAVES :]
    groups = [of_relevance, *of_trend.split(WAVES, dim=-1)]
    return [group.sum((-2, -1), keepdim=True) for group in groups]
