"""The rules of a problem as a search sees them: a quick, differentiable map from the cube into what they allow.

The map need not be exact, since the study puts each proposal exactly within the rules afterwards. It has three steps:

1. For a rule such as count(a, b, c) <= 2, the coordinates that are nearest to 0 are set to 0.
2. The linear rules are met by projection, which leaves those zeros alone.
3. The other, curved, rules are met by pulling the point towards a design that meets them.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.projection import Projection, tensor_like
from torchsaea.problems.domains.domain import Box, Domain, Listed

if TYPE_CHECKING:
    from torchsaea.problems.domains.region import Region
    from torchsaea.problems.domains.sparse import Count

# The step of the finite differences across a curved rule, in the unit cube. A larger one misses the rule's curvature,
# and a smaller one is lost in rounding errors.
DIFFERENCE_STEP = 1e-5


def confinement_of(domain: Domain, device: torch.device, dtype: torch.dtype) -> "Confinement | None":
    """The map into the domain's rules. None for a box, and for a list of candidates, whose rows are checked already."""
    if isinstance(domain, Box | Listed):
        return None
    # This imports SciPy's optimisers, which a problem with no rules should not wait for.
    from torchsaea.problems.domains.sparse import Sparse

    if isinstance(domain, Sparse):
        return Confinement(domain.relaxed, device, dtype, domain.counts)
    return Confinement(cast("Region", domain), device, dtype)


class Confinement:
    """Moves points of the cube into a region, and into its ceilings on `counts` of variables that are not 0."""

    def __init__(
        self, region: "Region", device: torch.device, dtype: torch.dtype, counts: "Sequence[Count]" = ()
    ) -> None:
        self._region = region
        self._like = torch.empty(0, device=device, dtype=dtype)
        self._projection = None if region.polytope is None else Projection(region, self._like)
        self._zero = tensor_like(self._point_of_zeros(counts), self._like)
        # For each ceiling that can bind: the coordinates of its variables, and how many of them must be 0.
        self._ceilings: list[tuple[Tensor, int]] = []
        for count in counts:
            is_counted = np.isin(region.space.axes.variables, list(count.zeros))
            columns = torch.as_tensor(np.flatnonzero(is_counted), device=device)
            if len(columns) > count.most:
                self._ceilings.append((columns, len(columns) - count.most))

    def __call__(self, X: Tensor) -> Tensor:
        """Points (..., n_var) moved to, or very near to, the nearest that the rules allow."""
        points = X.reshape(-1, X.shape[-1])
        is_zeroed = None
        if self._ceilings:
            is_zeroed = self._coordinates_to_zero(points.detach())
            points = torch.where(is_zeroed, self._zero, points)
        if self._projection is not None:
            points = self._projection(points, is_zeroed)
        if self._region.rules.curved:
            points = self._pull_into_curved_rules(points)
        return points.view(X.shape)

    def spread(self, rng: np.random.Generator, X: Tensor) -> Tensor:
        """An initial sample (n, n_var) over what the rules allow, in place of the sample X over the cube."""
        U = X.numpy(force=True).astype(np.float64)
        return tensor_like(self._region.spread(rng, U), self._like)

    def linear_rules(self) -> tuple[Tensor, Tensor, Tensor]:
        """The linear rules in the cube's coordinates, as A (k, n_var), b (k,) and a mask (k,) of the equalities.

        Each is A x <= b, or A x = b. A rule that has a variable on a log scale is not linear here, and is left out.
        """
        if self._projection is None:
            A = np.zeros((0, self._region.space.n_dim))
            b = np.zeros(0)
            is_equality = np.zeros(0, dtype=bool)
        else:
            A, b, is_equality = self._projection.rules_in_the_cube()
        mask = torch.as_tensor(is_equality, device=self._like.device)
        return tensor_like(A, self._like), tensor_like(b, self._like), mask

    def _point_of_zeros(self, counts: "Sequence[Count]") -> np.ndarray:
        """A point (n_var,) of the cube at which every counted variable is 0. Its other coordinates are not used."""
        space = self._region.space
        design = space.bounds[:, 0].copy()
        for count in counts:
            for variable, zero in count.zeros.items():
                design[variable] = zero
        point = np.zeros(space.n_dim)
        point[: len(space.axes)] = space.axes.encode(design[None, space.axes.variables])[0]
        return point

    def _coordinates_to_zero(self, points: Tensor) -> Tensor:
        """A mask (k, n_var) of the coordinates that the ceilings set to 0, which are those that are nearest to it."""
        sizes = (points - self._zero).abs()
        is_zeroed = torch.zeros_like(points, dtype=torch.bool)
        for columns, zeros_needed in self._ceilings:
            # What an earlier ceiling has set to 0 is chosen first, since that costs nothing more.
            own_sizes = sizes.masked_fill(is_zeroed, -1)[:, columns]
            smallest = own_sizes.topk(zeros_needed, largest=False).indices
            is_zeroed = is_zeroed.scatter(1, columns[smallest], True)
        return is_zeroed

    def _pull_into_curved_rules(self, points: Tensor) -> Tensor:
        """`points` (k, n_var), with those that break a curved rule moved to its edge. This is done on the CPU."""
        space = self._region.space
        U = points.numpy(force=True).astype(np.float64)
        designs = space.decode(U)
        pulled_designs = self._region.pull(designs)
        is_moved = (pulled_designs != designs).any(1)
        pulled_U = space.encode(pulled_designs)
        # The move is added as a constant, so that the result keeps its gradient in `points`.
        result = points + tensor_like((pulled_U - U) * is_moved[:, None], self._like)
        if not points.requires_grad or not is_moved.any():
            return result

        normals = np.zeros_like(U)
        normals[is_moved] = self._normals(pulled_U[is_moved])
        normal = tensor_like(normals, self._like)
        # `change` is 0 in value. Subtracting its part across the edge leaves only the gradient along the edge.
        change = points - points.detach()
        return result - normal * (normal * change).sum(1, keepdim=True)

    def _normals(self, U: np.ndarray) -> np.ndarray:
        """At each of U (k, d), the unit vector (k, d) across the curved rule that is nearest to being broken."""
        rules = self._region.rules
        space = self._region.space
        k, d = U.shape
        # Each step goes towards the middle, so that it stays in the cube.
        steps = np.where(U > 0.5, -DIFFERENCE_STEP, DIFFERENCE_STEP)
        stepped = (U[:, None] + steps[:, None] * np.eye(d)).reshape(-1, d)
        excess_stepped = rules.curved_excess(space.decode(stepped)).reshape(k, d, -1)  # (k, d, rules)
        excess_here = rules.curved_excess(space.decode(U))[:, None]  # (k, 1, rules)

        # A rule may be undefined at a point, and then has no slope.
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((excess_stepped - excess_here) / steps[..., None], posinf=0, neginf=0)
            lengths = np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)
            signed_distances = np.nan_to_num(excess_here / lengths, nan=-np.inf)
        nearest_rule = signed_distances.argmax(2, keepdims=True)
        return np.take_along_axis(slopes / lengths, nearest_rule, 2)[..., 0]
