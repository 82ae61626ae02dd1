"""Kriging's likelihood, and DACE's pattern search on it, for b models at once. The notation is that of kriging.py.

inputs     a model's n standardised points (n, d)
columns    (n, p + 1): its trend's terms F, and then its targets y
θ          (1, d). The search moves log θ
E          log₂ R. Correlations are handled as their logarithms to base 2, in which powers are fastest
ψ          σ² |R|^(1/n). The θ with the least ψ is the likeliest
"""

import math

import torch
from torch import Tensor

# DACE's lower bound on θ.
THETA_MIN = 1e-5
# The nugget keeps R and FᵀR⁻¹F positive definite. DACE's, which is (10 + n) times the machine epsilon, is too small for
# that once points gather. A larger one than this would stop the model from interpolating.
NUGGET = 1e-10
# A correlation below 2 to this power is lost in rounding beside the diagonal.
NEGLIGIBLE_EXPONENT = -55
# A step must lower ½ log ψ by this much. With less the search follows rounding noise, and with more it stops early.
LEAST_PROGRESS = 1e-14
# Models are searched in groups of about this many correlations. More overflow the processor's cache, and fewer
# take more calls.
GROUP_ENTRIES = 2**17


def exponents(A: Tensor, B: Tensor, theta: Tensor) -> Tensor:
    """Return log₂ of the correlations (..., p, q) between the rows of A (..., p, d) and B (..., q, d)."""
    rates = theta / math.log(2)
    # -Σ rate (a - b)² = 2 Σ rate a b - Σ rate a² - Σ rate b²
    weighted_A = A * rates
    E = 2 * weighted_A @ B.mT
    E.sub_((weighted_A * A).sum(-1, keepdim=True))
    return E.sub_(rates @ B.square().mT)


def own_exponents(inputs: Tensor, theta: Tensor) -> Tensor:
    """Return log₂ R (..., n, n), for the correlations of the `inputs` (..., n, d) with each other.

    The nugget is not added to the diagonal, which stays exactly 1. Instead it shrinks all the other correlations.
    """
    E = exponents(inputs, inputs, theta).sub_(NUGGET)
    E.diagonal(dim1=-2, dim2=-1).zero_()
    return E


def correlations(E: Tensor) -> Tensor:
    """Return 2^E, in place. The floor keeps out denormal numbers, which slow a factorisation many times over."""
    return E.clamp_min_(-100).exp2_()


def gram(columns: Tensor) -> Tensor:
    """Return the inner products (..., p, p) of `columns` (..., n, p), with the nugget on their diagonal."""
    products = columns.mT @ columns
    products.diagonal(dim1=-2, dim2=-1).add_(NUGGET)
    return products


class Likelihood:
    """½ log ψ of b models, up to a constant. It is valid only where each θ_j is at least `least_theta` (b, 1, d).

    A point is *coupled* if it is correlated with some other point at `least_theta`. A larger θ only lowers the
    correlations, so the terms of an uncoupled point do not depend on θ. R is therefore formed for the coupled points
    alone, which in many dimensions are few or none.
    """

    def __init__(self, inputs: Tensor, columns: Tensor, least_theta: Tensor) -> None:
        is_correlated = exponents(inputs, inputs, least_theta) > NEGLIGIBLE_EXPONENT
        # Every point is correlated with itself.
        is_coupled = is_correlated.sum(2, keepdim=True) > 1
        coupled_first = (~is_coupled).argsort(dim=1, stable=True)
        ordered_columns = columns.take_along_dim(coupled_first, 1)

        # The models must share one shape. So each keeps its first `size` points, where `size` is the largest number of
        # coupled points in any model. `inputs` is (b, size, d).
        self.size = int(is_coupled.sum(1).max())
        self.inputs = inputs.take_along_dim(coupled_first[:, : self.size], 1)
        self._columns = ordered_columns[:, : self.size]
        self._uncoupled_products = gram(ordered_columns[:, self.size :])
        # `Kriging.fit` has set the rows of repeated points to 0. So F's first column, otherwise 1, counts the rest.
        self._n_distinct = columns[..., 0].sum(1)

    def __call__(self, E: Tensor) -> Tensor:
        """Return ½ log ψ (..., b), given log₂ R (..., b, size, size) of `self.inputs`, which it overwrites."""
        factor, R_failed = torch.linalg.cholesky_ex(correlations(E))
        whitened = torch.linalg.solve_triangular(factor, self._columns, upper=False)
        products_factor, products_failed = torch.linalg.cholesky_ex(whitened.mT @ whitened + self._uncoupled_products)
        # `products_factor` is the Cholesky factor of [F y]ᵀR⁻¹[F y]. Its last diagonal entry is the length of the
        # whitened residuals y - Fβ, which is σ √n.
        log_sigma = products_factor[..., -1, -1].log()
        half_log_determinant = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        value = log_sigma + half_log_determinant / self._n_distinct
        return value.masked_fill_((R_failed + products_failed) > 0, torch.inf)


