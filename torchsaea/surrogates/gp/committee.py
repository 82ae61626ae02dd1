"""A few Gaussian processes with different hyperparameters, blended for each output by how well they predict it.

Notation, in addition to that of `quadratic_posterior`:
    members       the GPs. They are one batch, along dimension -3, in the order of the next three lines
    generalist    the first member. Its hyperparameters are fitted to all the outputs
    smooth        a specialist with the generalist's kernel. A specialist's hyperparameters are fitted to one output
    rough         a specialist with warped inputs, and with the Matérn 3/2 correlation ρ = (1 + s) exp(-s), s = √(6r²)
    subject       the output that a specialist is fitted to
    θ             an input's bend. The warp is w(x) = log(1 + (e^θ - 1) x) / θ, which stretches one end of [0, 1]

The hyperparameter vector is that of `QuadraticGP`, then each input's own bend (d), then a bend that all inputs
share (1), and then the weights of the `profile_terms` (3, or none with few inputs). An input's θ is the sum of its own
bend and the shared one.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.surrogates.gp import profile_terms
from torchsaea.surrogates.gp.quadratic_gp import FIRST_STEP, QuadraticGP
from torchsaea.surrogates.gp.quadratic_posterior import Features
from torchsaea.surrogates.gp.quadratic_prior import FAMILIES, SHARED_PRIOR_STDS

MEMBER_DIM = -3

# The prior standard deviations of an input's own bend, and of the shared bend. With larger ones, a few points can
# warp an input that needs no warp. With smaller ones, more points are needed to learn an output such as 1/x.
OWN_BEND_PRIOR_STD = 1.5
SHARED_BEND_PRIOR_STD = 2.0
# The prior standard deviation of the shared relevance. With `QuadraticGP`'s larger one, a specialist takes noise for a
# very rough function. With a smaller one, it could not follow a function that is rough.
RELEVANCE_PRIOR_STD = 1.0
# The limits of |θ|. The warp divides by θ, and at the lower limit it is the identity for all purposes. A larger upper
# limit would squeeze most of the interval into one value, and a smaller one could not straighten a steep output.
MIN_BEND = 1e-6
MAX_BEND = 8
# The limits of r² in a rough member. The lower keeps the gradient of the square root finite at a training point.
# The upper keeps ρ from becoming a denormal number, which is very slow.
MIN_ROUGH_SQUARED_DISTANCE = 1e-20
MAX_ROUGH_SQUARED_DISTANCE = 300

# A member's share of the blend is proportional to its leave-one-out error to this power. A more negative power trusts
# small chance differences between the errors. One nearer to zero lets poor members spoil the blend.
BLEND_EXPONENT = -8
# An output takes a specialist from its present subject only if its error is this many times as large. With a smaller
# factor, specialists keep moving and lose what they have learnt. With a larger one, they stay on outputs that are easy.
SWITCH_FACTOR = 1.5
# The specialists have at most this many relevances in all, d each. A few hundred points cannot determine more, and
# with fewer, a problem with many inputs would get no specialist.
MAX_RELEVANCES = 400
# Each member costs one factorisation in each step. With fewer, some of many outputs would get no specialist.
MAX_SMOOTH_SPECIALISTS = 8
# A fit to fewer points than this takes more steps, up to the factor below, because each new point then changes the
# hyperparameters much. Larger values cost time. With smaller ones, the hyperparameters lag behind the data.
FEW_POINTS = 150
MAX_STEP_FACTOR = 4
# This only keeps the logarithm of an error finite for an output that is predicted exactly.
MIN_ERROR = 1e-12


class Committee(QuadraticGP):
    """A blend of a `QuadraticGP` that suits all the outputs, and of specialists that each suit one. `auto` uses it.

    The specialists take the outputs with the largest errors, in the units of Y. The rough specialists have a Matérn 3/2
    correlation, and warp their inputs so that outputs such as 1/x become simple. With few inputs, there are smooth
    specialists too. Every member predicts every output, so the cost hardly grows with the number of outputs.
    From 32 inputs on, the members can also learn that neighbouring inputs act alike.

    Args:
        trend: Whether the members' kernels have the quadratic trend.
        product: Whether the trend's coefficients vary from place to place.
        steps: The steps of Rprop in each fit. A fit to fewer than 150 points takes up to four times as many.
        specialists: The largest number of rough specialists.
        bend: Whether the rough specialists warp their inputs.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Committee
        >>> X = torch.linspace(0, 1, 12, dtype=torch.float64).unsqueeze(1)
        >>> model = Committee()
        >>> model.fit(X, 1 / (X + 0.1))
        >>> round(model(torch.tensor([[0.4]], dtype=torch.float64)).item(), 1)
        2.0
    """

    # These two carry over from one fit to the next.
    subjects: Tensor | None  # (members - 1,): each specialist's output
    difficulty: Tensor  # (m,): the generalist's leave-one-out errors in the last fit

    focus: Tensor  # (members, 1, m): 1 for each output that a member is fitted to, and 0 for the others
    shares: Tensor  # (..., members, 1, m): the weights of the blend
    bends: Tensor  # (..., members, 1, d): θ, which is part of the posterior
    log_profile_weights: Tensor  # (..., members, 1, 3 or 0): likewise

    _shared_prior_stds = SHARED_PRIOR_STDS._replace(relevance=RELEVANCE_PRIOR_STD)

    def __init__(
        self, trend: bool = True, product: bool = True, steps: Natural = 1, specialists: Natural = 3, bend: bool = True
    ) -> None:
        super().__init__(trend, product, steps)
        options.check(Committee.__init__, locals())
        self.specialists = specialists
        self.bend = bend
        self.register_buffer("subjects", None)
        self.register_buffer("difficulty", None)

    @torch.no_grad()
    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        n, d = X.shape[-2:]
        m = Y.shape[-1]
        subjects = self._choose_subjects(Y, self._specialist_counts(d, m))
        focus = torch.cat([Y.new_ones(1, m), one_hot(subjects, m)])
        self.subjects = subjects
        self.keep(focus=focus.unsqueeze(1))

        member_count = len(focus)
        X = X.unsqueeze(MEMBER_DIM).expand(*X.shape[:-2], member_count, n, d)
        Y = Y.unsqueeze(MEMBER_DIM)
        super().fit(X, Y)

        # The mean is taken of the errors' square roots, so that a few very large errors do not decide it.
        absolute_errors = (super().leave_one_out(Y) - Y).abs()
        errors = absolute_errors.sqrt().mean(-2, keepdim=True).square() + MIN_ERROR
        generalist_errors = errors.select(MEMBER_DIM, 0)
        self.difficulty = generalist_errors.reshape(-1, m).mean(0)
        log_shares = BLEND_EXPONENT * errors.log()
        self.keep(shares=log_shares.softmax(MEMBER_DIM))

    def forward(self, X: Tensor) -> Tensor:
        """The blend (..., q, m) of the members' posterior means at X (..., q, d)."""
        return self._blend(super().forward(X.unsqueeze(MEMBER_DIM)))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance of the members' mixture at X (..., q, d), both (..., q, m).

        The variance includes the members' disagreement.
        """
        means, variances = super().moments(X.unsqueeze(MEMBER_DIM))
        mean = self._blend(means)
        disagreement = (means - mean.unsqueeze(MEMBER_DIM)).square()
        return mean, self._blend(variances + disagreement)

    def leave_one_out(self, Y: Tensor) -> Tensor:
        """Predict each row of Y (..., n, m) from the other rows, with the fitted inputs, hyperparameters and blend."""
        return self._blend(super().leave_one_out(Y.unsqueeze(MEMBER_DIM)))

    def _blend(self, values: Tensor) -> Tensor:
        """The weighted mean (..., q, m) of the members' values (..., members, q, m)."""
        return (values * self.shares).sum(MEMBER_DIM)

    def _specialist_counts(self, d: int, m: int) -> tuple[int, int]:
        """The numbers of smooth and of rough specialists, for d inputs and m outputs."""
        affordable = MAX_RELEVANCES // d
        rough = min(self.specialists, m, affordable)
        if m == 1:
            return 0, rough  # The generalist is already a smooth specialist in the only output.
        smooth = min(MAX_SMOOTH_SPECIALISTS, m, affordable - rough)
        return smooth, rough

    def _first_rough_member(self) -> int:
        """The index of the first rough specialist. The members before it are the generalist and the smooth ones."""
        d = self.feature_scales.shape[-1] // FAMILIES  # There are 3d + 1 features.
        m = self.focus.shape[-1]
        smooth, _ = self._specialist_counts(d, m)
        return 1 + smooth

    def _choose_subjects(self, Y: Tensor, counts: tuple[int, int]) -> Tensor:
        """The output of each specialist for a fit to Y (..., n, m), given the `counts` of smooth and of rough ones."""
        previous = self.subjects
        if previous is None or len(previous) != sum(counts) or len(self.difficulty) != Y.shape[-1]:
            # No errors are known yet, so the outputs that vary most are taken to be the hardest.
            stds = Y.flatten(0, -2).std(0, correction=0)
            return torch.cat([stds.topk(count).indices for count in counts])

        previous_smooth, previous_rough = previous.split(list(counts))
        subjects = torch.cat([self._hardest_outputs(previous_smooth), self._hardest_outputs(previous_rough)])
        self._restart_specialists(subjects != previous)
        return subjects

    def _hardest_outputs(self, previous: Tensor) -> Tensor:
        """The next subjects (k,) of k specialists of one kind, whose subjects were `previous` (k,).

        They are the k hardest outputs. A specialist whose subject is still among them keeps it.
        """
        favoured = SWITCH_FACTOR * self.difficulty[previous]
        difficulty = self.difficulty.index_copy(0, previous, favoured)
        hardest = difficulty.topk(len(previous)).indices
        is_dropped = ~torch.isin(previous, hardest)
        is_new = ~torch.isin(hardest, previous)
        return previous.masked_scatter(is_dropped, hardest[is_new])

    def _restart_specialists(self, has_moved: Tensor) -> None:
        """Give the generalist's hyperparameters to each specialist that has a new subject, by a mask (members - 1,)."""
        if self.log_parameters is None:
            return
        generalist_has_moved = has_moved.new_zeros(1)
        restarts = torch.cat([generalist_has_moved, has_moved]).view(-1, 1, 1)
        generalist = self.log_parameters.narrow(MEMBER_DIM, 0, 1)
        self.keep_trained(log_parameters=torch.where(restarts, generalist, self.log_parameters))
        self.last_steps = self.last_steps.masked_fill(restarts, FIRST_STEP)

    def _prior_stds(self, d: int) -> list[float]:
        """The prior's standard deviation for each entry of the hyperparameter vector."""
        own_bends = [OWN_BEND_PRIOR_STD] * d
        return [*super()._prior_stds(d), *own_bends, SHARED_BEND_PRIOR_STD, *profile_terms.prior_stds(d)]

    def _step_count(self, n: int) -> int:
        """The steps of a warm fit to n points. A fit to few points is cheap, and takes more."""
        factor = min(MAX_STEP_FACTOR, math.ceil(FEW_POINTS / n))
        return factor * super()._step_count(n)

    def _set_hyperparameters(self, log_parameters: Tensor, d: int) -> None:
        """Set the kernel, `bends` and `log_profile_weights` from the vector (..., members, 1, p)."""
        sizes = [len(super()._prior_stds(d)), d, 1, len(profile_terms.prior_stds(d))]
        of_kernel, own_bends, shared_bend, log_profile_weights = log_parameters.double().split(sizes, dim=-1)
        super()._set_hyperparameters(of_kernel, d)
        bends = (own_bends + shared_bend) * self.bend
        bends[..., : self._first_rough_member(), :, :] = 0
        magnitudes = bends.abs().clamp(MIN_BEND, MAX_BEND)
        self._cache(bends=magnitudes.copysign(bends), log_profile_weights=log_profile_weights)

    def _features(self, X: Tensor) -> Features:
        """U and Φ of the points X (..., members or 1, q, d), with the profile terms."""
        features = profile_terms.with_profiles(super()._features(X), X, self.log_profile_weights)
        return features if self.trend else Features(features.U, 0 * features.Phi)

    def _extra_gradients(self, X: Tensor, half_grad: Features) -> list[Tensor]:
        """The likelihood's gradient in the bends, and then in the weights of the profile terms."""
        d = X.shape[-1]
        without_profiles = Features(half_grad.U[..., :d], half_grad.Phi[..., : 2 * d + 1])
        of_profiles = profile_terms.gradients(Features(self.U, self.Phi), half_grad, d)
        return [*self._gradient_in_warp(X, without_profiles), *of_profiles]

    def _warp(self, X: Tensor) -> Tensor:
        """Each member's w(x), for X (..., members or 1, q, d). Outside [0, 1], it continues with a slope of 1."""
        inside = X.clamp(0, 1)
        warped = (inside * self.bends.expm1()).log1p() / self.bends
        overshoot = X - inside
        return warped + overshoot

    def _gradient_in_warp(self, X: Tensor, half_grad: Features) -> list[Tensor]:
        """The likelihood's gradient in the own bends (..., members, 1, d), and in the shared bend (..., members, 1, 1).

        X is the training points, and `half_grad` is half of the gradient with respect to their features.
        """
        d = X.shape[-1]
        warped = self._warp(X)
        Z = warped - self.centre

        # Before they are scaled, the features are z, z, z² and ‖z‖².
        grad_unscaled = 2 * torch.cat([half_grad.U, half_grad.Phi], dim=-1) * self.feature_scales
        grad_U, grad_linear, grad_squared, grad_bowl = grad_unscaled.split_with_sizes([d, d, d, 1], dim=-1)
        grad_Z = grad_U + grad_linear + 2 * Z * (grad_squared + grad_bowl)

        # ∂w/∂θ = (x exp(θ (1 - w)) - w) / θ, for the part of x that is inside [0, 1].
        inside = X.clamp(0, 1)
        w = warped - (X - inside)
        growth = (self.bends * (1 - w)).exp()
        dw_dtheta = (inside * growth - w) / self.bends
        # z is w minus its mean over the training points, and that mean moves with θ too.
        dz_dtheta = dw_dtheta - dw_dtheta.mean(-2, keepdim=True)

        grad_own = (grad_Z * dz_dtheta).sum(-2, keepdim=True)
        grad_own[..., : self._first_rough_member(), :, :] = 0
        grad_shared = grad_own.sum(-1, keepdim=True)
        return [grad_own, grad_shared]

    def _correlation(self, r_squared: Tensor) -> Tensor:
        """ρ (..., members, q, n): squared exponential for the smooth members, and Matérn 3/2 for the rough ones."""
        of_smooth, of_rough = r_squared.tensor_split([self._first_rough_member()], dim=MEMBER_DIM)
        smooth_rho = super()._correlation(of_smooth)
        s = _matern_distance(of_rough)
        rough_rho = (1 + s) * s.neg().exp()
        return torch.cat([smooth_rho, rough_rho], dim=MEMBER_DIM)

    def _correlation_decay(self, r_squared: Tensor, rho: Tensor) -> Tensor:
        """-∂ρ/∂(r²), of shape (..., members, n, n). It is ρ for a smooth member, and 3ρ / (1 + s) for a rough one."""
        rough = slice(self._first_rough_member(), None)
        s = _matern_distance(r_squared[..., rough, :, :])
        decay = rho.clone()
        decay[..., rough, :, :].div_(s.add_(1)).mul_(3)
        return decay

    def _output_importances(self, errors: Tensor) -> Tensor:
        """How much each output counts in each member's likelihood, given the standardised errors (..., members, 1, m).

        A specialist counts only its subject. The generalist counts each output by its error in the units of Y.
        """
        return errors * self.focus * self.std


def _matern_distance(r_squared: Tensor) -> Tensor:
    """s = √(6r²), the distance in the Matérn 3/2 correlation (1 + s) exp(-s)."""
    limited = r_squared.clamp(MIN_ROUGH_SQUARED_DISTANCE, MAX_ROUGH_SQUARED_DISTANCE)
    return (6 * limited).sqrt()
