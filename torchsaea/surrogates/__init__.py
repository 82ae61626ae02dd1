"""Models with `fit(X, Y)` and `forward(X)`. They know nothing of optimisation."""

from torchsaea.surrogates.adapter import Sklearn
from torchsaea.surrogates.base import Surrogate
from torchsaea.surrogates.botorch_adapter import BoTorch
from torchsaea.surrogates.committee import Committee
from torchsaea.surrogates.dropout import DropoutNetwork
from torchsaea.surrogates.ensemble import HeterogeneousEnsemble
from torchsaea.surrogates.gp import GP
from torchsaea.surrogates.gpytorch_adapter import GPyTorch
from torchsaea.surrogates.kriging import Kriging
from torchsaea.surrogates.linear_rbf import LinearRBF
from torchsaea.surrogates.logistic import LogisticNetwork
from torchsaea.surrogates.mlp import MLPEnsemble
from torchsaea.surrogates.neighbours import NearestNeighbours
from torchsaea.surrogates.polynomial import Polynomial
from torchsaea.surrogates.quadratic_gp import QuadraticGP
from torchsaea.surrogates.rbf import RBF
from torchsaea.surrogates.reduced import Reduced
from torchsaea.surrogates.selection import Selection
from torchsaea.surrogates.svm import SVM

__all__ = [
    "GP",
    "RBF",
    "SVM",
    "BoTorch",
    "Committee",
    "DropoutNetwork",
    "GPyTorch",
    "HeterogeneousEnsemble",
    "Kriging",
    "LinearRBF",
    "LogisticNetwork",
    "MLPEnsemble",
    "NearestNeighbours",
    "Polynomial",
    "QuadraticGP",
    "Reduced",
    "Selection",
    "Sklearn",
    "Surrogate",
]
