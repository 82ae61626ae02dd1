"""A user's BoTorch model as a surrogate."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.errors import InputError, unknown
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.members import FEW_OUTPUTS, Members

ELBO_STEPS = 400
# Whatever the units, BoTorch takes a deviation below 1e-8 for none, and GPyTorch raises every variance to 1e-10.
# At this deviation, that variance is the least noise of a standardised output.
LEAST_DEVIATION = 1e-3


class BoTorch(Members):
    """Any BoTorch model: `model(X, Y)` makes it, and it is fitted as BoTorch advises, or by `trainer(model)`.

    It gets a few outputs together. Many, or those that it will not take together, have a model each.
    """

    moments = Members.mean_and_variance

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
        self._make = options.factory(model, "X", "Y")
        self._train = options.factory(trainer or train_botorch, "model")

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        """BoTorch's models have outcome transforms of their own, and a user's may know the units."""
        units = botorch_units(Y)
        return torch.zeros_like(units), units

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        members = self._together(X, Y) or [self._made(X, y) for y in Y.split(1, 1)]
        for model in members:
            self._train(model)
            self.ask(model.eval().requires_grad_(False), X[:1], variance=True)  # makes its caches
        return members

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        posterior = member.posterior(X)
        wanted = ["mean", "variance"] if variance else ["mean"]
        # An ensemble, such as a fully Bayesian model, has the moments of each member too.
        prefix = "mixture_" if hasattr(type(posterior), "mixture_mean") else ""
        return torch.stack([getattr(posterior, prefix + name).reshape(len(X), -1) for name in wanted])

    def _together(self, X: Tensor, Y: Tensor) -> list[Any]:
        try:
            return [self._made(X, Y)] if Y.shape[1] <= FEW_OUTPUTS else []
        except Exception:  # models refuse in many ways; a true fault shows again with one output
            return []

    def _made(self, X: Tensor, Y: Tensor) -> Any:
        model = self._make(X, Y)
        if not isinstance(model, options.load("botorch.models.model").Model) or model.num_outputs != Y.shape[1]:
            raise InputError(f"model(X, Y) must return a BoTorch model of Y's columns, not {type(model).__name__}.")
        return copy.deepcopy(model).to(X)


def botorch_units(Y: Tensor) -> Tensor:
    """(..., 1, m): what to divide Y (..., n, m) by. That is 1, or a deviation that is too small for BoTorch."""
    deviation = mean_and_deviation(Y)[1]
    return deviation.where(deviation < LEAST_DEVIATION, 1)


def train_botorch(model: Any) -> None:
    """By NUTS, the marginal likelihood or the ELBO. A model of no such kind is taken to be ready."""
    botorch = options.load("botorch")
    gpytorch = options.load("gpytorch")
    try:
        if isinstance(model, botorch.models.ModelList):
            for one in model.models:
                train_botorch(one)
        elif hasattr(model, "pyro_model"):
            options.load("botorch.fit").fit_fully_bayesian_model_nuts(model, disable_progbar=True)
        elif isinstance(model, gpytorch.models.ExactGP):
            botorch.fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model))
        elif isinstance(model, botorch.models.ApproximateGPyTorchModel):
            # BoTorch's default, L-BFGS to convergence, can take minutes over so many parameters.
            elbo = gpytorch.mlls.VariationalELBO(model.likelihood, model.model, model.model.train_targets.shape[0])
            options.load("botorch.optim.fit").fit_gpytorch_mll_torch(
                elbo.train(), step_limit=ELBO_STEPS, optimizer=partial(torch.optim.Adam, lr=0.05)
            )
    except botorch.exceptions.ModelFittingError:
        model.eval()  # with its first hyperparameters, rather than ending the run
