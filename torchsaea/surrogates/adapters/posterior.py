"""A fitted surrogate as a BoTorch model, for BoTorch's acquisition functions. This module is slow to import."""

from typing import Any

import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from torchsaea.common.errors import InputError
from torchsaea.operators.scaling import mean_and_deviation

# The least variance, as a share of the output's own. It is GPyTorch's floor in float64. It cannot be 0, because
# an analytic acquisition function divides by its root. A larger one would reward points that are already known.
MIN_RELATIVE_VARIANCE = 1e-10


class Gaussian(GPyTorchPosterior):
    """The joint posterior of m independent outputs at q points, in any units.

    GPyTorch's floor on a variance, and the jitter that it adds to a singular covariance, are absolute numbers. They
    swamp an output near 1e-9, and are lost in the rounding of one near 1e7. Here both are relative to `scale`.

    Args:
        mean: (..., q, m).
        covariance: (..., m, q, q).
        scale: (1, m): the typical size of each output's changes, such as the standard deviation of its targets.
    """

    def __init__(self, mean: Tensor, covariance: Tensor, scale: Tensor) -> None:
        if mean.shape[-1] == 1:
            only_covariance = DenseLinearOperator(covariance[..., 0, :, :])
            distribution = MultivariateNormal(mean[..., 0], only_covariance)
        else:
            blocks = BlockDiagLinearOperator(DenseLinearOperator(covariance))
            distribution = MultitaskMultivariateNormal(mean, blocks, interleaved=False)
        super().__init__(distribution)
        self._scale = scale
        self._relative_covariance = covariance / scale.view(-1, 1, 1) ** 2

    @property
    def variance(self) -> Tensor:
        """The variance (..., q, m) of each output at each point."""
        relative_variance = self._relative_covariance.diagonal(dim1=-2, dim2=-1).mT
        return relative_variance.clamp_min(MIN_RELATIVE_VARIANCE) * self._scale**2

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        """Random samples (*sample_shape, ..., q, m), with a gradient. As in BoTorch, the default is one sample."""
        if sample_shape is None:
            sample_shape = torch.Size([1])
        normals = self.mean.new_empty((*sample_shape, *self.mean.shape)).normal_()
        return self.rsample_from_base_samples(sample_shape, normals)

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        """Turn standard normal numbers into samples (*sample_shape, ..., q, m).

        The result is that of BoTorch's own method, whose lazy tensors would take a third of a search's time.
        """
        normals = base_samples.reshape(-1, *self.mean.shape)
        factors = psd_safe_cholesky(self._relative_covariance)
        # For each sample s and output m, multiply the output's factor (q, q) by its normal numbers (q,).
        relative_errors = torch.einsum("...mij,s...jm->s...im", factors, normals)
        samples = self.mean + relative_errors * self._scale
        return samples.reshape(*sample_shape, *self.mean.shape)


class SurrogateModel(Model):
    """A BoTorch model that asks a surrogate for its `posterior`.

    A surrogate with only `moments` is taken to be Gaussian, with independent points. `scale` (1, m) is the standard
    deviation of the targets that the surrogate was fitted to.
    """

    def __init__(self, surrogate: Any, scale: Tensor) -> None:
        super().__init__()
        self.surrogate = surrogate
        self._scale = scale

    @property
    def num_outputs(self) -> int:
        return self._scale.shape[-1]

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> Posterior:
        """The posterior of all the outputs at sets of points X (..., q, d), without the noise."""
        if output_indices is not None or observation_noise is not False:
            raise InputError(
                "This acquisition function asks for the model's noise or for some of its outputs, which only a BoTorch "
                "model gives. Leave out the option surrogate, or set it to botorch."
            )
        has_posterior = hasattr(self.surrogate, "posterior")
        posterior = self.surrogate.posterior(X) if has_posterior else self._posterior_from_moments(X)
        if not isinstance(posterior, Posterior):
            name = type(self.surrogate).__name__
            raise InputError(f"{name}.posterior must return a BoTorch posterior, not {type(posterior).__name__}.")
        if posterior_transform is None:
            return posterior
        return posterior_transform(posterior=posterior, X=X)

    def _posterior_from_moments(self, X: Tensor) -> Gaussian:
        """A posterior at X (..., q, d) whose covariances are diagonal."""
        shape = (*X.shape[:-1], self.num_outputs)
        mean, variance = self.surrogate.moments(X.reshape(-1, X.shape[-1]))
        mean = mean.reshape(shape).to(X)
        variance = variance.reshape(shape).to(X)
        variance = variance.clamp_min(MIN_RELATIVE_VARIANCE * self._scale**2)
        return Gaussian(mean, variance.mT.diag_embed(), self._scale)


def botorch_model(surrogate: Any, Y: Tensor) -> Model:
    """A BoTorch model for a surrogate that has been fitted to the targets Y (n, m).

    A surrogate that holds a BoTorch model offers it by a method `botorch_model`, and all of BoTorch then works with it.
    """
    if hasattr(surrogate, "botorch_model"):
        own_model = surrogate.botorch_model()
        if own_model is not None:
            return own_model
    _, std = mean_and_deviation(Y)
    return SurrogateModel(surrogate, std)


def has_independent_points(model: Model) -> bool:
    """Whether the model lacks covariances. A pending point then says nothing of its neighbours, and repels none."""
    return isinstance(model, SurrogateModel) and not hasattr(model.surrogate, "posterior")
