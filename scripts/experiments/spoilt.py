"""ASF/DE and AOF/DE with models that are bad on purpose, for claims-bad-model.toml.

A spoilt model learns its own values in a random order, so it has the right range and knows nothing.
"""

import math

from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Turn
from torchsaea.algorithms.decomposition.targets import Scalarized
from torchsaea.surrogates.rbf import RBF


class Models(RBF):
    """The RBF, with a `share` of its outputs spoilt, and at least one. They are the same ones throughout a run."""

    def __init__(self, share: float = 0.0) -> None:
        super().__init__()
        self.share = share

    def fit(self, X: Tensor, Y: Tensor) -> None:
        n_outputs = Y.shape[1]
        count = max(1, math.floor(self.share * n_outputs))
        spoilt = Y.clone()
        for output in range(0, n_outputs, n_outputs // count)[:count]:
            spoilt[:, output] = Y[self.random(X).numpy.permutation(len(Y)), output]
        super().fit(X, spoilt)


class ASF(Scalarized):
    """ASF's target, when the first objective's values are spoilt before they are scalarised."""

    def outputs(self, turn: Turn, F: Tensor) -> Tensor:
        spoilt = F.clone()
        spoilt[:, 0] = F[turn.rng.numpy.permutation(len(F)), 0]
        return super().outputs(turn, spoilt)
