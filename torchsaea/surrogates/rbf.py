"""Radial basis function interpolation."""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.common import options
from torchsaea.operators.scaling import distances, nonzero
from torchsaea.surrogates.base import Predictor, Surrogate, blocks


class RBF(Surrogate):
    """Radial basis interpolation: equation (3) of Horaguchi et al., with a constant term.

    f(x) = c + Σ_i w_i φ(‖x - x_i‖ / s).
    All outputs share one factorisation. With h = d_max (nd)^(-1/d), `width` is "spread" (s² = h² / ln 2,
    as in MATLAB's exact RBF network), "printed" (s² = h, the paper's equation (5)), or s itself.

    [Φ 1] (w, c) = y has one unknown too many, and `constant` says how that is settled:
    "basic" lets the constant replace the most redundant centre, which reproduces the paper's tables;
    "minimum-norm" takes the smallest (w, c); "zero-sum" asks that Σ w_i = 0; "none" fixes c = 0.
    """

    centres: Tensor
    offsets: Tensor
    decay: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(
        self,
        kernel: Literal["gaussian", "cubic", "thin-plate", "multiquadric"] = "gaussian",
        width: Literal["spread", "printed"] | options.Positive = "spread",
        constant: Literal["basic", "minimum-norm", "zero-sum", "none"] = "basic",
    ) -> None:
        super().__init__()
        options.check(RBF.__init__, locals())
        self.kernel, self.width, self.constant = kernel, width, constant

    def fit(self, X: Tensor, Y: Tensor) -> None:
        decay, solution = self._solved(X, Y)
        # decay ‖x - c‖² = x·centres + offsets + decay ‖x‖², so that a prediction is one matrix product.
        # Centres of zero weight fill up a multiple of 8, at which that product is a quarter faster.
        X, weights = (pad(T, (0, 0, 0, -X.shape[-2] % 8)) for T in (X, solution[..., :-1, :]))
        self.keep(
            centres=(-2 * decay * X.mT).contiguous(),
            offsets=decay * X.square().sum(-1).unsqueeze(-2),
            decay=decay,
            weights=weights.mT.contiguous().mT,
            bias=solution[..., -1:, :],
        )

    def forward(self, X: Tensor) -> Tensor:
        norms = torch.linalg.vector_norm(X, dim=-1, keepdim=True)
        exponents = torch.addcmul(self.offsets, norms * self.decay, norms).add_(X @ self.centres)
        return (self._basis(exponents) @ self.weights).add_(self.bias)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`. This is ASF/DE's inner loop, so it takes as few operations as it can."""
        centres, offsets, decay, basis = self.centres, self.offsets, float(self.decay), self._basis
        weights, bias = (T.T.index_select(0, outputs).unsqueeze(1) for T in (self.weights, self.bias))

        def predict(X: Tensor) -> Tensor:
            norms = torch.linalg.vector_norm(X, dim=2, keepdim=True)
            exponents = torch.addcmul(offsets, norms, norms, value=decay)
            exponents.flatten(0, 1).addmm_(X.flatten(0, 1), centres)
            return torch.baddbmm(bias, weights, basis(exponents).mT).mT  # a row times a matrix is the quicker way

        return predict

    def _basis(self, exponents: Tensor) -> Tensor:
        """φ, given -r² / (s² ln 2), which it may overwrite. Powers of 2 are quicker than those of e."""
        if self.kernel == "gaussian":
            return exponents.exp2_()
        squares = (-math.log(2) * exponents).clamp_min(1e-30)
        if self.kernel == "cubic":
            return squares**1.5
        return squares * squares.log() / 2 if self.kernel == "thin-plate" else (1 + squares).sqrt()

    def _solved(self, X: Tensor, Y: Tensor) -> tuple[Tensor, Tensor]:
        """-1 / (s² ln 2) as (..., 1, 1), and (w, c) as (..., n + 1, m). A repeated input is ignored."""
        inputs = X.double()
        gaps = distances(inputs, inputs)
        distinct = ~(gaps == 0).tril(-1).any(-1, keepdim=True)
        n = distinct.sum(-2, keepdim=True).double()
        d = X.shape[-1]
        h = nonzero(gaps.amax((-2, -1), keepdim=True)) * (n * d) ** (-1 / d)
        if isinstance(self.width, str):
            decay = -1 / h**2 if self.width == "spread" else -1 / (h * math.log(2))
        else:
            decay = torch.full_like(h, -1 / (self.width**2 * math.log(2)))
        # Zeros take the place of a repeat's row and column, so that the members of a batch keep one shape.
        Phi = self._basis(decay * gaps**2).where(distinct.mT, 0)
        A = pad(Phi, (0, 1), value=float(self.constant != "none")).where(distinct, 0)
        targets = Y.double().where(distinct, 0)
        # The solve is in float64, but cut at the precision that the predictions will have.
        cut = n * torch.finfo(X.dtype).eps
        if self.constant == "basic":
            # Only LAPACK has the pivoted QR behind the published results, and it takes one matrix at a time.
            members = zip(blocks(A), blocks(targets), cut.flatten().tolist(), strict=True)
            solution = torch.stack([_basic_solution(*member) for member in members])
            return decay.to(X.dtype), solution.view(*X.shape[:-2], -1, Y.shape[-1]).to(X.dtype)
        if self.constant == "zero-sum":
            A = torch.cat([A, pad(distinct.mT.double(), (0, 1))], -2)
            targets = pad(targets, (0, 0, 0, 1))
        return decay.to(X.dtype), (torch.linalg.pinv(A, rtol=cut[..., 0, 0]) @ targets).to(X.dtype)


def _basic_solution(A: Tensor, Y: Tensor, cut: float) -> Tensor:
    """A least-squares solution of A w = Y that is zero for each column that a pivoted QR leaves out."""
    from scipy.linalg import qr  # torch has no pivoted QR

    R, pivots = qr(A.cpu().numpy(), mode="r", pivoting=True, check_finite=False)
    rank = int((abs(R.diagonal()) > cut * abs(R[0, 0])).sum())
    columns = torch.as_tensor(pivots[:rank], dtype=torch.long, device=A.device)
    solution = torch.linalg.lstsq(A[:, columns], Y, driver="gels").solution
    return A.new_zeros(A.shape[1], Y.shape[1]).index_copy_(0, columns, solution)
