"""Models with `fit(X, Y)` and `forward(X)`. They know nothing of optimisation."""

from torchsaea.surrogates.adapters.botorch_adapter import BoTorch
from torchsaea.surrogates.adapters.gpytorch_adapter import GPyTorch
from torchsaea.surrogates.adapters.sklearn_adapter import Sklearn
from torchsaea.surrogates.base import Surrogate
from torchsaea.surrogates.contract import check
from torchsaea.surrogates.gp.committee import Committee
from torchsaea.surrogates.gp.gp import GP
from torchsaea.surrogates.gp.quadratic_gp import QuadraticGP
from torchsaea.surrogates.mlp import MLPEnsemble
from torchsaea.surrogates.network import Network
from torchsaea.surrogates.published.dropout import DropoutNetwork
from torchsaea.surrogates.published.ensemble import HeterogeneousEnsemble
from torchsaea.surrogates.published.kriging import Kriging
from torchsaea.surrogates.published.linear_rbf import LinearRBF
from torchsaea.surrogates.published.logistic import LogisticNetwork
from torchsaea.surrogates.published.neighbours import NearestNeighbours
from torchsaea.surrogates.published.polynomial import Polynomial
from torchsaea.surrogates.published.selection import Selection
from torchsaea.surrogates.rbf import RBF
from torchsaea.surrogates.reduced import Reduced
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
    "Network",
    "Polynomial",
    "QuadraticGP",
    "Reduced",
    "Selection",
    "Sklearn",
    "Surrogate",
    "check",
]
