"""A few Gaussian processes with different parameters, blended for each output by how well they predict it."""

import math

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchsaea import options
from torchsaea.options import Natural
from torchsaea.surrogates.quadratic_gp import QuadraticGP

# The prior's deviations: of one variable's bend from the common one, and of that.
OWN_BEND_SPREAD, COMMON_BEND_SPREAD = 1.5, 2.0
MOST_BEND = 8
# A member's share of a blend is its cross-validated error to this power.
SHARPNESS = -8
# How much harder an output must be than a specialist's present one, to take its place.
LOYALTY = 1.5
# A few hundred points cannot settle more relevances than this, over all the specialists.
MOST_RELEVANCES = 400
# A fit to fewer points than this takes more steps: they are cheap, and each new point changes much.
SETTLED = 150


class Committee(QuadraticGP):
    """A `QuadraticGP` whose parameters suit all the outputs, and `specialists` that each suit one.

    The specialists take the outputs with the largest errors, in the units of Y. They have a Matérn 3/2 ρ, and bend
    each input to log(1 + (e^θ - 1) x) / θ. A variable's θ stretches one end of the unit interval, so that outputs like
    1/x become simple. Every member predicts every output, so the cost hardly grows with their number.
    """

    subjects: Tensor | None  # (members - 1,): the specialists' outputs
    difficulty: Tensor  # (m,): the first member's last errors
    bends: Tensor
    focus: Tensor
    shares: Tensor

    def __init__(
        self, trend: bool = True, product: bool = True, steps: Natural = 1, specialists: Natural = 3, bend: bool = True
    ) -> None:
        super().__init__(trend, product, steps)
        options.check(Committee.__init__, locals())
        self.specialists, self.bend = specialists, bend
        self.register_buffer("subjects", None)
        self.register_buffer("difficulty", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        (n, d), m = X.shape[-2:], Y.shape[-1]
        subjects = self._appoint(Y, min(self.specialists, m, MOST_RELEVANCES // d))
        self.keep(focus=torch.cat([Y.new_ones(1, m), one_hot(subjects, m)]).unsqueeze(1))
        super().fit(X.unsqueeze(-3).expand(*X.shape[:-2], len(self.focus), n, d), Y := Y.unsqueeze(-3))
        # Through square roots, so that a few wild misses do not decide.
        errors = (super().leave_one_out(Y) - Y).abs().sqrt().mean(-2, keepdim=True).square() + 1e-12
        self.difficulty = errors[..., 0, 0, :].reshape(-1, m).mean(0)
        self.keep(shares=(SHARPNESS * errors.log()).softmax(-3))

    def forward(self, X: Tensor) -> Tensor:
        return self._blend(super().forward(X.unsqueeze(-3)))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance (..., q, m) of the members' mixture, so their disagreement counts as doubt."""
        means, variances = super().moments(X.unsqueeze(-3))
        mean = self._blend(means)
        return mean, self._blend(variances + (means - mean.unsqueeze(-3)).square())

    def leave_one_out(self, Y: Tensor) -> Tensor:
        return self._blend(super().leave_one_out(Y.unsqueeze(-3)))

    def _blend(self, values: Tensor) -> Tensor:
        return (values * self.shares).sum(-3)

    def _appoint(self, Y: Tensor, count: int) -> Tensor:
        """The specialists' outputs. One that changes its output starts again from the first member's parameters."""
        last, parameters = self.subjects, self.log_parameters
        if last is None or parameters is None or (len(last), len(self.difficulty)) != (count, Y.shape[-1]):
            self.subjects = Y.flatten(0, -2).std(0, correction=0).topk(count).indices
            return self.subjects
        hardest = self.difficulty.index_copy(0, last, LOYALTY * self.difficulty[last]).topk(count).indices
        freed = ~torch.isin(last, hardest)
        self.subjects = last.masked_scatter(freed, hardest[~torch.isin(hardest, last)])
        restarted = torch.cat([freed.new_zeros(1), freed]).view(-1, 1, 1)
        self.log_parameters = torch.where(restarted, parameters[..., :1, :, :], parameters)
        self.last_steps = self.last_steps.masked_fill(restarted, 0.2)
        return self.subjects

    def _spreads(self, d: int) -> list[float]:
        return [*super()._spreads(d), *[OWN_BEND_SPREAD] * d, COMMON_BEND_SPREAD]

    def _step_count(self, n: int) -> int:
        return super()._step_count(n) * min(4, math.ceil(SETTLED / n))

    def _unpack(self, log_parameters: Tensor, d: int) -> None:
        rest, own, common = log_parameters.double().tensor_split([-d - 1, -1], dim=-1)
        super()._unpack(rest, d)
        bends = (own + common) * self.bend
        bends[..., 0, :, :] = 0
        self.keep(bends=bends.abs().clamp(1e-6, MOST_BEND).copysign(bends))

    def _inputs(self, X: Tensor) -> Tensor:
        # Beyond the unit interval, it goes on straight.
        inside = X.clamp(0, 1)
        return (inside * self.bends.expm1()).log1p() / self.bends + (X - inside)

    def _rho(self, squares: Tensor) -> Tensor:
        smooth, rough = squares.tensor_split([1], dim=-3)
        r = _radii(rough)
        return torch.cat([super()._rho(smooth), (1 + r) * r.neg().exp()], dim=-3)

    def _fall(self, squares: Tensor, rho: Tensor) -> Tensor:
        fall = rho.clone()
        fall[..., 1:, :, :].div_(_radii(squares[..., 1:, :, :]).add_(1)).mul_(3)
        return fall

    def _say(self, errors: Tensor) -> Tensor:
        return errors * self.focus * self.deviation

    def _by_more(self, X: Tensor, by_scaled: Tensor, by_terms: Tensor) -> list[Tensor]:
        d, inside, bent = X.shape[-1], X.clamp(0, 1), self._inputs(X)
        by_features = 2 * torch.cat([by_scaled, by_terms], dim=-1) * self.scales
        scaled, linear, squares, bowl = by_features.tensor_split([d, 2 * d, 3 * d], dim=-1)
        by_bent = scaled + linear + 2 * (bent - self.centre) * (squares + bowl)
        w = bent - (X - inside)
        slopes = (inside * (self.bends * (1 - w)).exp() - w) / self.bends
        by_own = (by_bent * (slopes - slopes.mean(-2, keepdim=True))).sum(-2, keepdim=True)
        by_own[..., 0, :, :] = 0
        return [by_own, by_own.sum(-1, keepdim=True)]


def _radii(squares: Tensor) -> Tensor:
    # The floor keeps the gradient finite at a known point, and the cap keeps ρ from becoming denormal.
    return (6 * squares.clamp(1e-20, 300)).sqrt()
