"""The hyperparameters of `QuadraticGP` and their priors. The notation is that of `quadratic_posterior`.

The hyperparameters are one vector of logarithms, each measured from the median of its log-normal prior:

    | l, u and v: each input's own factor (3d) | the `Shared` hyperparameters (7) | those of a subclass |

A weight is its own factor times its family's shared factor, divided by d.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Shared(NamedTuple):
    """A number for each hyperparameter that all the inputs share, in the order of the hyperparameter vector."""

    relevance: float
    linear: float
    squared: float
    bowl: float
    a: float
    b: float
    noise: float


# The families l, u and v. Their shared factors come first in `Shared`.
FAMILIES = 3

# The logarithms of the priors' medians. They favour the trend over ρ, which helps while there are few points.
# With lower values for the trend, the model would need more points to find a bowl. With higher ones, it would
# extrapolate a quadratic that the function does not have.
LOG_MEDIANS = Shared(relevance=0.0, linear=2.0, squared=3.0, bowl=3.0, a=-1.0, b=-1.0, noise=-6.0)
# The same for the noise, if the targets are known to have some. From a lower value, a fit explains noise as a very
# rough function. From a higher one, it explains real detail as noise.
NOISY_LOG_MEDIAN = -2.0
# The prior standard deviation of the logarithm of an input's own factor. A larger one finds the important inputs
# sooner, but overfits a few points. A smaller one treats all inputs alike for longer.
OWN_PRIOR_STD = 1.5
# The same for the shared hyperparameters. All the data informs them, so their priors can be weaker.
SHARED_PRIOR_STDS = Shared(relevance=3.0, linear=3.0, squared=3.0, bowl=3.0, a=3.0, b=3.0, noise=3.0)


def decode(log_parameters: Tensor, d: int, noisy: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The kernel's settings in float64, from the hyperparameter vector (..., 1, 3d + 7) for d inputs.

    Returns:
        The square roots of the weights l, u, v and w, as (..., 1, 3d + 1). Then a, b and the noise variance, each
        (..., 1, 1). With `noisy`, the noise is measured from a higher median.
    """
    log_own, log_shared = log_parameters.double().tensor_split([FAMILIES * d], dim=-1)
    log_medians = LOG_MEDIANS
    if noisy:
        log_medians = LOG_MEDIANS._replace(noise=NOISY_LOG_MEDIAN)
    shared = (log_shared + log_shared.new_tensor(log_medians)).exp()
    families, bowl, a, b, noise = shared.split_with_sizes([FAMILIES, 1, 1, 1, 1], dim=-1)

    # Dividing by d keeps each sum over the inputs about equally large for any d. The bowl is a product of two sums.
    own = log_own.exp().unflatten(-1, (FAMILIES, d))
    family_weights = own * families.unsqueeze(-1) / d
    weights = torch.cat([family_weights.flatten(-2), bowl / d**2], dim=-1)
    return weights.sqrt(), a, b, noise
