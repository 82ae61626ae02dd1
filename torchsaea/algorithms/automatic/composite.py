"""`auto`'s model of a problem with formulas: it learns what is measured, and applies the formulas to that.

Astudillo and Frazier (2019) call this a composite function. A formula such as |peak - 550| has a kink that a surrogate
learns badly, while the measured `peak` is smooth.

An objective or constraint is *derived* if it involves a formula. The surrogate's targets are those of `Model`, followed
by the Q standardised measurements.
"""

from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.model import LEAST_VARIANCE, Model, Prediction
from torchsaea.algorithms.automatic.neighbourhood import Frame
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.composition import Composition
from torchsaea.algorithms.constraint_scale import in_typical_units, typical_size
from torchsaea.algorithms.task import Archive
from torchsaea.operators.scaling import mean_and_deviation

# The value of a scaled objective or constraint where its formula is not defined. With a smaller one, such designs could
# look good. With a larger one, a single undefined sample would rule out a design near the edge of the formula's domain.
UNDEFINED = 10.0
# Formulas have no gradient, so it is taken by finite differences: this far in the cube, or in a measurement's standard
# deviations. A larger step blurs a kink, and a smaller one magnifies rounding errors.
DIFFERENCE_STEP = 1e-5


class CompositeModel(Model):
    """A `Model` that computes the derived objectives and constraints from its predictions of `archive.measured`.

    The others are learnt as usual.
    """

    def __init__(
        self,
        owner: Algorithm,
        surrogate: Any,
        archive: Archive,
        scale: ObjectiveScale,
        front_numbers: Tensor,
        warps: Tensor,
        frame: Frame | None = None,
    ) -> None:
        assert owner.task.composition is not None and archive.measured is not None
        self._composition: Composition = owner.task.composition
        self._scale = scale
        self._typical_sizes = typical_size(archive.G)

        is_derived = self._composition.derived
        is_formula_input = self._composition.inputs[is_derived].any(0)
        self._is_derived = torch.as_tensor(is_derived, device=archive.X.device)  # (M + C,)
        self._is_formula_input = torch.as_tensor(is_formula_input, device=archive.X.device)  # (Q,)

        self._measured_mean, self._measured_std = mean_and_deviation(archive.measured)
        self._standardised = (archive.measured - self._measured_mean) / self._measured_std
        super().__init__(owner, surrogate, archive, scale, front_numbers, warps, frame)

    def _targets(self, warps: Tensor) -> Tensor:
        """(n, M + C + Q): the targets of `Model`, and then the standardised measurements.

        The columns of derived outputs are 0, and so are those of measurements that no derived output uses. They need
        not be learnt, and zeros are so easy to fit that they hardly influence the fit of the others.
        """
        outputs = super()._targets(warps).masked_fill(self._is_derived, 0)
        measurements = self._standardised[self._rows].masked_fill(~self._is_formula_input, 0)
        return torch.cat([outputs, measurements], dim=1)

    def _median_outputs(self, X: Tensor, target_mean: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled objectives (k, M) and constraints (k, C) at X. Derived ones follow from the mean measurements."""
        learnt = torch.cat(super()._median_outputs(X, target_mean), dim=1)
        computed = self._formulas_with_gradient(X, self._measurement_part(target_mean))
        return self._split(torch.where(self._is_derived, computed, learnt))

    def _prediction(self, X: Tensor, target_mean: Tensor, target_std: Tensor, exploration: Tensor) -> Prediction:
        """What `predict` returns. For the derived outputs, the formulas are applied to samples of the measurements."""
        learnt = super()._prediction(X, target_mean, target_std, exploration)

        draws = self._measurement_part(self._normal_draws).unsqueeze(1)
        errors = self._measurement_part(target_std) * draws  # (S, k, Q)
        # The objectives' samples use only the share `exploration` of the errors, and the constraints' use all of them.
        # The two sets are stacked, so that one call of the formulas serves both.
        both_errors = torch.stack([exploration.unsqueeze(1) * errors, errors])
        samples = self._measurement_part(target_mean) + both_errors
        Y, G = self._split(self._formulas_with_gradient(X, samples))
        objective_samples = Y[0].transpose(0, 1)  # (k, S, M)
        constraint_samples = G[1]  # (S, k, C)

        constraint_mean = constraint_samples.mean(0)
        constraint_variance = (constraint_samples - constraint_mean).square().mean(0)
        constraint_std = (constraint_variance + LEAST_VARIANCE).sqrt()
        is_derived_objective, is_derived_constraint = self._split(self._is_derived)
        return Prediction(
            objective_samples=torch.where(is_derived_objective, objective_samples, learnt.objective_samples),
            constraint_mean=torch.where(is_derived_constraint, constraint_mean, learnt.constraint_mean),
            constraint_std=torch.where(is_derived_constraint, constraint_std, learnt.constraint_std),
        )

    def _measurement_part(self, columns: Tensor) -> Tensor:
        """The measurements' part (..., Q) of `columns` (..., M + C + Q)."""
        return columns[..., len(self._is_derived) :]

    def _formulas_with_gradient(self, X: Tensor, measurements: Tensor) -> Tensor:
        """`_formulas` at X (k, n_var) and standardised `measurements` (..., k, Q), with a gradient in both.

        The slopes are finite differences. Each is multiplied by a term such as X - X.detach(), which is zero but has
        the gradient of X, so the values stay exact.
        """
        fixed_X = X.detach().double()
        fixed_measurements = measurements.detach().double()
        values = self._formulas(fixed_X, fixed_measurements)
        if not X.requires_grad:
            return values.to(X.dtype)

        result = values
        # Each step points towards the middle, so that it stays in the cube.
        steps = torch.where(fixed_X > 0.5, -DIFFERENCE_STEP, DIFFERENCE_STEP)
        for index, axis in enumerate(_axes(fixed_X)):
            stepped = self._formulas(fixed_X + steps * axis, fixed_measurements)
            slope = (stepped - values) / steps[:, index, None]
            result = result + slope * (X - X.detach())[:, index, None]
        for index, axis in enumerate(_axes(fixed_measurements)):
            stepped = self._formulas(fixed_X, fixed_measurements + DIFFERENCE_STEP * axis)
            slope = (stepped - values) / DIFFERENCE_STEP
            result = result + slope * (measurements - measurements.detach())[..., index, None]
        return result.to(X.dtype)

    def _formulas(self, X: Tensor, measurements: Tensor) -> Tensor:
        """The scaled objectives and constraints (..., k, M + C) of X (k, n_var) and standardised `measurements`."""
        in_user_units = self._measured_mean[0] + self._measured_std[0] * measurements
        F, G = self._split(self._composition(X, in_user_units))
        scaled = torch.cat([self._scale(F), in_typical_units(G, self._typical_sizes)], dim=-1)
        is_defined = torch.cat([F, G], dim=-1).isfinite()
        return scaled.where(is_defined, UNDEFINED)


def _axes(points: Tensor) -> Tensor:
    """(d, d): the unit vectors of the space that `points` (..., d) lie in."""
    return torch.eye(points.shape[-1], dtype=points.dtype, device=points.device)
