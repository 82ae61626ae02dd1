"""Surrogates that are made of several of another library's models."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsaea.operators.random import seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Predictor, Surrogate, blocks, pick_outputs, points_by_block

# Up to this many outputs are few: the objectives of a problem are, and ASF's subproblems are not.
FEW_OUTPUTS = 16
# The most points that a member is asked about at once. More take more memory, and fewer take more calls.
BLOCK = 1024


class Members(Surrogate):
    """Each block of a batch has its own `members`, which share out the outputs and are fitted in float64.

    Every fit starts afresh, so a resumed run needs nothing but the data. A subclass writes `fit_members` and `ask`.
    If the members are torch modules, it also writes `make_members`, and the fit then follows torch's conventions.
    """

    # (..., 1, m): the members learn (Y - mean) / std.
    mean: Tensor
    std: Tensor
    # The training data as the members saw it, (b, n, d) and (b, n, m). It is kept only if they are torch modules.
    inputs: Tensor
    targets: Tensor
    # For each of the b blocks, its members in the order of their outputs.
    members: Any

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """Return fitted models for X (n, d). Each has an equal run of the columns of Y (n, m)."""
        raise NotImplementedError

    def make_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """Return the modules of `fit_members` untrained, for `load_state_dict` to fill."""
        raise NotImplementedError

    def prepare(self, member: Any, X: Tensor) -> None:
        """Make a module ready to predict after it was loaded or moved. X (n, d) are its training inputs."""
        # GPyTorch drops its caches when the mode changes, and makes them at the next prediction.
        member.train()
        member.eval().requires_grad_(False)
        self.ask(member, X[:1], variance=True)

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """Return (1 or 2, q, k): at X (q, d), the means of a member's k outputs, and their variances if wanted."""
        raise NotImplementedError

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is taken from Y (..., n, m), and what it is then divided by, before the members see it."""
        return mean_and_deviation(Y)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        # The members keep X, so it is copied in case the caller changes it later.
        X = X.detach().to(torch.float64, copy=True)
        Y = Y.detach().double()
        mean, std = self.scaling(Y)
        inputs = blocks(X)
        targets = blocks((Y - mean) / std)
        members = self._for_each_block(self.fit_members, inputs, targets)

        self.keep(mean=mean, std=std)
        if isinstance(members[0][0], nn.Module):
            self.keep(inputs=inputs, targets=targets)
            self.keep_modules(members=nn.ModuleList(map(nn.ModuleList, members)))
        else:
            self.members = members

    def rebuild_modules(self) -> None:
        members = self._for_each_block(self.make_members, self.inputs, self.targets)
        self.keep_modules(members=nn.ModuleList(map(nn.ModuleList, members)))

    def resume(self) -> None:
        """Have each member that is a torch module make its caches again, after a load or a move."""
        # A tensor on torch's "meta" device has no values to make a cache from.
        if "members" not in self._modules or self.inputs.is_meta:
            return
        with quietly_on(self.inputs.device):
            for members, inputs in zip(self.members, self.inputs, strict=True):
                for member in members:
                    self.prepare(member, inputs)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`.to()` does not reach the libraries' caches, so they are made again."""
        super()._apply(fn, recurse)
        self.resume()
        return self

    def forward(self, X: Tensor) -> Tensor:
        (scaled_mean,) = self._ask_all(X, variance=False)
        return (scaled_mean * self.std + self.mean).to(X.dtype)

    def mean_and_variance(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return both as (..., q, m). A subclass that can give them offers this as `moments`."""
        scaled_mean, scaled_variance = self._ask_all(X, variance=True)
        mean = scaled_mean * self.std + self.mean
        variance = scaled_variance.clamp_min(0) * self.std**2
        return mean.to(X.dtype), variance.to(X.dtype)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`. Only the members that are needed are asked."""
        members = self.members[0]
        needed = [members[output % len(members)] for output in outputs.tolist()]
        mean = self.mean.T[outputs, None]
        std = self.std.T[outputs, None]

        def predict(X: Tensor) -> Tensor:
            if len(members) == 1:
                (every_output,) = self._ask_one(members[0], X.flatten(0, 1), variance=False)
                scaled = pick_outputs(every_output.unflatten(0, X.shape[:2]), outputs)
            else:
                pairs = zip(needed, X, strict=True)
                scaled = torch.cat([self._ask_one(member, points, variance=False) for member, points in pairs])
            return (scaled * std + mean).to(X.dtype)

        return predict

    def _for_each_block(self, make: Callable[[Tensor, Tensor], list[Any]], X: Tensor, Y: Tensor) -> list[list[Any]]:
        """Call `make` on each block of X (b, n, d) and Y (b, n, m), seeded and without the libraries' warnings."""
        with seeded_globally(self.run_seed, X.device), torch.enable_grad(), quietly_on(X.device):
            return [make(inputs, targets) for inputs, targets in zip(X, Y, strict=True)]

    def _ask_all(self, X: Tensor, variance: bool) -> Tensor:
        """Return (1 or 2, ..., q, m): the scaled means at X (..., q, d), and the variances if wanted."""
        batch = self.mean.shape[:-2]
        by_block = []
        for members, points in zip(self.members, points_by_block(X, batch), strict=True):
            by_member = [self._ask_one(member, points, variance) for member in members]
            by_block.append(torch.cat(by_member, dim=2))
        answers = torch.stack(by_block, dim=1)
        return answers.view(len(answers), *(batch or X.shape[:-2]), X.shape[-2], self.mean.shape[-1])

    def _ask_one(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """Return one member's means at X (q, d), and its variances if wanted, as (1 or 2, q, k) for its k outputs.

        The member is asked in pieces of `BLOCK` points, on the device and in the dtype of the fit.
        """
        if not len(X):
            # The libraries refuse an empty set of points.
            outputs = self.mean.shape[-1] // len(self.members[0])
            return X.new_zeros(2 if variance else 1, 0, outputs)
        with quietly_on(self.mean.device):
            answers = [self.ask(member, points, variance) for points in X.to(self.mean).split(BLOCK)]
            return torch.cat(answers, dim=1).to(X.device)


@contextmanager
def quietly_on(device: torch.device) -> Iterator[None]:
    """Make `device` the default, where the libraries make their tensors, and hide their warnings of each retry."""
    default_device = nullcontext() if torch.get_default_device() == device else device
    with default_device, warnings.catch_warnings(action="ignore"):
        yield
