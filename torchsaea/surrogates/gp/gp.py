"""Our Gaussian process: one batched GPyTorch model of all the outputs.

Notation, in addition to that of `surrogates.base`:
    b    the blocks of the data: the product of its leading batch dimensions, or 1
    g    the GPs of each block. A few outputs have one each (g = m), and many share one (g = 1)
    c    the outputs of each GP, m / g
    k    all the GPs, b·g, in the order of the blocks
    p    the hyperparameters of each GP
"""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.operators.random import seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, blocks, points_by_block
from torchsaea.surrogates.members import FEW_OUTPUTS, quietly_on

# These modules import GPyTorch or BoTorch, which takes seconds, so they are loaded by name when they are needed.
KERNELS_MODULE = "torchsaea.surrogates.gp.kernels"
EXACT_GP_MODULE = "torchsaea.surrogates.gp.exact_gp"
POSTERIOR_MODULE = "torchsaea.surrogates.adapters.posterior"
KERNELS = {"rbf": f"{KERNELS_MODULE}:RBF", "matern": f"{KERNELS_MODULE}:Matern"}

# The GPs are split into batches whose covariance matrices have at most this many entries, which is 128 MB.
# A larger limit needs more memory, and a smaller one needs more operations.
MAX_ENTRIES = 2**24
# The same for the covariances between the points to predict at and the training points.
MAX_PREDICTION_ENTRIES = 2**21


