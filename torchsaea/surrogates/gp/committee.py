"""A few Gaussian processes with different parameters, blended for each output by how well they predict it."""

import math

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.surrogates.gp.quadratic_gp import QuadraticGP

# The prior's deviations: of one variable's bend from the common one, and of that.
OWN_BEND_SPREAD = 1.5
COMMON_BEND_SPREAD = 2.0
# That of ρ's common length scale is narrow, or a specialist would take noise for a very rough function.
COMMON_LENGTH_SPREAD = 1.0
MOST_BEND = 8
# A member's share of a blend is its cross-validated error to this power.
SHARPNESS = -8
# How much harder an output must be than a specialist's present one, to take its place.
LOYALTY = 1.5
# A few hundred points cannot settle more relevances than this, over all the specialists.
MOST_RELEVANCES = 400
MOST_SMOOTH_SPECIALISTS = 8
# A fit to fewer points than this takes more steps: they are cheap, and each new point changes much.
SETTLED = 150


class Committee(QuadraticGP):
    """A `QuadraticGP` whose parameters suit all the outputs, and specialists that each suit one.

    The specialists take the outputs with the largest errors, in the units of Y. `specialists` of them are rough: they
    have a Matérn 3/2 ρ, and bend each input to log(1 + (e^θ - 1) x) / θ. A variable's θ stretches one end of the unit
    interval, so that outputs like 1/x become simple. With few inputs there are smooth ones too, which are like the
    first member. Every member predicts every output, so the cost hardly grows with their number.
    """

    subjects: Tensor | None  # (members - 1,): the specialists' outputs, the smooth ones' first
    difficulty: Tensor  # (m,): the first member's last errors
    bends: Tensor
    focus: Tensor
    shares: Tensor

    def __init__(
        self, trend: bool = True, product: bool = True, steps: Natural = 1, specialists: Natural = 3, bend: bool = True
    ) -> None:
        super().__init__(trend, product, steps)
        options.check(Committee.__init__, locals())
        self.specialists = specialists
        self.bend = bend
        self._smooth_members = 1
        self.register_buffer("subjects", None)
        self.register_buffer("difficulty", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        n, d = X.shape[-2:]
        m = Y.shape[-1]
        affordable = MOST_RELEVANCES // d
        rough = min(self.specialists, m, affordable)
        # With one output, the first member is its smooth specialist.
        smooth = min(MOST_SMOOTH_SPECIALISTS, m, affordable - rough) if m > 1 else 0
        self._smooth_members = 1 + smooth
        subjects = self._appoint(Y, [smooth, rough])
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

    def _appoint(self, Y: Tensor, counts: list[int]) -> Tensor:
        """The specialists' outputs, for so many of each kind. One that moves restarts from the first member."""
        last = self.subjects
        parameters = self.log_parameters
        if last is None or parameters is None or (len(last), len(self.difficulty)) != (sum(counts), Y.shape[-1]):
            spreads = Y.flatten(0, -2).std(0, correction=0)
            self.subjects = torch.cat([spreads.topk(count).indices for count in counts])
            return self.subjects
        self.subjects = torch.cat([self._successors(kind) for kind in last.split(counts)])
        moved = self.subjects != last
        restarted = torch.cat([moved.new_zeros(1), moved]).view(-1, 1, 1)
        self.log_parameters = torch.where(restarted, parameters[..., :1, :, :], parameters)
        self.last_steps = self.last_steps.masked_fill(restarted, 0.2)
        return self.subjects

    def _successors(self, last: Tensor) -> Tensor:
        """The hardest outputs (k,), with those that are among the `last` (k,) in their places."""
        hardest = self.difficulty.index_copy(0, last, LOYALTY * self.difficulty[last]).topk(len(last)).indices
        return last.masked_scatter(~torch.isin(last, hardest), hardest[~torch.isin(hardest, last)])

    def _spreads(self, d: int) -> list[float]:
        spreads = super()._spreads(d)
        spreads[3 * d] = COMMON_LENGTH_SPREAD
        return [*spreads, *[OWN_BEND_SPREAD] * d, COMMON_BEND_SPREAD]

    def _step_count(self, n: int) -> int:
        return super()._step_count(n) * min(4, math.ceil(SETTLED / n))

    def _unpack(self, log_parameters: Tensor, d: int) -> None:
        rest, own, common = log_parameters.double().tensor_split([-d - 1, -1], dim=-1)
        super()._unpack(rest, d)
        bends = (own + common) * self.bend
        bends[..., : self._smooth_members, :, :] = 0
        self.keep(bends=bends.abs().clamp(1e-6, MOST_BEND).copysign(bends))

    def _inputs(self, X: Tensor) -> Tensor:
        # Beyond the unit interval, it goes on straight.
        inside = X.clamp(0, 1)
        return (inside * self.bends.expm1()).log1p() / self.bends + (X - inside)

    def _rho(self, squares: Tensor) -> Tensor:
        smooth, rough = squares.tensor_split([self._smooth_members], dim=-3)
        r = _radii(rough)
        return torch.cat([super()._rho(smooth), (1 + r) * r.neg().exp()], dim=-3)

    def _decay(self, squares: Tensor, rho: Tensor) -> Tensor:
        rough = slice(self._smooth_members, None)
        decay = rho.clone()
        decay[..., rough, :, :].div_(_radii(squares[..., rough, :, :]).add_(1)).mul_(3)
        return decay

    def _output_weights(self, errors: Tensor) -> Tensor:
        return errors * self.focus * self.deviation

    def _by_more(self, X: Tensor, by_scaled: Tensor, by_terms: Tensor) -> list[Tensor]:
        d = X.shape[-1]
        inside = X.clamp(0, 1)
        bent = self._inputs(X)
        by_features = 2 * torch.cat([by_scaled, by_terms], dim=-1) * self.scales
        scaled, linear, squares, bowl = by_features.tensor_split([d, 2 * d, 3 * d], dim=-1)
        by_bent = scaled + linear + 2 * (bent - self.centre) * (squares + bowl)
        w = bent - (X - inside)
        slopes = (inside * (self.bends * (1 - w)).exp() - w) / self.bends
        by_own = (by_bent * (slopes - slopes.mean(-2, keepdim=True))).sum(-2, keepdim=True)
        by_own[..., : self._smooth_members, :, :] = 0
        return [by_own, by_own.sum(-1, keepdim=True)]


def _radii(squares: Tensor) -> Tensor:
    # The floor keeps the gradient finite at a known point, and the cap keeps ρ from becoming denormal.
    return (6 * squares.clamp(1e-20, 300)).sqrt()
