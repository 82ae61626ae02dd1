"""An approximate projection of points of the cube onto a problem's linear rules, with a gradient.

The rules are linear in the user's units, and are held as a polytope in a unit box of their own.

    u      a coordinate of the algorithm's cube
    z      the same variable's coordinate in the polytope's box: z = gain u + shift.
           On a log scale, z = gain exp(origin + span u) + shift
    A, b   the rules A z <= b, of which some may be equalities
    e      the excess: A z - b, where a met inequality counts as 0

Each pass takes Polyak's step on ‖e‖² / 2: z ← z - Aᵀe ‖e‖² / ‖Aᵀe‖². It is exact if only one rule is broken.
"""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

if TYPE_CHECKING:
    from torchsaea.problems.domains.region import Region

# The number of passes is ENTRIES_PER_POINT divided by the size of A, within these limits. More passes end nearer to the
# rules, and make every step of a search slower. The study removes exactly whatever excess they leave.
MOST_PASSES = 12
FEWEST_PASSES = 2
ENTRIES_PER_POINT = 10_000


def tensor_like(array: np.ndarray, like: Tensor) -> Tensor:
    """`array` as a tensor with the device and dtype of `like`."""
    return torch.from_numpy(np.ascontiguousarray(array)).to(like)


class Projection:
    """Moves points towards the polytope of a `region`, in tensors with the device and dtype of `like`."""

    def __init__(self, region: "Region", like: Tensor) -> None:
        assert region.polytope is not None
        self._polytope = region.polytope
        self._n_var = region.space.n_dim
        axes = region.space.axes
        # The cube's coordinates of the variables that the rules mention.
        self._places = np.searchsorted(axes.variables, region.columns)
        self._columns = torch.as_tensor(self._places, device=like.device)

        low, high = region.box
        origin = axes.origin[self._places]
        span = axes.span[self._places]
        self._is_log = axes.logged[self._places]
        self._gain = np.where(self._is_log, 1, span) / (high - low)
        self._shift = (np.where(self._is_log, 0, origin) - low) / (high - low)
        self._map_tensors = [tensor_like(array, like) for array in (self._gain, self._shift, origin, span)]
        self._log_mask = torch.as_tensor(self._is_log, device=like.device) if self._is_log.any() else None
        is_identity = (self._gain == 1).all() and not self._shift.any() and self._log_mask is None
        self._box_is_the_cube = is_identity and len(low) == self._n_var

        # The polytope's further rows are the walls of its box, which clamping takes care of.
        count = self._polytope.size
        self._A = tensor_like(self._polytope.rows[:count], like)
        self._minus_b = tensor_like(-self._polytope.ends[:count], like)
        self._least_excess = tensor_like(np.where(self._polytope.equal[:count], -np.inf, 0), like)
        self._passes = int(np.clip(ENTRIES_PER_POINT // self._A.numel(), FEWEST_PASSES, MOST_PASSES))

    def __call__(self, points: Tensor, is_held: Tensor | None) -> Tensor:
        """`points` (k, n_var) moved onto the rules, or very near. The coordinates that `is_held` marks do not move."""
        if is_held is not None:
            is_held = is_held.index_select(1, self._columns)
        if self._box_is_the_cube:
            return self._project(points, is_held)
        Z = self._to_box(points.index_select(1, self._columns))
        U = self._to_cube(self._project(Z, is_held))
        return points.index_copy(1, self._columns, U)

    def rules_in_the_cube(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A (k, n_var), b (k,) and the mask (k,) of equalities, for the rules with no variable on a log scale."""
        polytope = self._polytope
        has_log_variable = polytope.rows[: polytope.size, self._is_log].any(1)
        kept = np.flatnonzero(~has_log_variable)
        rows = polytope.rows[kept]
        A = np.zeros((len(kept), self._n_var))
        A[:, self._places] = rows * self._gain
        b = polytope.ends[kept] - rows @ self._shift
        return A, b, polytope.equal[kept]

    def _to_box(self, U: Tensor) -> Tensor:
        """From u to z, both (k, d)."""
        gain, shift, origin, span = self._map_tensors
        if self._log_mask is not None:
            # The other coordinates are masked before exp, or they could overflow and spoil the gradient.
            logarithms = torch.addcmul(origin, U, span).masked_fill(~self._log_mask, 0)
            U = torch.where(self._log_mask, logarithms.exp(), U)
        # On a log scale, a point of the cube can lie very far beyond the box.
        return torch.addcmul(shift, U, gain).clamp_max(2)

    def _to_cube(self, Z: Tensor) -> Tensor:
        """From z to u, both (k, d)."""
        gain, shift, origin, span = self._map_tensors
        U = (Z - shift) / gain
        if self._log_mask is not None:
            logarithms = U.clamp_min(torch.finfo(U.dtype).tiny).log()
            U = torch.where(self._log_mask, (logarithms - origin) / span, U)
        return U.clamp(0, 1)

    def _project(self, Z: Tensor, is_held: Tensor | None) -> Tensor:
        """Polyak's steps from Z (k, d), in the coordinates that are neither held nor blocked by a bound."""
        for index in range(self._passes):
            is_first_pass = index == 0
            excess = torch.addmm(self._minus_b, Z, self._A.T).clamp_min(self._least_excess)
            squared_excess = excess.square().sum(1, keepdim=True)
            # A point that meets an equality still needs one pass, to give it a gradient along that equality.
            needs_gradient = is_first_pass and Z.requires_grad
            if not needs_gradient and not (squared_excess > 1e-14).any():
                break

            direction = excess @ self._A
            if is_held is not None:
                direction = direction.masked_fill(is_held, 0)
            if not is_first_pass:
                can_move = (Z - 1e-6 * direction.sign()).clamp(0, 1) != Z
                direction = direction * can_move
            # The small terms make the length 1 at a point with no excess. The cap acts if hardly anything can move.
            length = (squared_excess + 1e-18) / (direction.square().sum(1, keepdim=True) + 1e-18)
            Z = torch.addcmul(Z, direction, length.detach().clamp_max(1e4), value=-1).clamp(0, 1)
        return Z
