"""Gaussian processes: our own GPyTorch model, and adapters for a user's GPyTorch and BoTorch models."""

import copy
import inspect
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from torchsaea import options
from torchsaea.errors import InputError, unknown
from torchsaea.surrogates.members import FEW_OUTPUTS, Members

KERNELS = {"rbf": "gpytorch.kernels:RBFKernel", "matern": "gpytorch.kernels:MaternKernel"}
ELBO_STEPS = 400


class GP(Members):
    """An exact GPyTorch model with BoTorch's priors, fitted by up to `steps` of L-BFGS on the log posterior.

    `kernel` is "rbf" or "matern", with a lengthscale for each input; or any GPyTorch kernel, its class or its import
    path. Each of a few outputs has its own hyperparameters. Many, such as ASF's 91, share them and one factorisation.
    """

    moments = Members.mean_and_variance

    def __init__(self, kernel: Any = "rbf", steps: options.Natural = 40) -> None:
        super().__init__()
        options.check(GP.__init__, locals())
        self.kernel, self.steps = kernel, steps
        if not (isinstance(kernel, str) and kernel in KERNELS):
            self._new_kernel(2)

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        exact, members = _load("torchsaea.surrogates.exact_gp"), []
        for y in Y.T if Y.shape[1] <= FEW_OUTPUTS else [Y.T]:
            members.append(model := exact.Model(X, y, exact.likelihood(), self._new_kernel(X.shape[1])))
            try:
                model.loss()
            except (RuntimeError, IndexError) as error:
                raise InputError(f"The GP's kernel failed on points with {X.shape[1]} inputs: {error}") from error
            exact.tune(model, model.loss, self.steps)
            model.eval().loss()
        return members

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        return member.moments(X, variance)

    def _new_kernel(self, d: int) -> Any:
        kind, kernel = _load("gpytorch.kernels").Kernel, self.kernel
        kernel = options.lookup("kernel", kernel, KERNELS) if isinstance(kernel, str) else kernel
        if isinstance(kernel, type) and issubclass(kernel, kind):
            try:
                kernel = kernel(ard_num_dims=d)
            except TypeError as error:
                raise InputError(f"Pass an instance of {kernel.__name__}, which needs more: {error}") from None
        if not isinstance(kernel, kind) or kernel.batch_shape:
            raise InputError(f"kernel must be rbf, matern or a GPyTorch kernel with no batch_shape, not {kernel!r}.")
        return copy.deepcopy(kernel)


class GPyTorch(Members):
    """Any GPyTorch `ExactGP`: `model(X, y, likelihood)` makes one for each standardised output.

    It is fitted by up to `steps` of L-BFGS on the marginal likelihood and its priors. The default is that of `gp`.
    """

    moments = Members.mean_and_variance

    def __init__(self, model: Callable[..., Any] | str | None = None, steps: options.Natural = 100) -> None:
        super().__init__()
        options.check(GPyTorch.__init__, locals())
        self.model, self.steps = model, steps
        self._make = _factory(model or "torchsaea.surrogates.exact_gp:Model", "X", "y", "likelihood")

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        return [self._fitted(X, y) for y in Y.T]

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        with _load("gpytorch.settings").skip_posterior_variances(not variance):
            posterior = member(X)
            return torch.stack([posterior.mean, posterior.variance] if variance else [posterior.mean]).unsqueeze(2)

    def _fitted(self, X: Tensor, y: Tensor) -> Any:
        gpytorch, exact = _load("gpytorch"), _load("torchsaea.surrogates.exact_gp")
        model = self._make(X, y, exact.likelihood())
        if not isinstance(model, gpytorch.models.ExactGP):
            raise InputError(f"GPyTorch's model(X, y, likelihood) must return an ExactGP, not {model!r:.80}.")
        # A copy, since the factory may put one kernel into every model that it makes.
        model = copy.deepcopy(model).to(X).train()
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        with gpytorch.settings.max_cholesky_size(len(X)):
            exact.tune(model, lambda: -len(X) * likelihood(model(*model.train_inputs), model.train_targets), self.steps)
            self.ask(model.eval(), X[:1], variance=True)  # its caches must not be made within a search
        return model