class GP(Surrogate):
    """Exact Gaussian processes with BoTorch's priors, fitted together by L-BFGS on their log posteriors, in float64.

    Each of up to 16 outputs has its own hyperparameters. More outputs, such as ASF's 91, share one set of them and one
    factorisation. With `noisy` set, the prior expects more noise.

    Args:
        kernel: "rbf" or "matern", with a lengthscale for each input. Or any GPyTorch kernel, its class, or the import
            path of either.
        steps: The steps of L-BFGS in a fit.
        warm_steps: If given, a fit to as many inputs and outputs as the last starts where that one ended, and takes
            this many steps.

    Attributes:
        models: After a fit, the GPyTorch models. One holds all the GPs as a batch, unless they need too much memory,
            or the kernel's class is not known to keep a batch apart.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import GP
        >>> X = torch.linspace(0, 1, 8, dtype=torch.float64).unsqueeze(1)
        >>> model = GP(steps=5)
        >>> model.fit(X, 10 * X)
        >>> mean, variance = model.moments(torch.tensor([[0.5]], dtype=torch.float64))
        >>> round(mean.item(), 1)
        5.0
    """

    # (k, p): where the next fit starts. It is None without `warm_steps`, and it is all that a checkpoint keeps.
    hyperparameters: Tensor | None

    mean: Tensor  # (..., 1, m): of the training targets
    std: Tensor  # (..., 1, m): their standard deviation
    inputs: Tensor  # (b, n, d)
    targets: Tensor  # (b, n, m): standardised
    models: Any

    def __init__(
        self, kernel: Any = "rbf", steps: options.Natural = 40, warm_steps: options.Count | None = None
    ) -> None:
        super().__init__()
        options.check(GP.__init__, locals())
        self.kernel = kernel
        self.steps = steps
        self.warm_steps = warm_steps
        self.register_buffer("hyperparameters", None)

        is_built_in = isinstance(kernel, str) and kernel in KERNELS
        if not is_built_in:
            self._make_kernel(d=2)  # A bad kernel is refused now, before any evaluation is spent.
        self._kernel_description = ""
        if isinstance(kernel, nn.Module):
            self._kernel_description = options.load(KERNELS_MODULE).describe(kernel)

    def extra_repr(self) -> str:
        """The options. `warm_steps` is left out at its default, so that runs stored before it keep their labels."""
        return super().extra_repr().removesuffix(", warm_steps=None")

    def saved_options(self) -> str:
        """The options that a `state_dict` must share. `extra_repr` leaves out a kernel that is a module."""
        if self._kernel_description:
            return f"kernel={self._kernel_description}, {self.extra_repr()}"
        return self.extra_repr()

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        X = X.detach().to(torch.float64, copy=True)
        Y = Y.detach().double()
        mean, std = mean_and_deviation(Y)
        self.keep(mean=mean, std=std, inputs=blocks(X), targets=blocks((Y - mean) / std))

        with seeded_globally(self.run_seed, X.device), torch.enable_grad(), quietly_on(X.device):
            self._make_models()
            start = self._present_hyperparameters()
            steps = self.steps
            previous = self.hyperparameters
            if self.warm_steps is not None and previous is not None and previous.shape == start.shape:
                start = previous.to(start)
                steps = self.warm_steps
            for model, own_start in zip(self.models, start.split(self._batch_sizes()), strict=True):
                model.tune(own_start, steps)

        if self.warm_steps is not None:
            self.hyperparameters = self._present_hyperparameters()

    def rebuild_modules(self) -> None:
        """Make the GPyTorch models again from the saved data, for `load_state_dict` to fill."""
        device = self.inputs.device
        with seeded_globally(self.run_seed, device), torch.enable_grad(), quietly_on(device):
            self._make_models()
        self.models.eval().requires_grad_(False)

    def resume(self) -> None:
        """Put the saved hyperparameters into the models. A resumed run repeats the last fit, but not its warm start."""
        saved = self.hyperparameters
        if saved is None or not hasattr(self, "models") or saved.equal(self._present_hyperparameters()):
            return
        for model, own in zip(self.models, saved.split(self._batch_sizes()), strict=True):
            model.freeze(own)

    def forward(self, X: Tensor) -> Tensor:
        """The posterior mean (..., q, m) at X (..., q, d)."""
        (standardised,) = self._predict(X, lambda model, points: model.mean(points).unsqueeze(0))
        return (standardised * self.std + self.mean).to(X.dtype)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance at X (..., q, d), both (..., q, m). The variance leaves out the noise."""
        mean, variance = self._predict(X, lambda model, points: torch.stack(model.moments(points)))
        mean = mean * self.std + self.mean
        variance = variance * self.std**2
        return mean.to(X.dtype), variance.to(X.dtype)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior at sets of points X (..., q, d), after a fit with no batch dimensions.

        Returns:
            The mean (..., q, m) and each output's covariance (..., m, q, q), in the model's dtype.
        """
        q = X.shape[-2]
        sets = blocks(X).to(self.inputs)
        posteriors = [model.joint(sets) for model in self.models]
        means = torch.cat([mean for mean, _ in posteriors], dim=1)  # (sets, k, q, c)
        covariances = torch.cat([covariance for _, covariance in posteriors], dim=1)  # (sets, k, q, q)

        mean = means.transpose(1, 2).reshape(*X.shape[:-1], -1)
        covariance = covariances.view(*X.shape[:-2], -1, q, q)
        return mean * self.std + self.mean, covariance * self.std.view(-1, 1, 1) ** 2

    def posterior(self, X: Tensor) -> Any:
        """`joint`, as a BoTorch posterior."""
        mean, covariance = self.joint(X)
        return options.load(POSTERIOR_MODULE).Gaussian(mean, covariance, self.std)

    def leave_one_out(self, Y: Tensor) -> Tensor:
        """Predict each row of Y (..., n, m) from the other rows, with the fitted inputs and hyperparameters.

        Y need not be the targets of the fit, but it must have their shape.
        """
        fitted_shape = (*self.mean.shape[:-2], *self.targets.shape[-2:])
        if Y.shape != fitted_shape:
            raise InputError(f"leave_one_out needs targets of the fitted shape {fitted_shape}, not {tuple(Y.shape)}.")
        centred = Y - Y.mean(-2, keepdim=True)
        by_gp = self._targets_by_gp(blocks(centred).to(self.targets))
        batches = zip(self.models, by_gp.split(self._batch_sizes()), strict=True)
        residuals = torch.cat([model.leave_one_out_residuals(own) for model, own in batches])
        return Y - self._outputs_by_block(residuals).reshape(Y.shape).to(Y)

    def _make_models(self) -> None:
        """Make untrained `models` for `inputs` and `targets`."""
        _, n, d = self.inputs.shape
        kernel = self._make_kernel(d)
        # A copy of the kernel is tried on two points, so that one made for other inputs gets a clear error.
        try:
            trial_kernel = copy.deepcopy(kernel).to(self.inputs)
            trial_kernel(self.inputs[0, :2]).to_dense()
        except (RuntimeError, IndexError) as error:
            raise InputError(f"The GP's kernel failed on points with {d} inputs: {error}") from error

        points = self._points_by_gp(self.inputs)
        # GPyTorch wants the outputs that share a GP as the first dimension: (c, k, n).
        targets = self._targets_by_gp(self.targets).movedim(-1, 0)
        # One model holds as many GPs as fit in memory. If the kernel cannot be batched, each GP is a model of its own.
        if options.load(KERNELS_MODULE).is_batchable(kernel):
            batch_size = max(1, MAX_ENTRIES // n**2)
            data = zip(points.split(batch_size), targets.split(batch_size, dim=1), strict=True)
        else:
            data = zip(points.unbind(), targets.unbind(1), strict=True)

        exact_gp = options.load(EXACT_GP_MODULE)
        models = nn.ModuleList()
        for own_points, own_targets in data:
            likelihood = exact_gp.likelihood(own_points.shape[:-2], self.noisy)
            models.append(exact_gp.Model(own_points, own_targets, likelihood, copy.deepcopy(kernel)))
        self.keep_modules(models=models)

    def _make_kernel(self, d: int) -> Any:
        """The GPyTorch kernel that the option `kernel` stands for, with d inputs. A user's instance is not copied."""
        base_class = options.load("gpytorch.kernels").Kernel
        kernel = self.kernel
        if isinstance(kernel, str):
            kernel = options.lookup("kernel", kernel, KERNELS)
        if isinstance(kernel, type) and issubclass(kernel, base_class):
            try:
                kernel = kernel(ard_num_dims=d)
            except TypeError as error:
                raise InputError(f"Pass an instance of {kernel.__name__}, which needs more: {error}") from None
        if not isinstance(kernel, base_class) or kernel.batch_shape:
            raise InputError(f"kernel must be rbf, matern or a GPyTorch kernel with no batch_shape, not {kernel!r}.")
        return kernel

    def _predict(self, X: Tensor, ask: Callable[[Any, Tensor], Tensor]) -> Tensor:
        """Standardised statistics (s, ..., q, m) at X (..., q, d), such as the mean and the variance.

        `ask(model, points)` gives those s statistics for one of `models`, as (s, *model.batch_shape, q, c).
        """
        batch = self.mean.shape[:-2]
        points = self._points_by_gp(points_by_block(X, batch).to(self.inputs))
        batches = zip(self.models, points.split(self._batch_sizes()), strict=True)
        by_gp = torch.cat([_ask_in_pieces(ask, model, own) for model, own in batches], dim=1)
        by_block = self._outputs_by_block(by_gp)

        leading = batch or X.shape[:-2]
        q = X.shape[-2]
        m = self.mean.shape[-1]
        return by_block.reshape(len(by_block), *leading, q, m).to(X.device)

    def _present_hyperparameters(self) -> Tensor:
        """The hyperparameters (k, p) that `models` hold now."""
        return torch.cat([model.hyperparameters() for model in self.models])

    def _batch_sizes(self) -> list[int]:
        """How many of the k GPs each of `models` holds."""
        return [model.batch_shape.numel() for model in self.models]

    def _gps_per_block(self) -> int:
        """The number of GPs that share out the m outputs of each block of the data."""
        m = self.mean.shape[-1]
        return m if m <= FEW_OUTPUTS else 1

    def _points_by_gp(self, X: Tensor) -> Tensor:
        """Repeat the points of each block, X (b, q, d), for each of its GPs, as (k, q, d)."""
        return X.unsqueeze(1).expand(-1, self._gps_per_block(), -1, -1).flatten(0, 1)

    def _targets_by_gp(self, Y: Tensor) -> Tensor:
        """Share out the columns of Y (b, n, m) among the GPs, as (k, n, c)."""
        by_block_and_gp = Y.mT.unflatten(1, (self._gps_per_block(), -1))
        return by_block_and_gp.flatten(0, 1).mT

    def _outputs_by_block(self, values: Tensor) -> Tensor:
        """Gather the GPs' values (..., k, q, c) as (..., b, q, m). This is the inverse of `_targets_by_gp`."""
        by_block_and_gp = values.unflatten(-3, (-1, self._gps_per_block()))
        return by_block_and_gp.transpose(-3, -2).flatten(-2)


def _ask_in_pieces(ask: Callable[[Any, Tensor], Tensor], model: Any, points: Tensor) -> Tensor:
    """`ask(model, points)` in bounded memory. For j GPs, `points` is (j, q, d) and the result is (s, j, q, c)."""
    entries_per_point = model.points.shape[:-1].numel()
    piece_size = max(1, MAX_PREDICTION_ENTRIES // entries_per_point)
    pieces = points.split(piece_size, dim=1)
    if model.batch_shape:
        return torch.cat([ask(model, piece) for piece in pieces], dim=-2)
    # This model is a single GP, which neither takes nor gives a batch dimension.
    return torch.cat([ask(model, piece[0]) for piece in pieces], dim=-2).unsqueeze(1)
