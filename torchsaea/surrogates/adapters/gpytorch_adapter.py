"""A user's GPyTorch model as a surrogate."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.surrogates.members import Members, quietly_on


class GPyTorch(Members):
    """Any GPyTorch `ExactGP`: `model(X, y, likelihood)` makes one for each standardised output.

    It is fitted by up to `steps` of SciPy's L-BFGS-B on the marginal likelihood and its priors.
    The default model is that of `gp`.
    """

    moments = Members.mean_and_variance

    def __init__(self, model: Callable[..., Any] | str | None = None, steps: options.Natural = 100) -> None:
        super().__init__()
        options.check(GPyTorch.__init__, locals())
        self.model = model
        self.steps = steps
        self._make = options.factory(model or "torchsaea.surrogates.gp.exact_gp:Model", "X", "y", "likelihood")

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        return [self._fitted(X, y) for y in Y.T]

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        with options.load("gpytorch.settings").skip_posterior_variances(not variance):
            posterior = member(X)
            return torch.stack([posterior.mean, posterior.variance] if variance else [posterior.mean]).unsqueeze(2)

    def posterior(self, X: Tensor) -> Any:
        """BoTorch's posterior of sets of points X (..., q, d)."""
        with quietly_on(X.device):
            normals = [member(X.double()) for member in self.members[0]]
            mean = torch.stack([normal.mean for normal in normals], -1)
            covariance = torch.stack([normal.covariance_matrix for normal in normals], -3)
        gaussian = options.load("torchsaea.surrogates.adapters.posterior").Gaussian
        return gaussian(mean * self.deviation + self.mean, covariance * self.deviation.view(-1, 1, 1) ** 2)

    def _fitted(self, X: Tensor, y: Tensor) -> Any:
        gpytorch = options.load("gpytorch")
        model = self._make(X, y, options.load("torchsaea.surrogates.gp.exact_gp").likelihood())
        if not isinstance(model, gpytorch.models.ExactGP):
            raise InputError(f"GPyTorch's model(X, y, likelihood) must return an ExactGP, not {model!r:.80}.")
        # A copy, since the factory may put one kernel into every model that it makes.
        model = copy.deepcopy(model).to(X).train()
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        with gpytorch.settings.max_cholesky_size(len(X)):
            _tune(model, lambda: -len(X) * likelihood(model(*model.train_inputs), model.train_targets), self.steps)
            self.ask(model.eval(), X[:1], variance=True)  # its caches must not be made within a search
        return model


def _tune(model: Any, loss: Callable[[], Tensor], steps: int) -> None:
    """Minimise `loss` by up to `steps` of L-BFGS-B, then freeze the hyperparameters at the best that it met."""
    from linear_operator.utils.errors import NanError, NotPSDError
    from scipy.optimize import minimize

    from torchsaea.surrogates.gp.exact_gp import bound

    free = [(one, limits) for _, one, limits in model.named_parameters_and_constraints() if one.requires_grad]
    parameters = [one for one, _ in free]
    if not parameters:
        return
    start = parameters_to_vector(parameters).detach()
    best: list[Any] = [math.inf, start]

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        vector_to_parameters(point := start.new_tensor(x), parameters)
        try:
            value = loss()
            slope = parameters_to_vector(torch.autograd.grad(value, parameters, materialize_grads=True))
        except (NanError, NotPSDError, ValueError):  # a step too far
            value = slope = start.new_tensor(math.nan)
        if not (value + slope.sum()).isfinite():
            return abs(best[0]) * 2 + 1e3, np.zeros_like(x)
        if value < best[0]:
            best[:] = value.item(), point
        return value.item(), slope.numpy(force=True)

    ends = [parameters_to_vector(bound(one, limits, side).contiguous() for one, limits in free) for side in (0, 1)]
    bounds = torch.stack(ends, 1).numpy(force=True)
    settings = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
    minimize(value_and_gradient, start.numpy(force=True), jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    vector_to_parameters(best[1], parameters)
    model.requires_grad_(False)
