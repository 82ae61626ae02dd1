"""Kriging as in the DACE toolbox, which most published baselines use."""

import math
from typing import Annotated, Literal

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.options import Count, Range
from torchsaea.operators.scaling import distances, mean_and_deviation
from torchsaea.surrogates.base import Predictor, Surrogate, safe_cholesky
from torchsaea.surrogates.published import kriging_search as search

Theta = Annotated[float, Range(search.THETA_MIN)]


class Kriging(Surrogate):
    """A trend plus a Gaussian process, on standardised data, as in the DACE toolbox.

    The correlation is exp(-Σ θ_j (x_j - x'_j)²).
    Each output has its own θ, found by `rounds` of pattern search from `theta` (default 1/d), or from the
    last fit's. The baselines start at 5 or 10. Beyond about 20 variables no two points of an initial sample
    are then correlated, so the model is its trend, with a spike at each point, until close pairs appear.

    A repeated input is ignored, and a linear trend becomes constant while there are too few points for it.
    """

    log_theta: Tensor | None
    x_mean: Tensor
    x_deviation: Tensor
    y_mean: Tensor
    y_deviation: Tensor
    inputs: Tensor
    factor: Tensor
    whitened_trend: Tensor
    trend_factor: Tensor
    beta: Tensor
    weights: Tensor
    variance: Tensor

    def __init__(
        self,
        trend: Literal["constant", "linear"] = "constant",
        theta: Theta | None = None,
        theta_max: Theta = 100.0,
        rounds: Count = 4,
    ) -> None:
        super().__init__()
        options.check(Kriging.__init__, locals())
        self.trend, self.theta, self.theta_max, self.rounds = trend, theta, theta_max, rounds
        self.register_buffer("log_theta", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X, Y, (n, d) = X.double(), Y.double(), X.shape[-2:]
        (x_mean, x_deviation), (y_mean, y_deviation) = mean_and_deviation(X), mean_and_deviation(Y)
        self.keep(x_mean=x_mean, x_deviation=x_deviation, y_mean=y_mean, y_deviation=y_deviation)
        # From here on, dimension -3 runs over the outputs.
        inputs, targets = self._standardised(X), ((Y - y_mean) / y_deviation).mT.unsqueeze(-1)
        terms = _terms(inputs, d + 1 if self.trend == "linear" and n > d + 1 else 1)
        columns = torch.cat([terms.expand(*targets.shape[:-1], -1), targets], dim=-1)
        # A repeat is moved out of reach and given nothing to explain, so that all fits keep one shape.
        repeats = (distances(inputs, inputs) < 1e-6).tril(-1).any(-1, keepdim=True)
        nowhere = 1e4 * torch.arange(1, n + 1, device=X.device, dtype=X.dtype).unsqueeze(1)
        inputs, columns = torch.where(repeats, nowhere, inputs), columns * ~repeats

        start, shape = self.log_theta, (*targets.shape[:-2], 1, d)
        if start is None or start.shape != shape:
            start = X.new_full(shape, math.log(min(self.theta or 1 / d, self.theta_max)))
        rounds = min(self.rounds, max(d, 2))
        self.log_theta = search.pattern_search(inputs, columns, start.double(), self.theta_max, rounds)
        self._solve(inputs, columns, self.log_theta.exp())

    def forward(self, X: Tensor) -> Tensor:
        return self._mean(*self._features(X)).to(X.dtype)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the mean squared error σ² (1 + vᵀ(FᵀR⁻¹F)⁻¹v - rᵀR⁻¹r), both (..., q, m)."""
        terms, r = self._features(X)
        whitened = torch.linalg.solve_triangular(self.factor, r.mT, upper=False)
        v = self.whitened_trend.mT @ whitened - terms.mT
        v = torch.linalg.solve_triangular(self.trend_factor, v, upper=False)
        share = (1 + v.square().sum(-2) - whitened.square().sum(-2)).clamp_min(0)
        return self._mean(terms, r).to(X.dtype), ((self.variance * share).mT * self.y_deviation**2).to(X.dtype)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`."""
        assert self.log_theta is not None
        theta, beta, weights = self.log_theta[outputs].exp(), self.beta[outputs], self.weights[outputs]
        mean, deviation = self.y_mean.T[outputs].unsqueeze(2), self.y_deviation.T[outputs].unsqueeze(2)

        def predict(X: Tensor) -> Tensor:
            points = self._standardised(X)[:, 0]
            r = search.correlations(search.exponents(points, self.inputs[0], theta))
            return (mean + deviation * (_terms(points, beta.shape[1]) @ beta + r @ weights)).to(X.dtype)

        return predict

    def _solve(self, inputs: Tensor, columns: Tensor, theta: Tensor) -> None:
        """Generalised least squares for the trend, and the weights R⁻¹(y - Fβ)."""
        factor = safe_cholesky(search.correlations(search.own_exponents(inputs, theta)))
        whitened = torch.linalg.solve_triangular(factor, columns, upper=False)
        F, y = whitened[..., :-1], whitened[..., -1:]
        trend_factor = safe_cholesky(search.gram(F))
        beta = torch.cholesky_solve(F.mT @ y, trend_factor)
        residuals = y - F @ beta
        self.keep(
            inputs=inputs,
            factor=factor,
            whitened_trend=F,
            trend_factor=trend_factor,
            beta=beta,
            weights=torch.linalg.solve_triangular(factor.mT, residuals, upper=True),
            variance=residuals.square().sum(-2) / columns[..., :1].sum(-2),
        )

    def _standardised(self, X: Tensor) -> Tensor:
        return ((X.to(self.x_mean.dtype) - self.x_mean) / self.x_deviation).unsqueeze(-3)

    def _features(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The trend's terms (..., 1, q, p) and the correlations with the data (..., m, q, n)."""
        assert self.log_theta is not None
        points = self._standardised(X)
        r = search.correlations(search.exponents(points, self.inputs, self.log_theta.exp()))
        return _terms(points, self.beta.shape[-2]), r

    def _mean(self, terms: Tensor, r: Tensor) -> Tensor:
        return (terms @ self.beta + r @ self.weights).squeeze(-1).mT * self.y_deviation + self.y_mean


def _terms(points: Tensor, count: int) -> Tensor:
    """The first `count` of 1, x_1, ..., x_d."""
    return torch.nn.functional.pad(points[..., : count - 1], (1, 0), value=1.0)
