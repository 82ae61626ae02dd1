"""The small regression problem, and the user's GPyTorch models, that the tests of the GPs and the adapters share."""

import gpytorch
import torch
from botorch import fit_gpytorch_mll
from gpytorch import kernels

from torchsaea.operators.random import Random


def truth(X):
    return torch.stack([(3 * X[:, 0]).sin() + X[:, 1], 100 * X[:, 2] * X[:, 3]], dim=1)


X, Q = Random(0).uniform(80, 4).split([30, 50])
Y = truth(X)


def fitted(model, X=X, Y=Y):
    model.fit(X, Y)
    return model


def unexplained(predicted, actual):
    return float(((predicted - actual).square().mean(0) / actual.var(0)).max())


def few_steps(model):
    """A quick `trainer` for a BoTorch model."""
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll(likelihood, optimizer_kwargs={"options": {"maxiter": 3}})


class Tutorial(gpytorch.models.ExactGP):
    def __init__(self, X, y, likelihood):
        super().__init__(X, y, likelihood)
        self.mean, self.kernel = gpytorch.means.ZeroMean(), kernels.ScaleKernel(kernels.MaternKernel())

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


class Deep(Tutorial):
    def __init__(self, X, y, likelihood):
        super().__init__(X, y, likelihood)
        self.layer = torch.nn.Linear(X.shape[1], 2)

    def forward(self, X):
        return super().forward(self.layer(X))
