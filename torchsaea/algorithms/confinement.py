"""The rules of a problem as a search sees them: a quick, differentiable map from the cube into what they allow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from torch import Tensor

from torchsaea.problems.domains.domain import Box, Domain, Listed

if TYPE_CHECKING:
    from torchsaea.problems.domains.region import Region
    from torchsaea.problems.domains.sparse import Count

# Passes are fewer where the rules' matrix is large. What they leave, the study mends exactly.
MOST_PASSES, FEWEST_PASSES, ENTRIES = 12, 2, 10_000


def confinement_of(domain: Domain, device: torch.device, dtype: torch.dtype) -> "Confinement | None":
    """None where there are no rules to follow: a list of candidates has been checked row by row."""
    if isinstance(domain, Box | Listed):
        return None
    from torchsaea.problems.domains.sparse import Sparse

    if isinstance(domain, Sparse):
        return Confinement(domain.relaxed, device, dtype, domain.counts)
    return Confinement(cast("Region", domain), device, dtype)


class Confinement:
    def __init__(
        self, region: "Region", device: torch.device, dtype: torch.dtype, counts: "Sequence[Count]" = ()
    ) -> None:
        self._region, self._like = region, torch.empty(0, device=device, dtype=dtype)
        self._set_counts(counts)
        if (polytope := region.polytope) is None:
            return
        space, size = region.space, polytope.size
        axes = space.axes
        self._places = np.searchsorted(axes.variables, region.columns)
        self._columns = torch.as_tensor(self._places, device=device)
        low, high = region.box
        origin = axes.origin[self._places]
        span = axes.span[self._places]
        logged = axes.logged[self._places]
        # The polytope's z is gain u + shift, with exp(u span + origin) in place of u on a log scale.
        self._gain = np.where(logged, 1, span) / (high - low)
        self._shift = (np.where(logged, 0, origin) - low) / (high - low)
        self._maps = tuple(map(self._tensor, (self._gain, self._shift, origin, span)))
        self._logged = torch.as_tensor(logged, device=device) if logged.any() else None
        self._is_cube = (
            len(low) == space.n_dim and (self._gain == 1).all() and not self._shift.any() and not logged.any()
        )
        self._rows, self._ends = self._tensor(polytope.rows[:size]), self._tensor(-polytope.ends[:size])
        self._least = self._tensor(np.where(polytope.equal[:size], -np.inf, 0))
        self._passes = int(np.clip(ENTRIES // self._rows.numel(), FEWEST_PASSES, MOST_PASSES))

    def __call__(self, X: Tensor) -> Tensor:
        """Points (..., n_var) moved to, or very near to, the nearest that the rules allow."""
        points = X.reshape(-1, X.shape[-1])
        dropped = self._dropped(points.detach()) if self._counts else None
        if dropped is not None:
            points = torch.where(dropped, self._zero, points)
        if self._region.polytope is not None:
            free = None if dropped is None else ~dropped.index_select(1, self._columns)
            points = self._project(points, free) if self._is_cube else self._through_the_polytope(points, free)
        if self._region.rules.curved:
            points = self._pull(points)
        return points.view(X.shape)

    def spread(self, rng: np.random.Generator, X: Tensor) -> Tensor:
        """An initial sample (n, n_var) over what the rules allow, in place of one over the cube."""
        return self._tensor(self._region.spread(rng, X.numpy(force=True).astype(np.float64)))

    def linear_rules(self) -> tuple[Tensor, Tensor, Tensor]:
        """A (k, n_var), b (k,) and a mask (k,): A x <= b, or = where masked. Those on a log scale are left out."""
        polytope, space = self._region.polytope, self._region.space
        A, b, equal = np.zeros((0, space.n_dim)), np.zeros(0), np.zeros(0, bool)
        if polytope is not None:
            kept = np.flatnonzero(~polytope.rows[: polytope.size, space.axes.logged[self._places]].any(1))
            A, rows, equal = np.zeros((len(kept), space.n_dim)), polytope.rows[kept], polytope.equal[kept]
            A[:, self._places], b = rows * self._gain, polytope.ends[kept] - rows @ self._shift
        return self._tensor(A), self._tensor(b), torch.as_tensor(equal, device=self._like.device)

    def _set_counts(self, counts: "Sequence[Count]") -> None:
        """For each ceiling on a count, the axes of its variables and how many must be 0; and the point of 0."""
        space = self._region.space
        zero = space.bounds[:, 0].copy()
        self._counts = []
        for count in counts:
            zero[list(count.zeros)] = list(count.zeros.values())
            columns = np.flatnonzero(np.isin(space.axes.variables, list(count.zeros)))
            if len(columns) > count.most:
                self._counts.append((torch.as_tensor(columns, device=self._like.device), len(columns) - count.most))
        point = np.zeros(space.n_dim)
        point[: len(space.axes)] = space.axes.encode(zero[None, space.axes.variables])[0]
        self._zero = self._tensor(point)

    def _dropped(self, points: Tensor) -> Tensor:
        """(k, n_var): the coordinates that the counts put at 0, which are those that are nearest to it."""
        sizes = (points - self._zero).abs()
        dropped = torch.zeros_like(points, dtype=torch.bool)
        for columns, excess in self._counts:
            smallest = sizes.masked_fill(dropped, -1)[:, columns].topk(excess, largest=False).indices
            dropped = dropped.scatter(1, columns[smallest], True)
        return dropped

    def _through_the_polytope(self, points: Tensor, free: Tensor | None) -> Tensor:
        (gain, shift, origin, span), U = self._maps, points.index_select(1, self._columns)
        if self._logged is not None:
            U = torch.where(self._logged, torch.addcmul(origin, U, span).masked_fill(~self._logged, 0).exp(), U)
        U = (self._project(torch.addcmul(shift, U, gain).clamp_max(2), free) - shift) / gain
        if self._logged is not None:
            U = torch.where(self._logged, (U.clamp_min(torch.finfo(U.dtype).tiny).log() - origin) / span, U)
        return points.index_copy(1, self._columns, U.clamp(0, 1))

    def _project(self, Z: Tensor, free: Tensor | None) -> Tensor:
        """Polyak's steps on the squared excess, in the `free` coordinates that no bound blocks."""
        for index in range(self._passes):
            excess = torch.addmm(self._ends, Z, self._rows.T).clamp_min(self._least)
            total = excess.square().sum(1, keepdim=True)
            if (index or not Z.requires_grad) and not (total > 1e-14).any():
                break
            direction = excess @ self._rows
            if free is not None:
                direction = direction.masked_fill(~free, 0)
            if index:
                direction = direction * ((Z - 1e-6 * direction.sign()).clamp(0, 1) != Z)
            length = (total + 1e-18) / (direction.square().sum(1, keepdim=True) + 1e-18)
            Z = torch.addcmul(Z, direction, length.detach().clamp_max(1e4), value=-1).clamp(0, 1)
        return Z

    def _pull(self, points: Tensor) -> Tensor:
        """The curved rules are judged on the CPU. A point that is moved to the edge has the gradient along it."""
        space = self._region.space
        U = points.numpy(force=True).astype(np.float64)
        X = space.decode(U)
        pulled = self._region.pull(X)
        moved = (pulled != X).any(1, keepdims=True)
        result = points + self._tensor((space.encode(pulled) - U) * moved)
        if not points.requires_grad or not moved.any():
            return result
        normals = np.zeros_like(U)
        normals[moved[:, 0]] = self._normals(space.encode(pulled[moved[:, 0]]))
        normal = self._tensor(normals)
        return result - normal * (normal * (points - points.detach())).sum(1, keepdim=True)

    def _normals(self, U: np.ndarray) -> np.ndarray:
        """Unit vectors (k, n_var) across the rule that is nearest to being broken, by finite differences."""
        rules, space, (k, d) = self._region.rules, self._region.space, U.shape
        steps = np.where(U > 0.5, -1e-5, 1e-5)
        beside = rules.curved_excess(space.decode((U[:, None] + steps[:, None] * np.eye(d)).reshape(-1, d)))
        here = rules.curved_excess(space.decode(U))[:, None]
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((beside.reshape(k, d, -1) - here) / steps[..., None], posinf=0, neginf=0)
            lengths = np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)
            binding = np.nan_to_num(here / lengths, nan=-np.inf).argmax(2, keepdims=True)
        return np.take_along_axis(slopes / lengths, binding, 2)[..., 0]

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self._like)
