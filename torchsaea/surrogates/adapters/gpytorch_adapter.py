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
from torchsaea.surrogates.adapters.torch_members import TorchMembers
from torchsaea.surrogates.gp.gp import EXACT_GP_MODULE, POSTERIOR_MODULE
from torchsaea.surrogates.members import quietly_on

# L-BFGS-B stops when a step improves the loss by less than this share. A smaller share costs steps that hardly change
# the predictions, and a larger one may stop on a plateau.
LOSS_TOLERANCE = 1e-5
# A step at which the model fails is reported as at least this much worse than the best, so that L-BFGS-B tries a
# shorter one. An infinite value would end its search, and a very large one would make the next step tiny.
FAILURE_PENALTY = 1e3


class GPyTorch(TorchMembers):
    """Any GPyTorch `ExactGP` as a surrogate, with one model for each standardised output.

    Each is fitted afresh, in float64, by SciPy's L-BFGS-B on the marginal likelihood and the model's priors.

    Args:
        model: A class or function that makes the model from `(X, y, likelihood)`, or its import path. The likelihood is
            Gaussian, and expects more noise if `noisy` is set. The model may use a likelihood of its own instead.
            The default model is that of `gp`.
        steps: The most steps of L-BFGS-B for each output.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import GPyTorch
        >>> X = torch.linspace(0, 1, 8, dtype=torch.float64).unsqueeze(1)
        >>> model = GPyTorch(steps=5)
        >>> model.fit(X, 10 * X)
        >>> round(model(torch.tensor([[0.5]], dtype=torch.float64)).item(), 1)
        5.0
    """

    def __init__(self, model: Callable[..., Any] | str | None = None, steps: options.Natural = 100) -> None:
        super().__init__()
        options.check(GPyTorch.__init__, locals())
        self.model = model
        self.steps = steps
        self._model_factory = options.factory(model or f"{EXACT_GP_MODULE}:Model", "X", "y", "likelihood")

    def make_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """An untrained model for each column of Y (n, m), at X (n, d)."""
        return [self._make_model(X, y) for y in Y.T]

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """A trained model for each column of Y (n, m), at X (n, d)."""
        members = []
        for y in Y.T:
            member = self._make_model(X, y)
            with _exact_solves(len(X)):
                _maximise_marginal_likelihood(member, len(X), self.steps)
            self.prepare(member, X)
            members.append(member)
        return members

    def prepare(self, member: Any, X: Tensor) -> None:
        """Freeze a member whose training inputs are X (n, d), and make its caches again."""
        with _exact_solves(len(X)):
            super().prepare(member, X)

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """A member's means at X (q, d), and its variances if wanted, as (1 or 2, q, 1)."""
        settings = options.load("gpytorch.settings")
        with settings.skip_posterior_variances(not variance):
            posterior = member(X)
            answers = [posterior.mean]
            if variance:
                answers.append(posterior.variance)
        return torch.stack(answers).unsqueeze(2)

    def posterior(self, X: Tensor) -> Any:
        """The joint posterior at sets of points X (..., q, d), as a BoTorch posterior."""
        points = X.to(self.inputs)
        with quietly_on(points.device):
            normals = [member(points) for member in self.members[0]]
            mean = torch.stack([normal.mean for normal in normals], dim=-1)
            covariance = torch.stack([normal.covariance_matrix for normal in normals], dim=-3)
        mean = mean * self.std + self.mean
        covariance = covariance * self.std.view(-1, 1, 1) ** 2
        return options.load(POSTERIOR_MODULE).Gaussian(mean, covariance, self.std)

    def _make_model(self, X: Tensor, y: Tensor) -> Any:
        """One untrained model of y (n,), on the device and in the dtype of X (n, d)."""
        likelihood = options.load(EXACT_GP_MODULE).likelihood(noisy=self.noisy)
        model = self._model_factory(X, y, likelihood)
        if not isinstance(model, options.load("gpytorch.models").ExactGP):
            raise InputError(f"GPyTorch's model(X, y, likelihood) must return an ExactGP, not {model!r:.80}.")
        # It is copied because the factory may put the same kernel into every model that it makes.
        return copy.deepcopy(model).to(X).train()


def _exact_solves(n: int) -> Any:
    """A context in which GPyTorch factorises matrices of n points. Above a size, it would solve approximately."""
    return options.load("gpytorch.settings").max_cholesky_size(n)


def _maximise_marginal_likelihood(model: Any, n: int, steps: int) -> None:
    """Set the free parameters of an `ExactGP` of n points to the best that up to `steps` of L-BFGS-B find."""
    from scipy.optimize import minimize

    names = [name for name, parameter in model.named_parameters() if parameter.requires_grad]
    if not names:
        return
    bounds = [options.load(EXACT_GP_MODULE).raw_bounds(model, name) for name in names]
    low = torch.cat([lower.flatten() for lower, _ in bounds])
    high = torch.cat([upper.flatten() for _, upper in bounds])

    loss = _Loss(model, n, [model.get_parameter(name) for name in names])
    minimize(
        loss.value_and_gradient,
        loss.best_point.numpy(force=True),
        jac=True,
        method="L-BFGS-B",
        bounds=torch.stack([low, high], dim=1).numpy(force=True),
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": LOSS_TOLERANCE},
    )
    vector_to_parameters(loss.best_point, loss.parameters)


class _Loss:
    """The negative log posterior of an `ExactGP` of n points, as a function for SciPy. It remembers its best point."""

    def __init__(self, model: Any, n: int, parameters: list[Tensor]) -> None:
        self.model = model
        self.n = n
        self.parameters = parameters
        self.marginal_likelihood = options.load("gpytorch.mlls").ExactMarginalLogLikelihood(model.likelihood, model)
        self.best_value = math.inf
        self.best_point = parameters_to_vector(parameters).detach()

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient (p,), with the free parameters set to x (p,)."""
        from linear_operator.utils.errors import NanError, NotPSDError

        point = self.best_point.new_tensor(x)
        vector_to_parameters(point, self.parameters)
        failure = (2 * abs(self.best_value) + FAILURE_PENALTY, np.zeros_like(x))
        try:
            prior = self.model(*self.model.train_inputs)
            # GPyTorch divides the log likelihood by n.
            value = -self.n * self.marginal_likelihood(prior, self.model.train_targets)
            gradient = parameters_to_vector(torch.autograd.grad(value, self.parameters, materialize_grads=True))
        except (NanError, NotPSDError, ValueError):
            return failure
        if not (value + gradient.sum()).isfinite():
            return failure

        if value < self.best_value:
            self.best_value = value.item()
            self.best_point = point
        return value.item(), gradient.numpy(force=True)
