"""A choice among models by their error on held-out points, as in SaMaO."""

import math

import torch
from torch import Tensor, nn

from torchsaea.operators.scaling import squared_distances
from torchsaea.operators.spreading import farthest_first
from torchsaea.surrogates.base import Surrogate, blocks
from torchsaea.surrogates.published.kriging import Kriging
from torchsaea.surrogates.published.polynomial import Polynomial
from torchsaea.surrogates.rbf import RBF


class Selection(Surrogate):
    """For each output, the best of Kriging, polynomials of degree 1 and 2, and a Gaussian RBF.

    They learn from the most spread-out 80% of the points and are judged by their squared error on the
    rest. The winners then learn from all. Kriging carries its θ on, so one round of search a fit is enough.
    """

    choice: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.candidates = nn.ModuleList(
            [Kriging(rounds=1), Polynomial(1), Polynomial(2), RBF(width=math.sqrt(2), constant="none")]
        )

    def fit(self, X: Tensor, Y: Tensor) -> None:
        size = max(1, 4 * X.shape[-2] // 5)
        order = torch.stack([_spread_first(block, size) for block in blocks(X)])
        inputs, targets = (T.take_along_dim(order.view(*X.shape[:-1], 1), -2) for T in (X, Y))
        errors = []
        for model in self.candidates:
            model.fit(inputs[..., :size, :], targets[..., :size, :])  # type: ignore[operator]
            errors.append((model(inputs[..., size:, :]) - targets[..., size:, :]).square().sum(-2, keepdim=True))
        winners, choice = torch.stack(errors, dim=-1).nan_to_num(torch.inf).argmin(-1).unique(return_inverse=True)
        self._winners = winners.tolist()
        self.keep(choice=choice)
        for index in self._winners:
            self.candidates[index].fit(X, Y)

    def forward(self, X: Tensor) -> Tensor:
        every = torch.stack([self.candidates[index](X) for index in self._winners], dim=-1)
        return every.gather(-1, self.choice.expand(every.shape[:-1]).unsqueeze(-1)).squeeze(-1)


def _spread_first(X: Tensor, size: int) -> Tensor:
    """An order (n,) of the rows of X (n, d) that starts with `size` which lie far apart."""
    likeness, first = -squared_distances(X, X), torch.arange(len(X), device=X.device) == 0
    return (~farthest_first(likeness.__getitem__, first, size)).argsort(stable=True)
