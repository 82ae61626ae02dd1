"""Kriging's likelihood, and DACE's pattern search on it, for many models at once.

A model has `inputs` (n, d), `columns` (n, p + 1) that hold its trend's terms and then its targets, and
θ (1, d). Correlations are handled as their logarithms to base 2, the base in which powers are fastest.
"""

import math

import torch
from torch import Tensor

THETA_MIN = 1e-5
# Keeps R and FᵀR⁻¹F positive definite. DACE's (10 + n) eps does not, once points gather.
NUGGET = 1e-10
# A correlation below 2 to this power is lost in rounding beside the diagonal.
NEGLIGIBLE = -55
# A smaller fall in log ψ is rounding noise.
PROGRESS = 1e-14
# Models are searched in groups of about this many correlations, which stay in the processor's cache.
GROUP_ENTRIES = 2**17


def exponents(A: Tensor, B: Tensor, theta: Tensor) -> Tensor:
    """log₂ of the correlations (..., p, q) between the rows of A (..., p, d) and B (..., q, d)."""
    rates = theta / math.log(2)
    scaled = A * rates
    return (2 * scaled @ B.mT).sub_((scaled * A).sum(-1, keepdim=True)).sub_(rates @ B.square().mT)


def own_exponents(inputs: Tensor, theta: Tensor) -> Tensor:
    """log₂ R (..., n, n). The nugget shrinks the correlations, so that the diagonal is exactly 1."""
    E = exponents(inputs, inputs, theta).sub_(NUGGET)
    E.diagonal(dim1=-2, dim2=-1).zero_()
    return E


def correlations(E: Tensor) -> Tensor:
    """2^E, in place. The floor keeps out denormal numbers, which slow a factorisation many times over."""
    return E.clamp_min_(-100).exp2_()


def gram(columns: Tensor) -> Tensor:
    """The inner products of `columns` (..., n, p), with the nugget on their diagonal."""
    products = columns.mT @ columns
    products.diagonal(dim1=-2, dim2=-1).add_(NUGGET)
    return products


class Likelihood:
    """ψ = σ² |R|^(1/n) of b models, up to a constant factor, for any θ of at least `least` (b, 1, d).

    A point that is correlated with no other adds only fixed terms. So R is formed for the rest alone,
    which in many dimensions are few or none.
    """

    def __init__(self, inputs: Tensor, columns: Tensor, least: Tensor) -> None:
        coupled = (exponents(inputs, inputs, least) > NEGLIGIBLE).sum(2, keepdim=True) > 1
        order, self.size = (~coupled).argsort(dim=1, stable=True), int(coupled.sum(1).max())
        self._count, columns = columns[..., 0].sum(1), columns.take_along_dim(order, 1)
        self.inputs = inputs.take_along_dim(order[:, : self.size], 1)
        self._columns, self._fixed = columns[:, : self.size], gram(columns[:, self.size :])

    def __call__(self, E: Tensor) -> Tensor:
        """½ log ψ (..., b), given log₂ R (..., b, size, size) of `self.inputs`, which it overwrites."""
        factor, failed = torch.linalg.cholesky_ex(correlations(E))
        whitened = torch.linalg.solve_triangular(factor, self._columns, upper=False)
        # The last pivot of the whitened columns is the length of the residual of the trend.
        pivots, degenerate = torch.linalg.cholesky_ex(whitened.mT @ whitened + self._fixed)
        value = pivots[..., -1, -1].log() + factor.diagonal(dim1=-2, dim2=-1).log().sum(-1) / self._count
        return value.masked_fill_((failed + degenerate) > 0, torch.inf)


def pattern_search(inputs: Tensor, columns: Tensor, start: Tensor, theta_max: float, rounds: int) -> Tensor:
    """log θ (..., 1, d) after `rounds` of single steps and pattern moves from log θ = `start`."""
    models = (T.expand(*start.shape[:-2], -1, -1).flatten(0, -3) for T in (inputs, columns, start))
    size, bounds = max(1, GROUP_ENTRIES // inputs.shape[-2] ** 2), (math.log(THETA_MIN), math.log(theta_max))
    groups = zip(*(T.split(size) for T in models), strict=True)
    return torch.cat([_search(X, Z, point, bounds, rounds) for X, Z, point in groups]).view(start.shape)


def _search(inputs: Tensor, columns: Tensor, point: Tensor, bounds: tuple[float, float], rounds: int) -> Tensor:
    (low, high), d = bounds, point.shape[2]
    steps = torch.arange(1, d + 1, device=point.device, dtype=point.dtype) * (math.log(2) / (d + 2))
    for _ in range(rounds):
        # Each θ_j tries a step up, then one down. On a bound it tries only half a step inwards.
        inwards = (point <= low).double() - (point >= high).double()
        trials = torch.where(inwards != 0, point + inwards * steps / 2, torch.stack([point + steps, point - steps]))
        trials = trials.clamp(low, high)
        likelihood = Likelihood(inputs, columns, torch.minimum(point, trials[1]).exp())
        if not likelihood.size:
            break
        start, (point, best) = point, _single_steps(likelihood, point, trials)
        stride = point - start
        moved = going = (stride != 0).any(2, keepdim=True)
        while going.any():
            trial = (point + stride).clamp(low, high)
            likelihood = Likelihood(inputs, columns, trial.exp())
            value = likelihood(own_exponents(likelihood.inputs, trial.exp())).view(-1, 1, 1)
            going = going & (value < best - PROGRESS)
            point, best = torch.where(going, trial, point), torch.where(going, value, best)
            going, stride = going & ((low < trial) & (trial < high)).all(2, keepdim=True), 2 * stride
        steps = steps.roll(-1, -1) / torch.where(moved, 4, 5)
    return point


def _single_steps(likelihood: Likelihood, point: Tensor, trials: Tensor) -> tuple[Tensor, Tensor]:
    """For each coordinate in turn, take the first of its two `trials` (2, b, 1, d) that lowers ψ.

    Returns the new point and its ½ log ψ (b, 1, 1). A change of one θ_j is an elementwise update of log R.
    """
    E = own_exponents(likelihood.inputs, point.exp())
    best, taken = likelihood(E.clone()).view(-1, 1, 1), []
    changes = ((point.exp() - trials.exp()) / math.log(2)).split(1, dim=3)
    for x, change in zip(likelihood.inputs.mT.contiguous().split(1, dim=1), changes, strict=True):
        gaps = (x - x.mT).square_()
        values = likelihood(torch.addcmul(E, change, gaps)).view(2, -1, 1, 1)
        up, down = lower = values < best - PROGRESS
        best = torch.where(up, values[0], torch.where(down, values[1], best))
        E.addcmul_(torch.where(up, change[0], down * change[1]), gaps)
        taken.append(lower)
    up, down = torch.cat(taken, dim=3)
    return torch.where(up, trials[0], torch.where(down, trials[1], point)), best
