"""Models with `fit(X, Y)` and `forward(X)`. They know nothing of optimisation."""

from torchsaea.surrogates.adapter import Sklearn
from torchsaea.surrogates.base import Surrogate
from torchsaea.surrogates.gp import GP
from torchsaea.surrogates.mlp import MLPEnsemble
from torchsaea.surrogates.quadratic_gp import QuadraticGP
from torchsaea.surrogates.rbf import RBF
from torchsaea.surrogates.svm import SVM

__all__ = ["GP", "RBF", "SVM", "MLPEnsemble", "QuadraticGP", "Sklearn", "Surrogate"]
