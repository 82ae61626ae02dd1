"""Kriging as in the DACE toolbox, which most published baselines use. Inputs and targets are standardised.

    f(x)   the trend's p terms: 1, and for a linear trend x_1 to x_d
    r(x)   the correlations exp(-Σ_j θ_j (x_j - x'_j)²) with the n training points x'
    F, R   f and r at the training points: (n, p) and (n, n)
    L      the Cholesky factor of R. A *whitened* value has been multiplied by L⁻¹
    β      the trend's coefficients, by generalised least squares
    σ²     the process variance

    mean(x)       f(x)ᵀβ + r(x)ᵀR⁻¹(y - Fβ)
    variance(x)   σ² (1 + vᵀ(FᵀR⁻¹F)⁻¹v - rᵀR⁻¹r), where v = FᵀR⁻¹r - f

Each output is a model of its own, and dimension -3 of the tensors runs over them.
"""

import math
from typing import Annotated, Literal

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from torchsaea.common import options
from torchsaea.common.options import Count, Range
from torchsaea.operators.scaling import distances, mean_and_deviation
from torchsaea.surrogates.base import Predictor, Surrogate, safe_cholesky
from torchsaea.surrogates.published import kriging_search as search

Theta = Annotated[float, Range(search.THETA_MIN)]

# Standardised points this close count as repeats. A larger distance drops real data, and a smaller one lets R become
# singular.
REPEAT_DISTANCE = 1e-6
# Repeats are moved to multiples of this, where they are correlated with nothing even at the least θ.
FAR_AWAY = 1e4


