"""The neighbourhood of the best design, in coordinates that suit it.

`auto`'s kernels are aligned with the axes, so its model of the whole cube cannot follow a narrow valley that runs
across them. Nor can it resolve differences that are tiny beside those of distant designs. So some proposals come from a
second model, which learns only from the nearest rows, and in other coordinates.

Notation:

    x*   the best design.
    w    *whitened* coordinates: a linear map of x - x*, under which the rows spread equally in every direction.
    H_j  the Hessian in w of a quadratic that is fitted to output j.
    z    *local* coordinates: w, rotated to the eigenvectors of Σ_j H_j², and scaled to fit the unit cube around 0.5.

A quadratic is separable in the eigenvectors of its Hessian, so in z the variables no longer act together. If a
separable quadratic in x already predicts the rows better, z keeps the cube's axes, and only scales them.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.selection import is_nearest_to, select
from torchsaea.algorithms.constraint_scale import relative_margins
from torchsaea.algorithms.recency import oldest_first
from torchsaea.algorithms.task import Archive
from torchsaea.operators.scaling import mean_and_deviation

# The most rows in a neighbourhood. More can determine a quadratic in more variables, but a GP's cost is their cube.
MOST_ROWS = 150
# The fewest rows for each variable. With more, the search spends longer on a model that is too coarse. With fewer, the
# better half of the rows may not spread in every direction.
ROWS_PER_VARIABLE = 4
# A direction's variance counts as at least this share of the largest. A larger share cannot follow as narrow a valley,
# and a smaller one magnifies rounding errors.
LEAST_VARIANCE_SHARE = 1e-10
# The unit cube of z spans this many of the rows' standard deviations. With more, a search goes where the model knows
# nothing. With fewer, it is slow to move along a valley.
WIDTH = 5
# The variance of what the quadratic cannot explain at a typical row, as a share of the output's. With a larger one the
# Hessian ignores the distant rows, and with a smaller one it follows their departures from a quadratic.
MISFIT = 1e-3


class Frame(NamedTuple):
    """A linear map between the cube's coordinates x and the local ones z."""

    centre: Tensor  # (d,): x*
    into: Tensor  # (d, d): from x - x* to z - 0.5
    back: Tensor  # (d, d): its inverse

    def to_local(self, X: Tensor) -> Tensor:
        """z (..., d) of the points X (..., d)."""
        return 0.5 + (X - self.centre) @ self.into

    def to_cube(self, Z: Tensor) -> Tensor:
        """x (..., d) of the local points Z (..., d), moved to the nearest point of the cube."""
        return (self.centre + (Z - 0.5) @ self.back).clamp(0, 1)


