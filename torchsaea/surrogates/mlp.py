"""A small ensemble of multilayer perceptrons."""

from itertools import pairwise

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, vote


class MLPEnsemble(Surrogate):
    """`members` networks with two hidden layers, trained together from scratch by full-batch AdamW."""

    x_mean: Tensor
    x_deviation: Tensor
    y_mean: Tensor
    y_deviation: Tensor

    def __init__(self, members: Natural = 4, hidden: Natural = 32, steps: Natural = 200) -> None:
        super().__init__()
        options.check(MLPEnsemble.__init__, locals())
        self.members, self.hidden, self.steps = members, hidden, steps

    def fit(self, X: Tensor, Y: Tensor) -> None:
        (x_mean, x_deviation), (y_mean, y_deviation) = mean_and_deviation(X), mean_and_deviation(Y)
        self.keep(x_mean=x_mean, x_deviation=x_deviation, y_mean=y_mean, y_deviation=y_deviation)
        rng, targets = self.random(X), ((Y - y_mean) / y_deviation).unsqueeze(-3)
        # The last row of each layer is its bias.
        layers = [
            (rng.normal(*X.shape[:-2], self.members, fan_in + 1, fan_out) / fan_in**0.5).requires_grad_()
            for fan_in, fan_out in pairwise([X.shape[-1], self.hidden, self.hidden, Y.shape[-1]])
        ]
        optimiser = torch.optim.AdamW(layers, lr=0.01, weight_decay=0.1)
        with torch.enable_grad():
            for _ in range(self.steps):
                optimiser.zero_grad()
                (self._run(layers, X) - targets).square().sum().backward()
                optimiser.step()
        self.keep(**{f"layer{index}": layer for index, layer in enumerate(layers)})

    def forward(self, X: Tensor) -> Tensor:
        return self.moments(X)[0]

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The members' mean and variance, both (..., q, m)."""
        outputs = self._run([self.get_buffer(f"layer{index}") for index in range(3)], X)
        mean, variance = vote(outputs, dim=-3, correction=0)
        return mean * self.y_deviation + self.y_mean, variance * self.y_deviation**2

    def _run(self, layers: list[Tensor], X: Tensor) -> Tensor:
        """Standardised outputs (..., members, q, m)."""
        H = ((X - self.x_mean) / self.x_deviation).unsqueeze(-3)
        for index, layer in enumerate(layers):
            H = (torch.nn.functional.silu(H) if index else H) @ layer[..., :-1, :] + layer[..., -1:, :]
        return H
