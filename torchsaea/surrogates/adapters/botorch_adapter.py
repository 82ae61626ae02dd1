"""A user's BoTorch model as a surrogate."""

import contextlib
import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.errors import InputError, unknown
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.adapters.torch_members import TorchMembers
from torchsaea.surrogates.members import FEW_OUTPUTS

# The most steps of Adam for a variational model. More cost time, and fewer leave the model underfitted.
ELBO_STEPS = 400
# With a larger rate the ELBO oscillates, and a smaller one needs more steps.
ELBO_LEARNING_RATE = 0.05
# An output with a smaller standard deviation is rescaled. Whatever the units, BoTorch takes one below 1e-8 for zero,
# and GPyTorch raises every variance to 1e-10. At this limit, 1e-10 is the least noise of a standardised output, so
# nothing is lost yet. A larger limit would hide the user's units from more models.
MIN_STD = 1e-3


class BoTorch(TorchMembers):
    """Any BoTorch model as a surrogate. It is fitted afresh each time, in float64.

    Up to 16 outputs go to one model. With more, or if the model refuses several, each output has a model of its own.
    The model decides for itself how much noise to expect.

    Args:
        model: A class or function that makes the model from `(X, Y)`, its import path, or a name in `botorch.models`.
            Y is in the user's units, unless an output's standard deviation is below 1e-3.
        trainer: A function that fits the model in place, or its import path. By default, the model is fitted as
            BoTorch advises for its kind.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import BoTorch
        >>> X = torch.linspace(0, 1, 8, dtype=torch.float64).unsqueeze(1)
        >>> model = BoTorch("SingleTaskGP")
        >>> model.fit(X, 10 * X)
        >>> round(model(torch.tensor([[0.5]], dtype=torch.float64)).item(), 1)
        5.0
    """

    def __init__(
        self, model: Callable[..., Any] | str = "SingleTaskGP", trainer: Callable[..., Any] | str | None = None
    ) -> None:
        super().__init__()
        self.model = model
        self.trainer = trainer
        if isinstance(model, str) and model.isidentifier():
            known = options.load("botorch.models").__all__
            if model not in known:
                raise unknown("BoTorch model", model, known)
            model = f"botorch.models:{model}"
        self._model_factory = options.factory(model, "X", "Y")
        self._train_model = options.factory(trainer or train_botorch, "model")

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        """No offset, and usually no scale: BoTorch's models transform Y themselves, and a user's may know its units."""
        units = botorch_units(Y)
        return torch.zeros_like(units), units

    def make_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """Untrained models for X (n, d) and Y (n, m): one of all the outputs if possible, or else one for each."""
        if Y.shape[1] <= FEW_OUTPUTS:
            # Models refuse several outputs with many kinds of error. A real fault is raised again below.
            with contextlib.suppress(Exception):
                return [self._make_model(X, Y)]
        return [self._make_model(X, column) for column in Y.split(1, dim=1)]

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """The models of `make_members`, trained and ready to predict."""
        members = self.make_members(X, Y)
        for member in members:
            self._train_model(member)
            self.prepare(member, X)
        return members

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """The means of a member's k outputs at X (q, d), and their variances if wanted, as (1 or 2, q, k)."""
        posterior = member.posterior(X)
        # For an ensemble, such as a fully Bayesian model, `mean` and `variance` are those of each of its members.
        is_mixture = hasattr(type(posterior), "mixture_mean")
        answers = [posterior.mixture_mean if is_mixture else posterior.mean]
        if variance:
            answers.append(posterior.mixture_variance if is_mixture else posterior.variance)
        return torch.stack([answer.reshape(len(X), -1) for answer in answers])

    def botorch_model(self) -> Any:
        """The fit as one BoTorch model, for an acquisition function. It is None if the outputs had to be rescaled."""
        if (self.std != 1).any():
            return None
        members = self.members[0]
        if len(members) == 1:
            return members[0]
        models = options.load("botorch.models")
        if all(isinstance(member, models.gpytorch.GPyTorchModel) for member in members):
            return models.ModelListGP(*members)
        return models.ModelList(*members)

    def _make_model(self, X: Tensor, Y: Tensor) -> Any:
        """One untrained model of all the columns of Y (n, k), on the device and in the dtype of X (n, d)."""
        model = self._model_factory(X, Y)
        is_botorch_model = isinstance(model, options.load("botorch.models.model").Model)
        if not is_botorch_model or model.num_outputs != Y.shape[1]:
            raise InputError(f"model(X, Y) must return a BoTorch model of Y's columns, not {type(model).__name__}.")
        # It is copied because the factory may put the same kernel into every model that it makes.
        return copy.deepcopy(model).to(X)


def botorch_units(Y: Tensor) -> Tensor:
    """What to divide Y (..., n, m) by, as (..., 1, m): 1, or a standard deviation that is too small for BoTorch."""
    _, std = mean_and_deviation(Y)
    return torch.where(std < MIN_STD, std, 1)


def train_botorch(model: Any) -> None:
    """Fit a BoTorch model in place, by the method for its kind. A model of an unknown kind is taken to be ready."""
    botorch = options.load("botorch")
    gpytorch = options.load("gpytorch")
    try:
        if isinstance(model, botorch.models.ModelList):
            for part in model.models:
                train_botorch(part)
        elif hasattr(model, "pyro_model"):
            options.load("botorch.fit").fit_fully_bayesian_model_nuts(model, disable_progbar=True)
        elif isinstance(model, gpytorch.models.ExactGP):
            marginal_likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
            botorch.fit_gpytorch_mll(marginal_likelihood)
        elif isinstance(model, botorch.models.ApproximateGPyTorchModel):
            _train_variational(model)
    except botorch.exceptions.ModelFittingError:
        # The model keeps its first hyperparameters, which is better than ending the run.
        model.eval()


def _train_variational(model: Any) -> None:
    """Maximise a variational model's ELBO by Adam. BoTorch's default, L-BFGS to convergence, can take minutes."""
    point_count = model.model.train_targets.shape[0]
    elbo = options.load("gpytorch.mlls").VariationalELBO(model.likelihood, model.model, point_count)
    optimizer = partial(torch.optim.Adam, lr=ELBO_LEARNING_RATE)
    options.load("botorch.optim.fit").fit_gpytorch_mll_torch(elbo.train(), step_limit=ELBO_STEPS, optimizer=optimizer)