class Kriging(Surrogate):
    """A trend plus a Gaussian process, on standardised data, as in the DACE toolbox.

    The correlation is exp(-Σ θ_j (x_j - x'_j)²), and each output has its own θ. A repeated input is ignored.

    Args:
        trend: A linear trend becomes constant while there are too few points for it.
        theta: Where the first fit's search for θ starts; by default 1/d. A later fit starts from the last. The
            baselines start at 5 or 10. Beyond about 20 variables no two points of an initial sample are then
            correlated, so the model is its trend, with a spike at each point, until close pairs appear.
        theta_max: The upper bound on θ.
        rounds: The most rounds of pattern search in each fit.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Kriging
        >>> X = torch.tensor([[0.0], [0.5], [1.0]])
        >>> model = Kriging()
        >>> model.fit(X, X**2)
        >>> mean, variance = model.moments(X[1:2])
        >>> round(mean.item(), 4), round(variance.item(), 4)
        (0.25, 0.0)
    """

    log_theta: Tensor | None  # (..., m, 1, d)
    x_mean: Tensor  # (..., 1, d)
    x_std: Tensor
    y_mean: Tensor  # (..., 1, m)
    y_std: Tensor
    inputs: Tensor  # (..., 1, n, d): the standardised training points
    factor: Tensor  # (..., m, n, n): L
    whitened_trend: Tensor  # (..., m, n, p): L⁻¹F
    trend_factor: Tensor  # (..., m, p, p): the Cholesky factor of FᵀR⁻¹F
    beta: Tensor  # (..., m, p, 1)
    weights: Tensor  # (..., m, n, 1): R⁻¹(y - Fβ)
    variance: Tensor  # (..., m, 1): σ²

    def __init__(
        self,
        trend: Literal["constant", "linear"] = "constant",
        theta: Theta | None = None,
        theta_max: Theta = 100.0,
        rounds: Count = 4,
    ) -> None:
        super().__init__()
        options.check(Kriging.__init__, locals())
        self.trend = trend
        self.theta = theta
        self.theta_max = theta_max
        self.rounds = rounds
        self.register_parameter("log_theta", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X = X.double()
        Y = Y.double()
        n, d = X.shape[-2:]
        x_mean, x_std = mean_and_deviation(X)
        y_mean, y_std = mean_and_deviation(Y)
        self.keep(x_mean=x_mean, x_std=x_std, y_mean=y_mean, y_std=y_std)

        inputs = self._standardised(X)
        targets = ((Y - y_mean) / y_std).mT.unsqueeze(-1)
        n_terms = d + 1 if self.trend == "linear" and n > d + 1 else 1
        F = _trend_terms(inputs, n_terms).expand(*targets.shape[:-1], -1)
        inputs, columns = _without_repeats(inputs, torch.cat([F, targets], dim=-1))

        start = self.log_theta
        shape = (*targets.shape[:-2], 1, d)
        if start is None or start.shape != shape:
            first_theta = min(self.theta or 1 / d, self.theta_max)
            start = X.new_full(shape, math.log(first_theta))
        rounds = min(self.rounds, max(d, 2))
        log_theta = search.pattern_search(inputs, columns, start.detach().double(), self.theta_max, rounds)
        self.keep_trained(log_theta=log_theta)
        self._solve(inputs, columns, log_theta.exp())

    def forward(self, X: Tensor) -> Tensor:
        f, r = self._terms_and_correlations(X)
        return self._mean(f, r).to(X.dtype)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and its mean squared error, both (..., q, m)."""
        f, r = self._terms_and_correlations(X)
        whitened_r = solve_triangular(self.factor, r.mT, upper=False)
        v = self.whitened_trend.mT @ whitened_r - f.mT
        whitened_v = solve_triangular(self.trend_factor, v, upper=False)
        # The uncertainty of the trend adds to the prior variance, and the training points take from it.
        share = 1 + whitened_v.square().sum(-2) - whitened_r.square().sum(-2)
        variance = (self.variance * share.clamp_min(0)).mT * self.y_std**2
        return self._mean(f, r).to(X.dtype), variance.to(X.dtype)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`."""
        assert self.log_theta is not None
        theta = self.log_theta[outputs].exp()
        beta = self.beta[outputs]
        weights = self.weights[outputs]
        y_mean = self.y_mean.T[outputs].unsqueeze(2)
        y_std = self.y_std.T[outputs].unsqueeze(2)

        def predict(X: Tensor) -> Tensor:
            points = self._standardised(X)[:, 0]
            f = _trend_terms(points, beta.shape[1])
            r = search.correlations(search.exponents(points, self.inputs[0], theta))
            return (y_mean + y_std * (f @ beta + r @ weights)).to(X.dtype)

        return predict

    def _solve(self, inputs: Tensor, columns: Tensor, theta: Tensor) -> None:
        """Find β, σ² and the weights for this θ. `columns` (..., m, n, p + 1) are F and then y."""
        R = search.correlations(search.own_exponents(inputs, theta))
        factor = safe_cholesky(R)
        whitened = solve_triangular(factor, columns, upper=False)
        whitened_F = whitened[..., :-1]
        whitened_y = whitened[..., -1:]
        trend_factor = safe_cholesky(search.gram(whitened_F))
        beta = torch.cholesky_solve(whitened_F.mT @ whitened_y, trend_factor)
        whitened_residuals = whitened_y - whitened_F @ beta
        # `fit` has set the rows of repeated points to 0. So F's first column, which is otherwise 1, counts the rest.
        n_distinct = columns[..., :1].sum(-2)
        self.keep(
            inputs=inputs,
            factor=factor,
            whitened_trend=whitened_F,
            trend_factor=trend_factor,
            beta=beta,
            weights=solve_triangular(factor.mT, whitened_residuals, upper=True),
            variance=whitened_residuals.square().sum(-2) / n_distinct,
        )

    def _standardised(self, X: Tensor) -> Tensor:
        """From X (..., q, d) to standardised points (..., 1, q, d), which all outputs share."""
        centred = X.to(self.x_mean.dtype) - self.x_mean
        return (centred / self.x_std).unsqueeze(-3)

    def _terms_and_correlations(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return f (..., 1, q, p) and r (..., m, q, n) at X (..., q, d)."""
        assert self.log_theta is not None
        points = self._standardised(X)
        r = search.correlations(search.exponents(points, self.inputs, self.log_theta.exp()))
        return _trend_terms(points, self.beta.shape[-2]), r

    def _mean(self, f: Tensor, r: Tensor) -> Tensor:
        """Return the mean (..., q, m) in the targets' units, from `_terms_and_correlations`."""
        standardised = f @ self.beta + r @ self.weights
        return standardised.squeeze(-1).mT * self.y_std + self.y_mean


def _trend_terms(points: Tensor, count: int) -> Tensor:
    """Return the first `count` of 1, x_1, ..., x_d for each of the `points` (..., q, d)."""
    return torch.nn.functional.pad(points[..., : count - 1], (1, 0), value=1.0)


def _without_repeats(inputs: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
    """Move each repeated row of `inputs` (..., 1, n, d) far away, and set its `columns` (..., m, n, p + 1) to zero.

    Such a row has no effect on the fit. It is not deleted, because all the data sets of a batch must keep n rows.
    """
    n = inputs.shape[-2]
    is_close = distances(inputs, inputs) < REPEAT_DISTANCE
    is_repeat = is_close.tril(-1).any(-1, keepdim=True)
    far_points = FAR_AWAY * torch.arange(1, n + 1, device=inputs.device, dtype=inputs.dtype).unsqueeze(1)
    return torch.where(is_repeat, far_points, inputs), columns * ~is_repeat
