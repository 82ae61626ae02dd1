"""The nearest-neighbour classifier."""

from torch import Tensor

from torchsaea.common import options
from torchsaea.operators.scaling import squared_distances
from torchsaea.surrogates.base import Surrogate


class NearestNeighbours(Surrogate):
    """The mean label of the `k` nearest points, which is positive where most of them are +1."""

    is_classifier = True
    inputs: Tensor
    labels: Tensor

    def __init__(self, k: options.Natural = 5) -> None:
        super().__init__()
        options.check(NearestNeighbours.__init__, locals())
        self.k = k

    def fit(self, X: Tensor, Y: Tensor) -> None:
        self.keep(inputs=X, labels=Y)

    def forward(self, X: Tensor) -> Tensor:
        distances, k = squared_distances(X, self.inputs), min(self.k, self.inputs.shape[-2])
        nearest = distances.topk(k, largest=False).indices
        return distances.new_zeros(distances.shape).scatter_(-1, nearest, 1) @ self.labels / k