def size(n_var: int) -> int:
    """How many rows a neighbourhood has: half as many again as a full quadratic has coefficients, and ten more."""
    n_coefficients = (n_var + 1) * (n_var + 2) // 2
    return min(3 * n_coefficients // 2 + 10, MOST_ROWS)


def has_enough_rows(archive: Archive) -> bool:
    """Whether a neighbourhood's rows can show how the best designs spread. With many variables they never can."""
    return ROWS_PER_VARIABLE * archive.X.shape[1] <= min(len(archive), MOST_ROWS)


class Neighbourhood:
    """The rows that are nearest to the best design of an `archive` with one objective.

    Attributes:
        archive: Those rows.
        frame: The coordinates that suit them.
    """

    def __init__(self, archive: Archive) -> None:
        best_first = archive.ranked[:, 0].argsort(stable=True)
        centre = archive.X[best_first[0]]
        offsets = (archive.X - centre).double()
        n_rows = min(size(len(centre)), len(archive))

        # The best designs lie along the valley, so distances are measured in units of their spread.
        self._metric, _ = _whitening(offsets[best_first[: n_rows // 2]])
        nearest = (offsets @ self._metric).norm(dim=1).topk(n_rows, largest=False)
        self._radius = nearest.values.max()
        rows = nearest.indices.sort().values
        self.archive = select(archive, rows)

        outputs = torch.cat([self.archive.F, relative_margins(self.archive.G)], dim=1).double()
        mean, std = mean_and_deviation(outputs)
        into, back = _best_axes(offsets[rows], (outputs - mean) / std)
        self.frame = Frame(centre, into.to(centre.dtype) / WIDTH, WIDTH * back.to(centre.dtype))

    def search_box(self) -> Frame:
        """The frame whose unit cube a climb may search.

        After a poor result the model cannot be trusted far from the best designs, so the box shrinks to their spread.
        """
        frame = self.frame
        values = self.archive.ranked[:, 0]
        if values[oldest_first(self.archive)[-1]] <= values.median():
            return frame
        best_designs = self.archive.X[values.argsort(stable=True)[: 2 * len(frame.centre)]]
        spread = (frame.to_local(best_designs) - 0.5).square().mean().sqrt()
        # The lower limit is for best designs that are all repeats of one.
        share = (WIDTH * spread).clamp(LEAST_VARIANCE_SHARE, 1)
        return Frame(frame.centre, frame.into / share, frame.back * share)

    def is_unlearnt(self, X: Tensor) -> Tensor:
        """(k,): whether a result at each of X (k, d) might not join the rows, so that it would be proposed again.

        That is so beyond the farthest row, and next to a design that has failed.
        """
        offsets = (X.detach() - self.frame.centre).double()
        is_beyond = (offsets @ self._metric).norm(dim=1) > self._radius
        if not len(self.archive.failed):
            return is_beyond
        to_local = self.frame.to_local
        return is_beyond | is_nearest_to(to_local(X), to_local(self.archive.failed), to_local(self.archive.X))


def _best_axes(offsets: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
    """A map (d, d) under which the standardised `outputs` (n, m) at `offsets` (n, d) are separable, and its inverse."""
    whitening, inverse = _whitening(offsets)
    W = offsets @ whitening
    weights, full_error = _fit_quadratic(W, (W @ W.T).square(), outputs)

    # A rotation that is estimated from few rows is inexact, and would couple variables that act apart.
    stds = _stds(offsets.square().mean(0))
    V = offsets / stds
    _, separable_error = _fit_quadratic(V, len(stds) * V.square() @ V.square().T, outputs)
    if separable_error < full_error:
        return stds.reciprocal().diag(), stds.diag()

    hessians = torch.einsum("nm,ni,nj->mij", weights, W, W)
    _, rotation = torch.linalg.eigh((hessians @ hessians).sum(0))
    return whitening @ rotation, rotation.T @ inverse


def _fit_quadratic(W: Tensor, second_order: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
    """The weights (n, m) and the typical leave-one-out error of quadratics through `outputs` (n, m) at W (n, d).

    `second_order` (n, n) is the kernel of their terms of second order. This is kernel ridge regression, which also
    works with fewer points than coefficients.
    """
    d = W.shape[1]
    products = W @ W.T / d
    # The terms beyond a quadratic grow as the cube of the distance, so their variance grows as its sixth power.
    misfits = MISFIT * products.diagonal() ** 3 + 1e-9
    precision = torch.linalg.inv(1 + 2 * products + second_order / d**2 + misfits.diag())
    weights = precision @ outputs
    errors = weights / precision.diagonal().unsqueeze(1)
    return weights, errors.abs().sqrt().mean()


def _whitening(offsets: Tensor) -> tuple[Tensor, Tensor]:
    """The map (d, d) that gives `offsets` (n, d) a mean square of 1 in every direction, and its inverse."""
    variances, directions = torch.linalg.eigh(offsets.T @ offsets / len(offsets))
    stds = _stds(variances)
    return directions / stds, (directions * stds).T


def _stds(variances: Tensor) -> Tensor:
    """The square roots of `variances` (d,), with none so small that dividing by it is unsafe."""
    least = LEAST_VARIANCE_SHARE * variances.max() + 1e-30
    return variances.maximum(least).sqrt()
