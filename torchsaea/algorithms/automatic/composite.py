"""`auto`'s model of a problem with formulas: it learns what is measured, and applies the formulas to that."""

from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.model import Model, Prediction
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.composition import Composition
from torchsaea.algorithms.task import Archive
from torchsaea.operators.scaling import mean_and_deviation, nonzero

# What an objective in the frame, or a constraint in units of its typical size, is where its formula is not defined.
UNDEFINED = 10.0
# Formulas have no gradient, so it is taken by differences: this far in the cube, or in an output's deviations.
STEP = 1e-5


class CompositeModel(Model):
    """The objectives and constraints that are not formulas are learnt as usual."""

    def __init__(
        self, owner: Algorithm, surrogate: Any, archive: Archive, frame: Frame, fronts: Tensor, warps: Tensor
    ) -> None:
        assert owner.task.composition is not None and archive.measured is not None
        self._composition: Composition = owner.task.composition
        self._frame = frame
        derived = self._composition.derived
        self._derived = torch.as_tensor(derived, device=archive.X.device)
        self._needed = torch.as_tensor(self._composition.inputs[derived].any(0), device=archive.X.device)
        self._level, self._unit = mean_and_deviation(archive.measured)
        self._measured = (archive.measured - self._level) / self._unit
        self._typical = nonzero(archive.G.abs().mean(0))
        super().__init__(owner, surrogate, archive, frame, fronts, warps)

    def _targets(self, warps: Tensor) -> Tensor:
        """What need not be learnt is constant, and so takes none of the surrogate's attention."""
        usual = super()._targets(warps).masked_fill(self._derived, 0)
        return torch.cat([usual, self._measured[self._rows].masked_fill(~self._needed, 0)], dim=1)

    def _likeliest(self, X: Tensor, mean: Tensor) -> tuple[Tensor, Tensor]:
        usual = torch.cat(super()._likeliest(X, mean), dim=1)
        return self._split(torch.where(self._derived, self._composed(X, self._outputs(mean)), usual))

    def _prediction(self, X: Tensor, mean: Tensor, deviation: Tensor, exploration: Tensor) -> Prediction:
        usual = super()._prediction(X, mean, deviation, exploration)
        errors = self._outputs(deviation) * self._outputs(self._normals).unsqueeze(1)
        # The objectives count a share of the deviations, and the constraints all.
        outputs = self._outputs(mean) + torch.stack([exploration.unsqueeze(1) * errors, errors])
        Y, G = self._split(self._composed(X, outputs))
        derived_Y, derived_G = self._split(self._derived)
        G_mean = G[1].mean(0)
        G_deviation = ((G[1] - G_mean).square().mean(0) + 1e-12).sqrt()
        return Prediction(
            torch.where(derived_Y, Y[0].transpose(0, 1), usual.samples),
            torch.where(derived_G, G_mean, usual.constraints),
            torch.where(derived_G, G_deviation, usual.deviations),
        )

    def _outputs(self, T: Tensor) -> Tensor:
        return T[..., len(self._derived) :]

    def _composed(self, X: Tensor, outputs: Tensor) -> Tensor:
        """(..., k, M + C) at X (k, n_var) from standardised outputs (..., k, m), with a gradient in both."""
        points = X.detach().double()
        values = outputs.detach().double()
        composed = here = self._formulas(points, values)
        if X.requires_grad:
            steps = torch.where(points > 0.5, -STEP, STEP)
            for index, axis in enumerate(torch.eye(X.shape[1], dtype=torch.float64, device=X.device)):
                slope = (self._formulas(points + steps * axis, values) - here) / steps[:, index, None]
                composed = composed + slope * (X - X.detach())[:, index, None]
            for index, axis in enumerate(torch.eye(values.shape[-1], dtype=torch.float64, device=X.device)):
                slope = (self._formulas(points, values + STEP * axis) - here) / STEP
                composed = composed + slope * (outputs - outputs.detach())[..., index, None]
        return composed.to(X.dtype)

    def _formulas(self, X: Tensor, outputs: Tensor) -> Tensor:
        F, G = self._split(self._composition(X, self._level[0] + self._unit[0] * outputs))
        scaled = torch.cat([self._frame(F), G / self._typical], dim=-1)
        return scaled.where(scaled.isfinite(), UNDEFINED)
