"""A fitted surrogate as a BoTorch model, for BoTorch's acquisition functions. It is slow to import."""

from typing import Any

import torch
from botorch.models import ModelList, ModelListGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from torchsaea.common.errors import InputError
from torchsaea.surrogates.adapters.botorch_adapter import BoTorch

# An analytic acquisition function divides by the deviation, and a sampled one factorises the covariance.
LEAST_VARIANCE = 1e-12


class Gaussian(GPyTorchPosterior):
    """The posterior of independent outputs, from their means (..., q, m) and covariances (..., m, q, q)."""

    def __init__(self, mean: Tensor, covariance: Tensor) -> None:
        if mean.shape[-1] == 1:
            super().__init__(MultivariateNormal(mean[..., 0], DenseLinearOperator(covariance[..., 0, :, :])))
        else:
            blocks = BlockDiagLinearOperator(DenseLinearOperator(covariance))
            super().__init__(MultitaskMultivariateNormal(mean, blocks, interleaved=False))
        self._covariance = covariance

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        """(*sample_shape, ..., q, m), as BoTorch's own. Its lazy tensors would take a third of a search's time."""
        normals = base_samples.reshape(-1, *self.mean.shape)
        deviations = torch.einsum("...mij,s...jm->s...im", psd_safe_cholesky(self._covariance), normals)
        return (self.mean + deviations).reshape(*sample_shape, *self.mean.shape)


class SurrogateModel(Model):
    """It has the surrogate's `posterior`. One with only `moments` is taken to be Gaussian, with independent points."""

    def __init__(self, surrogate: Any, outputs: int) -> None:
        super().__init__()
        self.surrogate = surrogate
        self._outputs = outputs

    @property
    def num_outputs(self) -> int:
        return self._outputs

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
        if output_indices is not None or observation_noise is not False:
            raise InputError(
                "This acquisition function asks for the model's noise or for some of its outputs, which only a BoTorch "
                "model gives. Leave out the option surrogate, or set it to botorch."
            )
        if hasattr(self.surrogate, "posterior"):
            posterior = self.surrogate.posterior(X)
            if not isinstance(posterior, Posterior):
                name = type(self.surrogate).__name__
                raise InputError(f"{name}.posterior must return a BoTorch posterior, not {type(posterior).__name__}.")
        else:
            moments = self.surrogate.moments(X.reshape(-1, X.shape[-1]))
            mean, variance = (part.reshape(*X.shape[:-1], self._outputs).to(X) for part in moments)
            posterior = Gaussian(mean, variance.clamp_min(LEAST_VARIANCE).mT.diag_embed())
        return posterior if posterior_transform is None else posterior_transform(posterior=posterior, X=X)


def botorch_model(surrogate: Any, outputs: int) -> Model:
    """The adapter's own BoTorch models serve as they are, unless it has changed their units."""
    if not isinstance(surrogate, BoTorch) or (surrogate.deviation != 1).any():
        return SurrogateModel(surrogate, outputs)
    members = surrogate.members[0]
    if len(members) == 1:
        return members[0]
    return ModelListGP(*members) if all(isinstance(one, GPyTorchModel) for one in members) else ModelList(*members)


def has_independent_points(model: Model) -> bool:
    """If so, a sample at a pending point says nothing of its neighbours, and cannot keep a batch apart."""
    return isinstance(model, SurrogateModel) and not hasattr(model.surrogate, "posterior")
