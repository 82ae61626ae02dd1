"""A fast Gaussian process with a quadratic trend, for few points in many variables."""

import torch
from torch import Tensor

from torchsaea import options
from torchsaea.operators.scaling import mean_and_deviation, squared_distances
from torchsaea.surrogates.base import Surrogate, safe_cholesky

# The logarithms of: inverse squared lengthscale, linear, quadratic, bowl, RBF amplitude, product, noise.
PRIOR = (0.0, 0.0, 0.0, 1.0, -1.0, -1.0, -6.0)


class QuadraticGP(Surrogate):
    """k = ρ (a + b t) + t + noise, for an RBF kernel ρ and a separable quadratic kernel t."""

    log_parameters: Tensor | None

    def __init__(self, steps: int = 2) -> None:
        super().__init__()
        options.check(QuadraticGP.__init__, locals())
        self.steps = steps
        self.register_buffer("log_parameters", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        mean, deviation = mean_and_deviation(Y)
        centre = X.mean(-2, keepdim=True)
        Z, T = (X - centre).double(), ((Y - mean) / deviation).double()
        n, d = X.shape[-2:]
        shape = (*X.shape[:-2], 1, 3 * d + len(PRIOR))
        cold = self.log_parameters is None or self.log_parameters.shape != shape
        theta = Z.new_zeros(shape) if cold else self.log_parameters.double()
        size, last = torch.full_like(theta, 0.2), torch.zeros_like(theta)
        for _ in range(20 if cold else self.steps):
            theta = theta.detach().requires_grad_()
            with torch.enable_grad():
                K = self._gram(Z, theta)
            inverse = torch.cholesky_inverse(safe_cholesky(K.detach()))
            alpha = inverse @ T
            scale = ((alpha * T).sum(-2, keepdim=True) / n).clamp_min(1e-12)
            W = inverse - (alpha / scale) @ alpha.mT / Y.shape[-1]
            gradient = torch.autograd.grad(K, theta, W / 2)[0] + theta.detach() / 4
            size = size * torch.where(gradient * last < 0, 0.5, 1.1)
            last = gradient
            theta = theta.detach() - size * gradient.clamp(-1, 1)
        self.log_parameters = theta
        factor = safe_cholesky(self._gram(Z, theta))
        alpha = torch.cholesky_solve(T, factor)
        scale = (alpha * T).sum(-2, keepdim=True) / n
        self.keep(centre=centre, mean=mean, deviation=deviation, Z=Z, factor=factor, alpha=alpha, scale=scale)

    def _parts(self, A: Tensor, theta: Tensor):
        d = A.shape[-1]
        shared = (theta[..., 3 * d :] + theta.new_tensor(PRIOR)).exp()
        own = (theta[..., : 3 * d].unflatten(-1, (3, d)).exp() * shared[..., :3, None] / d).sqrt()
        squares = A.square() * own[..., 2, :] * 6
        bowl = squares.sum(-1, keepdim=True) * (shared[..., 3:4] / d).sqrt()
        return A * own[..., 0, :] * 2, torch.cat([A * own[..., 1, :] * 3, squares, bowl], -1), shared

    def _kernel(self, A: Tensor, B: Tensor, theta: Tensor) -> Tensor:
        a, fa, shared = self._parts(A, theta)
        b, fb, _ = self._parts(B, theta)
        trend = fa @ fb.mT
        return (-squared_distances(a, b)).exp() * (shared[..., 4:5] + shared[..., 5:6] * trend) + trend + 1

    def _gram(self, Z: Tensor, theta: Tensor) -> Tensor:
        noise = (theta[..., -1] + PRIOR[-1]).exp() + 1e-8
        return self._kernel(Z, Z, theta) + noise.expand(Z.shape[:-1]).diag_embed()

    def forward(self, X: Tensor) -> Tensor:
        K = self._kernel((X - self.centre).double(), self.Z, self.log_parameters)
        return (K @ self.alpha).to(X.dtype) * self.deviation + self.mean

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        A = (X - self.centre).double()
        K = self._kernel(A, self.Z, self.log_parameters)
        _, f, shared = self._parts(A, self.log_parameters)
        prior = shared[..., 4:5] + (shared[..., 5:6] + 1) * f.square().sum(-1, keepdim=True) + 1
        explained = (
            torch.linalg.solve_triangular(self.factor, K.mT, upper=False).square().sum(-2).unsqueeze(-1)
        )
        variance = (prior - explained).clamp_min(0) * self.scale
        return (K @ self.alpha).to(X.dtype) * self.deviation + self.mean, variance.to(
            X.dtype
        ) * self.deviation**2
