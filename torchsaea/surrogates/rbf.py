"""Radial basis function interpolation: equation (3) of Horaguchi et al., with a constant term.

f(x) = c + Σ_i w_i φ(‖x - x_i‖ / s)

x_i      the n training points, which are the centres
w, c     the weights and the constant, which solve [Φ 1] (w, c) = y, where Φ_ij = φ(‖x_i - x_j‖ / s)
s        the width
h        d_max (nd)^(-1/d), the typical spacing of the points. d_max is their greatest distance
decay    -1 / (s² ln 2), so that the Gaussian φ is 2^(decay r²). Powers of 2 are quicker than those of e
"""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.common import options
from torchsaea.common.errors import warn
from torchsaea.operators.scaling import distances, nonzero
from torchsaea.surrogates.base import Predictor, Surrogate, blocks

# The centres are padded to a multiple of this, which suits the processor's vector instructions.
PADDING = 8


class RBF(Surrogate):
    """Radial basis interpolation. All outputs share one factorisation, and a repeated input is ignored.

    Args:
        kernel: The basis function φ.
        width: With h = d_max (nd)^(-1/d): "spread" for s² = h² / ln 2, as in MATLAB's exact RBF network; "printed" for
            s² = h, as in equation (5) of Horaguchi et al.; or the width s itself.
        constant: The constant term makes one unknown too many, and this says how that is settled. "basic" lets it
            replace the most redundant centre, which reproduces the paper's tables. "minimum-norm" takes the smallest
            solution, "zero-sum" asks that the weights sum to 0, and "none" leaves out the constant.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import RBF
        >>> X = torch.tensor([[0.0], [0.5], [1.0]], dtype=torch.float64)
        >>> model = RBF(kernel="cubic")
        >>> model.fit(X, X**2)
        >>> round(model(X[1:2]).item(), 6)
        0.25
    """

    # decay ‖x - x_i‖² = x · centres_i + offsets_i + decay ‖x‖², so a prediction needs only one matrix product.
    centres: Tensor  # (..., d, n): -2 decay x_i
    offsets: Tensor  # (..., 1, n): decay ‖x_i‖²
    decay: Tensor  # (..., 1, 1)
    weights: Tensor  # (..., n, m)
    bias: Tensor  # (..., 1, m): the constant c

    def __init__(
        self,
        kernel: Literal["gaussian", "cubic", "thin-plate", "multiquadric"] = "gaussian",
        width: Literal["spread", "printed"] | options.Positive = "spread",
        constant: Literal["basic", "minimum-norm", "zero-sum", "none"] = "basic",
    ) -> None:
        super().__init__()
        options.check(RBF.__init__, locals())
        self.kernel = kernel
        self.width = width
        self.constant = constant
        # The width only multiplies a cubic φ by a factor, which the weights undo. With the other values of `constant`,
        # the size of φ decides how much of the fit the constant term takes, so the width does matter.
        if kernel == "cubic" and width != "spread" and constant in ("zero-sum", "none"):
            warn(f"The option width has no effect, because it only scales the cubic kernel when constant={constant}.")

    def fit(self, X: Tensor, Y: Tensor) -> None:
        decay, solution = self._solve(X, Y)
        # The added centres have a weight of zero.
        added_rows = (0, 0, 0, -X.shape[-2] % PADDING)
        points = pad(X, added_rows)
        weights = pad(solution[..., :-1, :], added_rows)
        self.keep(
            centres=(-2 * decay * points.mT).contiguous(),
            offsets=decay * points.square().sum(-1).unsqueeze(-2),
            decay=decay,
            # Each output's weights lie together in memory, since `output_predictor` picks whole outputs.
            weights=weights.mT.contiguous().mT,
            bias=solution[..., -1:, :],
        )

    def forward(self, X: Tensor) -> Tensor:
        norms = torch.linalg.vector_norm(X, dim=-1, keepdim=True)
        exponents = torch.addcmul(self.offsets, norms * self.decay, norms)
        exponents.add_(X @ self.centres)
        return (self._basis(exponents) @ self.weights).add_(self.bias)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`. This is ASF/DE's inner loop, so it takes as few operations as it can."""
        # A module's attributes are slow to look up, so that is done once.
        centres = self.centres
        offsets = self.offsets
        decay = float(self.decay)
        basis = self._basis
        weights = self.weights.T.index_select(0, outputs).unsqueeze(1)  # (b, 1, n)
        bias = self.bias.T.index_select(0, outputs).unsqueeze(1)  # (b, 1, 1)

        def predict(X: Tensor) -> Tensor:
            norms = torch.linalg.vector_norm(X, dim=2, keepdim=True)
            exponents = torch.addcmul(offsets, norms, norms, value=decay)
            exponents.flatten(0, 1).addmm_(X.flatten(0, 1), centres)
            # A row times a matrix is quicker than a matrix times a column.
            return torch.baddbmm(bias, weights, basis(exponents).mT).mT

        return predict

    def _basis(self, exponents: Tensor) -> Tensor:
        """Return φ(r / s), given `exponents` = decay r², which it may overwrite."""
        if self.kernel == "gaussian":
            return exponents.exp2_()
        # This is (r / s)². The floor keeps the logarithm and the gradient finite at a centre.
        squares = (-math.log(2) * exponents).clamp_min(1e-30)
        if self.kernel == "cubic":
            return squares**1.5
        if self.kernel == "thin-plate":
            return squares * squares.log() / 2
        return (1 + squares).sqrt()

    def _decay(self, gaps: Tensor, n: Tensor, d: int) -> Tensor:
        """Return -1 / (s² ln 2) as (..., 1, 1), for n distinct points whose distances are `gaps` (..., n, n)."""
        greatest_gap = nonzero(gaps.amax((-2, -1), keepdim=True))
        h = greatest_gap * (n * d) ** (-1 / d)
        if not isinstance(self.width, str):
            return torch.full_like(h, -1 / (self.width**2 * math.log(2)))
        if self.width == "spread":
            return -1 / h**2
        return -1 / (h * math.log(2))

    def _solve(self, X: Tensor, Y: Tensor) -> tuple[Tensor, Tensor]:
        """Return the decay (..., 1, 1), and the solution (..., n + 1, m): the weights, and then the constant."""
        inputs = X.double()
        gaps = distances(inputs, inputs)
        is_repeat = (gaps == 0).tril(-1).any(-1, keepdim=True)
        is_distinct = ~is_repeat
        n = is_distinct.sum(-2, keepdim=True).double()
        decay = self._decay(gaps, n, X.shape[-1])

        # Zeros take the place of a repeat's row and column, so that the blocks of a batch keep one shape.
        Phi = self._basis(decay * gaps**2).where(is_distinct.mT, 0)
        constant_column = 0.0 if self.constant == "none" else 1.0
        system = pad(Phi, (0, 1), value=constant_column).where(is_distinct, 0)
        targets = Y.double().where(is_distinct, 0)
        if self.constant == "zero-sum":
            sum_of_weights = pad(is_distinct.mT.double(), (0, 1))
            system = torch.cat([system, sum_of_weights], dim=-2)
            targets = pad(targets, (0, 0, 0, 1))

        # The solve is in float64, but its rank is cut at the precision that the predictions will have.
        tolerance = n * torch.finfo(X.dtype).eps
        if self.constant == "basic":
            # Only LAPACK has the pivoted QR behind the published results, and it takes one matrix at a time.
            problems = zip(blocks(system), blocks(targets), tolerance.flatten().tolist(), strict=True)
            solutions = torch.stack([_basic_solution(*problem) for problem in problems])
            solution = solutions.view(*X.shape[:-2], -1, Y.shape[-1])
        else:
            solution = torch.linalg.pinv(system, rtol=tolerance[..., 0, 0]) @ targets
        return decay.to(X.dtype), solution.to(X.dtype)


def _basic_solution(A: Tensor, Y: Tensor, tolerance: float) -> Tensor:
    """Return a least-squares solution of A w = Y that is zero for each column that a pivoted QR leaves out.

    A column is left out if its pivot is less than `tolerance` times the largest.
    """
    from scipy.linalg import qr  # torch has no pivoted QR

    R, pivots = qr(A.cpu().numpy(), mode="r", pivoting=True, check_finite=False)
    pivot_sizes = abs(R.diagonal())
    rank = int((pivot_sizes > tolerance * pivot_sizes[0]).sum())
    columns = torch.as_tensor(pivots[:rank], dtype=torch.long, device=A.device)
    solution = torch.linalg.lstsq(A[:, columns], Y, driver="gels").solution
    return A.new_zeros(A.shape[1], Y.shape[1]).index_copy_(0, columns, solution)
