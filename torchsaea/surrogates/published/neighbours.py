"""The nearest-neighbour classifier."""

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.operators.scaling import squared_distances
from torchsaea.surrogates.base import Surrogate


class NearestNeighbours(Surrogate):
    """The mean label of the `k` nearest points, which is positive where most of them are +1.

    Args:
        k: The number of points that vote.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import NearestNeighbours
        >>> model = NearestNeighbours(k=1)
        >>> model.fit(torch.tensor([[0.0], [1.0]]), torch.tensor([[-1.0], [1.0]]))
        >>> model(torch.tensor([[0.9]]))
        tensor([[1.]])
    """

    is_classifier = True
    # The score is a step function.
    is_differentiable = False
    inputs: Tensor  # (..., n, d)
    labels: Tensor  # (..., n, m)

    def __init__(self, k: options.Natural = 5) -> None:
        super().__init__()
        options.check(NearestNeighbours.__init__, locals())
        self.k = k

    def fit(self, X: Tensor, Y: Tensor) -> None:
        self.keep(inputs=X, labels=Y)

    def forward(self, X: Tensor) -> Tensor:
        k = min(self.k, self.inputs.shape[-2])
        squares = squared_distances(X, self.inputs)
        nearest = squares.topk(k, largest=False).indices
        is_voter = torch.zeros_like(squares).scatter_(-1, nearest, 1)
        return is_voter @ self.labels / k