def pattern_search(inputs: Tensor, columns: Tensor, start: Tensor, theta_max: float, rounds: int) -> Tensor:
    """Return the likeliest log θ (..., 1, d) that `rounds` of search find, starting from log θ = `start`.

    Each round tries a step in each coordinate (`_single_steps`), and then carries on in the direction that those steps
    took (`_pattern_moves`).
    """
    models = start.shape[:-2]
    group_size = max(1, GROUP_ENTRIES // inputs.shape[-2] ** 2)
    bounds = (math.log(THETA_MIN), math.log(theta_max))

    def in_groups(T: Tensor) -> tuple[Tensor, ...]:
        return T.expand(*models, -1, -1).flatten(0, -3).split(group_size)

    groups = zip(in_groups(inputs), in_groups(columns), in_groups(start), strict=True)
    found = [_search_group(*group, bounds, rounds) for group in groups]
    return torch.cat(found).view(start.shape)


def _search_group(inputs: Tensor, columns: Tensor, point: Tensor, bounds: tuple[float, float], rounds: int) -> Tensor:
    """Return log θ (b, 1, d) after `rounds` of search from `point`, within `bounds` on log θ."""
    low, high = bounds
    d = point.shape[2]
    # As in DACE, θ_j is first multiplied or divided by 2^(j / (d + 2)).
    steps = torch.arange(1, d + 1, device=point.device, dtype=point.dtype) * (math.log(2) / (d + 2))
    for _ in range(rounds):
        # Each θ_j tries a step up, then one down. On a bound it tries only half a step inwards.
        inwards = (point <= low).double() - (point >= high).double()
        up_and_down = torch.stack([point + steps, point - steps])
        trials = torch.where(inwards != 0, point + inwards * steps / 2, up_and_down).clamp(low, high)
        likelihood = Likelihood(inputs, columns, least_theta=torch.minimum(point, trials[1]).exp())
        if not likelihood.size:
            # No two points are correlated, so no trial can change ψ.
            break

        stepped, value = _single_steps(likelihood, point, trials)
        stride = stepped - point
        has_moved = (stride != 0).any(2, keepdim=True)
        point = _pattern_moves(inputs, columns, stepped, value, stride, bounds)
        # Each coordinate takes the next one's step size. All steps shrink, and more so if this round found nothing.
        steps = steps.roll(-1, -1) / torch.where(has_moved, 4, 5)
    return point


def _single_steps(likelihood: Likelihood, point: Tensor, trials: Tensor) -> tuple[Tensor, Tensor]:
    """The exploratory move of the pattern search: change one coordinate at a time, and keep each change that helps.

    `point` (b, 1, d) is log θ. `trials` (2, b, 1, d) has two values for each coordinate: a step up and a step down,
    or a step inwards at a bound. The first that lowers the loss ½ log ψ is taken.

    Returns the new point (b, 1, d) and its loss (b, 1, 1).
    """
    E = own_exponents(likelihood.inputs, point.exp())
    best = likelihood(E.clone()).view(-1, 1, 1)
    # E = -Σ_j θ_j (x_j - x'_j)² / ln 2 is the log₂ of the correlations. So a change of one θ_j adds a multiple of that
    # coordinate's squared gaps to E, and the other coordinates need not be computed again.
    multiples = (point.exp() - trials.exp()) / math.log(2)
    coordinates = likelihood.inputs.mT.contiguous()

    improvements = []
    for x, multiple in zip(coordinates.split(1, dim=1), multiples.split(1, dim=3), strict=True):
        squared_gaps = (x - x.mT).square_()
        values = likelihood(torch.addcmul(E, multiple, squared_gaps)).view(2, -1, 1, 1)
        is_lower = values < best - LEAST_PROGRESS
        improvements.append(is_lower)
        goes_up, goes_down = is_lower
        best = torch.where(goes_up, values[0], torch.where(goes_down, values[1], best))
        multiple_taken = torch.where(goes_up, multiple[0], goes_down * multiple[1])
        E.addcmul_(multiple_taken, squared_gaps)

    went_up, went_down = torch.cat(improvements, dim=3)
    return torch.where(went_up, trials[0], torch.where(went_down, trials[1], point)), best


def _pattern_moves(
    inputs: Tensor, columns: Tensor, point: Tensor, best: Tensor, stride: Tensor, bounds: tuple[float, float]
) -> Tensor:
    """Move log θ = `point` (b, 1, d) on by `stride`, doubling it each time, until ψ stops falling or a bound is met.

    `best` (b, 1, 1) is ½ log ψ at `point`.
    """
    low, high = bounds
    is_moving = (stride != 0).any(2, keepdim=True)
    while is_moving.any():
        trial = (point + stride).clamp(low, high)
        theta = trial.exp()
        likelihood = Likelihood(inputs, columns, theta)
        value = likelihood(own_exponents(likelihood.inputs, theta)).view(-1, 1, 1)
        is_accepted = is_moving & (value < best - LEAST_PROGRESS)
        point = torch.where(is_accepted, trial, point)
        best = torch.where(is_accepted, value, best)
        is_inside = ((low < trial) & (trial < high)).all(2, keepdim=True)
        is_moving = is_accepted & is_inside
        stride = 2 * stride
    return point
