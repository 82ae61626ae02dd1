"""Surrogates that are made of several of another library's models."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor

from torchsaea.operators.random import seeded_globally
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Predictor, Surrogate, blocks

# Up to this many outputs are few: the objectives of a problem are, and ASF's subproblems are not.
FEW_OUTPUTS = 16
# The most points that a member is asked about at once.
BLOCK = 1024


class Members(Surrogate):
    """Each block of a batch has its own `members`, which share out the outputs and work in float64.

    Every fit starts afresh, so a resumed run needs nothing but the data.
    """

    mean: Tensor
    deviation: Tensor

    def fit_members(self, X: Tensor, Y: Tensor) -> list[Any]:
        """Models of equal runs of the columns of Y (n, m), at X (n, d)."""
        raise NotImplementedError

    def ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        """(1 or 2, q, k): at X (q, d), a member's means, and its variances if they are wanted."""
        raise NotImplementedError

    def scaling(self, Y: Tensor) -> tuple[Tensor, Tensor]:
        """What is taken from Y (..., n, m), and what it is then divided by, before the members see it."""
        return mean_and_deviation(Y)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X, Y = X.detach().double(), Y.detach().double()
        mean, deviation = self.scaling(Y)
        self.keep(mean=mean, deviation=deviation)
        self._device = X.device
        data = zip(blocks(X), blocks((Y - mean) / deviation), strict=True)
        with seeded_globally(self.run_seed, X.device), torch.enable_grad(), quietly_on(X.device):
            self.members = [self.fit_members(inputs, targets) for inputs, targets in data]

    def forward(self, X: Tensor) -> Tensor:
        return (self._answers(X, variance=False)[0] * self.deviation + self.mean).to(X.dtype)

    def mean_and_variance(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Both (..., q, m). A subclass that can give them offers this as `moments`."""
        mean, variance = self._answers(X, variance=True)
        return (mean * self.deviation + self.mean).to(X.dtype), (variance.clamp_min(0) * self.deviation**2).to(X.dtype)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`. Only the members that are needed are asked."""
        members, mean, deviation = self.members[0], self.mean.T[outputs, None], self.deviation.T[outputs, None]

        def predict(X: Tensor) -> Tensor:
            if len(members) == 1:
                every = self._ask(members[0], X.flatten(0, 1), False)[0].unflatten(0, X.shape[:2])
                own = every if every.shape[2] == 1 else every.take_along_dim(outputs.view(-1, 1, 1), 2)
            else:
                own = torch.cat([self._ask(one, x, False) for one, x in zip(needed, X, strict=True)])
            return (own * deviation + mean).to(X.dtype)

        needed = [members[output % len(members)] for output in outputs.tolist()]
        return predict

    def _answers(self, X: Tensor, variance: bool) -> Tensor:
        batch = self.mean.shape[:-2]
        inputs = X.expand(*batch, -1, -1).flatten(0, -3) if batch else X.flatten(0, -2)[None]
        answers = [
            torch.cat([self._ask(member, x, variance) for member in members], 2)
            for members, x in zip(self.members, inputs, strict=True)
        ]
        return torch.stack(answers, 1).view(1 + variance, *(batch or X.shape[:-2]), X.shape[-2], self.mean.shape[-1])

    def _ask(self, member: Any, X: Tensor, variance: bool) -> Tensor:
        if not len(X):  # which libraries refuse
            return X.new_zeros(1 + variance, 0, self.mean.shape[-1] // len(self.members[0]))
        with quietly_on(self._device):
            points = X.to(self._device, torch.float64).split(BLOCK)
            return torch.cat([self.ask(member, block, variance) for block in points], 1).to(X.device)


@contextmanager
def quietly_on(device: torch.device) -> Iterator[None]:
    """The libraries make tensors on the default device, and warn of each jitter and retry."""
    with nullcontext() if torch.get_default_device() == device else device, warnings.catch_warnings(action="ignore"):
        yield