class BoTorch(Members):
    """Any BoTorch model: `model(X, Y)` makes it, and it is fitted as BoTorch advises, or by `trainer(model)`.

    It gets a few outputs together. Many, or those that it will not take together, have a model each.
    """

    standardize = False  # BoTorch's models have outcome transforms of their own
    moments = Members.mean_and_variance

    def __init__(
        self, model: Callable[..., Any] | str = "SingleTaskGP", trainer: Callable[..., Any] | str | None = None
    ) -> None:
        super().__init__()
        self.model, self.trainer = model, trainer
        if isinstance(model, str) and model.isidentifier():
            known = _load("botorch.models").__all__
            if model not in known:
                raise unknown("BoTorch model", model, known)
            model = f"botorch.models:{model}"
        self._make, self._train = _factory(model, "X", "Y"), _factory(trainer or train_botorch, "model")

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        members = self._together(X, Y) or [self._made(X, y) for y in Y.split(1, 1)]
        for model in members:
            self._train(model)
            self.ask(model.eval().requires_grad_(False), X[:1], variance=True)  # makes its caches
        return members

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        posterior, wanted = member.posterior(X), ["mean", "variance"][: 1 + variance]
        # An ensemble, such as a fully Bayesian model, has the moments of each member too.
        prefix = "mixture_" * hasattr(type(posterior), "mixture_mean")
        return torch.stack([getattr(posterior, prefix + name).reshape(len(X), -1) for name in wanted])

    def _together(self, X: Tensor, Y: Tensor) -> list[Any]:
        try:
            return [self._made(X, Y)] if Y.shape[1] <= FEW_OUTPUTS else []
        except Exception:  # models refuse in many ways; a true fault shows again with one output
            return []

    def _made(self, X: Tensor, Y: Tensor) -> Any:
        model = self._make(X, Y)
        if not isinstance(model, _load("botorch.models.model").Model) or model.num_outputs != Y.shape[1]:
            raise InputError(f"model(X, Y) must return a BoTorch model of Y's columns, not {type(model).__name__}.")
        return copy.deepcopy(model).to(X)


def train_botorch(model: Any) -> None:
    """By NUTS, the marginal likelihood or the ELBO. A model of no such kind is taken to be ready."""
    botorch, gpytorch = _load("botorch"), _load("gpytorch")
    try:
        if isinstance(model, botorch.models.ModelList):
            for one in model.models:
                train_botorch(one)
        elif hasattr(model, "pyro_model"):
            _load("botorch.fit").fit_fully_bayesian_model_nuts(model, disable_progbar=True)
        elif isinstance(model, gpytorch.models.ExactGP):
            botorch.fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model))
        elif isinstance(model, botorch.models.ApproximateGPyTorchModel):
            # BoTorch's default, L-BFGS to convergence, can take minutes over so many parameters.
            elbo = gpytorch.mlls.VariationalELBO(model.likelihood, model.model, model.model.train_targets.shape[0])
            _load("botorch.optim.fit").fit_gpytorch_mll_torch(
                elbo.train(), step_limit=ELBO_STEPS, optimizer=partial(torch.optim.Adam, lr=0.05)
            )
    except botorch.exceptions.ModelFittingError:
        model.eval()  # with its first hyperparameters, rather than ending the run


def _factory(spec: Any, *arguments: str) -> Callable[..., Any]:
    with options.quiet_import():
        factory = options.import_object(spec) if isinstance(spec, str) else spec
    try:
        if isinstance(factory, torch.nn.Module):
            raise TypeError("it is a model already")
        inspect.signature(factory).bind(*arguments)
    except TypeError as error:
        raise InputError(
            f"Expected a class or function to call with ({', '.join(arguments)}), not {factory!r:.80}: {error}."
        ) from None
    return factory


@cache
def _load(module: str) -> Any:
    with options.quiet_import():
        return import_module(module)
