"""Our Gaussian process: one batched GPyTorch model of all the outputs."""

import copy
from typing import Any

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.operators.random import seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, blocks
from torchsaea.surrogates.members import FEW_OUTPUTS, quietly_on

KERNELS = {"rbf": "torchsaea.surrogates.gp.kernels:RBF", "matern": "torchsaea.surrogates.gp.kernels:Matern"}
# A batch is split where its covariance matrices would have more entries than this: 128 MB of them.
MOST_ENTRIES = 2**24


class GP(Surrogate):
    """Exact GPs with BoTorch's priors, fitted together by `steps` of L-BFGS on their log posteriors, in float64.

    `kernel` is "rbf" or "matern", with a lengthscale for each input; or any GPyTorch kernel, its class or its import
    path. Each of a few outputs has its own hyperparameters. Many, such as ASF's 91, share them and one factorisation.
    With `warm_steps`, a fit to as many inputs and outputs as the last starts where that ended, and takes so many steps.

    Below, there are k GPs with c outputs each. `models` has them as one batch, unless the kernel or the memory forbids.
    """

    mean: Tensor
    deviation: Tensor
    hyperparameters: Tensor | None

    def __init__(
        self, kernel: Any = "rbf", steps: options.Natural = 40, warm_steps: options.Count | None = None
    ) -> None:
        super().__init__()
        options.check(GP.__init__, locals())
        self.kernel = kernel
        self.steps = steps
        self.warm_steps = warm_steps
        self.models: list[Any] = []
        # (k, p), for a warm start. A checkpoint keeps it.
        self.register_buffer("hyperparameters", None)
        if not (isinstance(kernel, str) and kernel in KERNELS):
            self._new_kernel(2)

    def extra_repr(self) -> str:
        """A run that was stored before there was this option keeps its label."""
        return super().extra_repr().removesuffix(", warm_steps=None")

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X = X.detach().double()
        Y = Y.detach().double()
        mean, deviation = mean_and_deviation(Y)
        self.keep(mean=mean, deviation=deviation)
        n, m = Y.shape[-2:]
        self._gps_per_block = m if m <= FEW_OUTPUTS else 1
        targets = ((Y - mean) / deviation).mT.reshape(-1, m // self._gps_per_block, n).transpose(0, 1)
        with seeded_globally(self.run_seed, X.device), torch.enable_grad(), quietly_on(X.device):
            self.models = self._new_models(self._for_each_gp(blocks(X)), targets)
            start = self._fitted_values()
            steps = self.steps
            if (
                self.warm_steps is not None
                and self.hyperparameters is not None
                and self.hyperparameters.shape == start.shape
            ):
                start = self.hyperparameters.to(start)
                steps = self.warm_steps
            for model, rows in zip(self.models, start.split(self._batch_size), strict=True):
                model.tune(rows, steps)
        if self.warm_steps is not None:
            self.hyperparameters = self._fitted_values()

    def resume(self) -> None:
        """A resumed run repeats the last fit, but not from where that started."""
        if self.models and self.hyperparameters is not None:
            for model, rows in zip(self.models, self.hyperparameters.split(self._batch_size), strict=True):
                model.freeze(rows)

    def forward(self, X: Tensor) -> Tensor:
        mean = self._predicted(X, lambda model, points: model.mean(points)[None])[0]
        return (mean * self.deviation + self.mean).to(X.dtype)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance without the noise, both (..., q, m)."""
        mean, variance = self._predicted(X, lambda model, points: torch.stack(model.moments(points)))
        return (mean * self.deviation + self.mean).to(X.dtype), (variance * self.deviation**2).to(X.dtype)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (..., q, m) and each output's covariance (..., m, q, q) in float64, after a fit with no batch."""
        q = X.shape[-2]
        means, covariances = zip(*(model.joint(blocks(X).double()) for model in self.models), strict=True)
        mean = torch.cat(means, 1).transpose(1, 2).reshape(*X.shape[:-1], -1)
        covariance = torch.cat(covariances, 1).view(*X.shape[:-2], -1, q, q)
        return mean * self.deviation + self.mean, covariance * self.deviation.view(-1, 1, 1) ** 2

    def posterior(self, X: Tensor) -> Any:
        """`joint`, as BoTorch's posterior."""
        return options.load("torchsaea.surrogates.adapters.posterior").Gaussian(*self.joint(X))

    def _new_models(self, X: Tensor, targets: Tensor) -> list[Any]:
        """For X (k, n, d) and targets (c, k, n)."""
        exact = options.load("torchsaea.surrogates.gp.exact_gp")
        _, n, d = X.shape
        kernel = self._new_kernel(d)
        try:
            copy.deepcopy(kernel).to(X)(X[0, :2]).to_dense()
        except (RuntimeError, IndexError) as error:
            raise InputError(f"The GP's kernel failed on points with {d} inputs: {error}") from error
        if options.load("torchsaea.surrogates.gp.kernels").is_batchable(kernel):
            self._batch_size = max(1, MOST_ENTRIES // n**2)
            data = zip(X.split(self._batch_size), targets.split(self._batch_size, 1), strict=True)
        else:
            self._batch_size = 1
            data = zip(X.unbind(), targets.unbind(1), strict=True)
        return [exact.Model(x, y, exact.likelihood(x.shape[:-2]), copy.deepcopy(kernel)) for x, y in data]

    def _new_kernel(self, d: int) -> Any:
        kind = options.load("gpytorch.kernels").Kernel
        kernel = options.lookup("kernel", self.kernel, KERNELS) if isinstance(self.kernel, str) else self.kernel
        if isinstance(kernel, type) and issubclass(kernel, kind):
            try:
                kernel = kernel(ard_num_dims=d)
            except TypeError as error:
                raise InputError(f"Pass an instance of {kernel.__name__}, which needs more: {error}") from None
        if not isinstance(kernel, kind) or kernel.batch_shape:
            raise InputError(f"kernel must be rbf, matern or a GPyTorch kernel with no batch_shape, not {kernel!r}.")
        return kernel

    def _fitted_values(self) -> Tensor:
        return torch.cat([model.hyperparameters() for model in self.models])

    def _for_each_gp(self, X: Tensor) -> Tensor:
        """From (b, q, d), the points of each block of the data, to (k, q, d)."""
        return X.unsqueeze(1).expand(-1, self._gps_per_block, -1, -1).flatten(0, 1)

    def _predicted(self, X: Tensor, ask: Any) -> Tensor:
        """(a, ..., q, m) at X (..., q, d), where `ask(model, points)` gives a answers (a, *batch, q, c)."""
        batch = self.mean.shape[:-2]
        known = self.models[0].points
        points = X.expand(*batch, -1, -1).flatten(0, -3) if batch else X.flatten(0, -2)[None]
        points = self._for_each_gp(points.to(known))
        answers = []
        for model, own in zip(self.models, points.split(self._batch_size), strict=True):
            own = own if model.batch_shape else own[0]
            pieces = own.split(max(1, MOST_ENTRIES // 8 // known.shape[:-1].numel()), -2)
            answer = torch.cat([ask(model, piece) for piece in pieces], -2)
            answers.append(answer if model.batch_shape else answer.unsqueeze(1))
        by_block = torch.cat(answers, 1).unflatten(1, (-1, self._gps_per_block)).transpose(2, 3)
        return by_block.reshape(len(by_block), *(batch or X.shape[:-2]), X.shape[-2], self.mean.shape[-1]).to(X.device)
