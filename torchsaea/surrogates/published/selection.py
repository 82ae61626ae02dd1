"""A choice among models by their error on held-out points, as in SaMaO."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.operators.scaling import squared_distances
from torchsaea.operators.spreading import farthest_first
from torchsaea.surrogates.base import Surrogate, blocks, tell_of_noise
from torchsaea.surrogates.published.kriging import Kriging
from torchsaea.surrogates.published.polynomial import Polynomial
from torchsaea.surrogates.rbf import RBF


class Selection(Surrogate):
    """For each output, the best of Kriging, polynomials of degree 1 and 2, and a Gaussian RBF.

    They learn from the most spread-out 80% of the points, and are judged by their squared error on the rest. The
    winners then learn from all the points.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Selection
        >>> X = torch.linspace(0, 1, 10, dtype=torch.float64).unsqueeze(1)
        >>> model = Selection()
        >>> model.fit(X, X**2)
        >>> round(model(X[:1] + 0.5).item(), 3)
        0.25
    """

    # The places among the candidates of those that won for any output.
    winners: list[int]
    # (..., 1, m): each output's winner, as a place in `winners`.
    choice: Tensor

    def __init__(self) -> None:
        super().__init__()
        # Kriging carries its θ from fit to fit, so one round of search in each is enough.
        candidates = [Kriging(rounds=1), Polynomial(1), Polynomial(2), RBF(width=math.sqrt(2), constant="none")]
        self.candidates: Any = nn.ModuleList(candidates)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        tell_of_noise(self.candidates, self.noisy)
        errors = self._held_out_errors(X, Y)
        best = errors.nan_to_num(torch.inf).argmin(-1)
        winners, choice = best.unique(return_inverse=True)
        self.keep_values(winners=winners.tolist())
        self.keep(choice=choice)
        for winner in self.winners:
            self.candidates[winner].fit(X, Y)

    def forward(self, X: Tensor) -> Tensor:
        by_winner = torch.stack([self.candidates[winner](X) for winner in self.winners], dim=-1)
        choice = self.choice.expand(by_winner.shape[:-1]).unsqueeze(-1)
        return by_winner.gather(-1, choice).squeeze(-1)

    def _held_out_errors(self, X: Tensor, Y: Tensor) -> Tensor:
        """Return each candidate's sum of squared errors on the held-out points, as (..., 1, m, candidates)."""
        n_training = max(1, 4 * X.shape[-2] // 5)
        orders = [_spread_out_first(block, n_training) for block in blocks(X)]
        order = torch.stack(orders).view(*X.shape[:-1], 1)
        training_inputs, test_inputs = X.take_along_dim(order, -2).tensor_split([n_training], dim=-2)
        training_targets, test_targets = Y.take_along_dim(order, -2).tensor_split([n_training], dim=-2)

        errors = []
        for model in self.candidates:
            model.fit(training_inputs, training_targets)
            residuals = model(test_inputs) - test_targets
            errors.append(residuals.square().sum(-2, keepdim=True))
        return torch.stack(errors, dim=-1)


def _spread_out_first(X: Tensor, count: int) -> Tensor:
    """Return an order (n,) of the rows of X (n, d) that starts with `count` rows which lie far apart."""
    likeness = -squared_distances(X, X)
    is_first_row = torch.arange(len(X), device=X.device) == 0
    # `farthest_first` takes a function from indices to those rows of the likeness.
    is_chosen = farthest_first(likeness.__getitem__, is_first_row, count)
    return (~is_chosen).argsort(stable=True)
