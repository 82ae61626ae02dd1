"""What an algorithm is told: the task once, and the archive at every proposal."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.composition import Composition
from torchsaea.algorithms.confinement import Confinement, confinement_of
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import progressive_latin_hypercube
from torchsaea.operators.scaling import extent
from torchsaea.operators.violation import total_violation, typical_sizes
from torchsaea.problems.domains.domain import Domain
from torchsaea.problems.domains.initial_sample import spread
from torchsaea.problems.variables.encoding import BLOCK, OneHot
from torchsaea.problems.variables.space import Space


@dataclass(frozen=True)
class Task:
    """Minimise `n_obj` objectives over the unit cube of `n_var` coordinates. `budget` may be unknown."""

    n_var: int
    n_obj: int
    n_constr: int = 0
    budget: int | None = None
    seed: int = 0
    device: torch.device = field(default=torch.device("cpu"))
    dtype: torch.dtype = torch.float64
    # The number of values of each discrete coordinate, and the coordinates of each unordered choice.
    bins: dict[int, int] = field(default_factory=dict)
    one_hot: tuple[slice, ...] = ()
    # The problem's rules, if it has any.
    region: Confinement | None = None
    # Of each objective: -1 if the user maximises it, else 1; and the worst minimised value that the limits allow.
    signs: tuple[float, ...] = ()
    reference: tuple[float, ...] = ()
    # The designs behind the cube. An algorithm needs only what `snap`, `sample` and `choices` make of them.
    domain: Domain | None = None
    # How the objectives and constraints follow from `Archive.measured`, if any of them is derived.
    composition: Composition | None = None
    # Whether the user has said that measuring a design again gives other values.
    noisy: bool = False

    @property
    def space(self) -> Space | None:
        return None if self.domain is None else self.domain.space

    def over(self, domain: Domain) -> "Task":
        """This task, for a domain whose space has a cube of its size."""
        space = domain.space
        one_hot = tuple(columns for columns, options in space.choices.values() if isinstance(options, OneHot))
        region = confinement_of(domain, self.device, self.dtype)
        return replace(self, bins=space.axes.bins, one_hot=one_hot, region=region, domain=domain)

    def random(self, *key: int) -> Random:
        """The random stream that the seed and `key` fix."""
        return Random(self.seed, len(key), *key, device=self.device, dtype=self.dtype)

    def sample(self, rng: Random, count: int) -> Tensor:
        """Random points (count, n_var), at which every option is as likely as any other."""
        X = rng.uniform(count, self.n_var)
        for columns, points in self._described:
            X[:, columns] = points[rng.integers(len(points), count)]
        return X if self._box is None else torch.lerp(self._box[0], self._box[1], X)

    def first_sample(self, count: int) -> Tensor:
        """(count, n_var): a Latin hypercube, also spread over the options, the branches and what the rules allow."""
        X = progressive_latin_hypercube(self.random(), count, self.n_var)
        if self.domain is None:
            return X
        U = spread(self.domain.space, self.random(3, 2).numpy, X.numpy(force=True).astype(np.float64))
        return self._tensor(self.domain.spread(self.random(3, 1).numpy, U))

    def confine(self, X: Tensor) -> Tensor:
        """Points (..., n_var) moved into what the bounds and rules allow, with a gradient. Usually X itself."""
        if self._box is not None:
            X = X.clamp(self._box[0], self._box[1])
        return X if self.region is None else self.region(X)

    def snap(self, X: Tensor) -> Tensor:
        """Points (..., n_var) as they would be evaluated: within the rules, rounded, and inactive variables at rest."""
        X = self._rounded(self.confine(X))
        if self.space is None or not self.space.conditional:
            return X
        # Conditions are judged on the CPU.
        designs = self.space.decode(X.reshape(-1, self.n_var).numpy(force=True).astype(np.float64))
        active = torch.from_numpy(self.space.active(designs)[:, self.space.owners]).to(self.device)
        return torch.where(active.view(X.shape), X, self._tensor(self.space.rest))

    def _rounded(self, X: Tensor) -> Tensor:
        if not self.bins and not self.one_hot and not self._described:
            return X
        X, (columns, counts) = X.clone(), self._binned
        X[..., columns] = (torch.minimum((X[..., columns] * counts).floor(), counts - 1) + 0.5) / counts
        for group in self.one_hot:
            winners = X[..., group].argmax(-1, keepdim=True)
            X[..., group] = torch.zeros_like(X[..., group]).scatter(-1, winners, 1)
        for group, points in self._described:
            X[..., group] = points[_nearest(points, X[..., group].detach())]
        return X

    @cached_property
    def choices(self) -> tuple[tuple[slice, Tensor], ...]:
        """For each unordered choice, its coordinates and its options' points (n_options, width)."""
        if self.space is None:
            return tuple((group, self._tensor(np.eye(group.stop - group.start))) for group in self.one_hot)
        return tuple((group, self._tensor(options.points)) for group, options in self.space.choices.values())

    @cached_property
    def _described(self) -> list[tuple[slice, Tensor]]:
        """The choices that are seen by their properties."""
        return [(group, points) for group, points in self.choices if group not in self.one_hot]

    @cached_property
    def _box(self) -> Tensor | None:
        box = None if self.space is None else self.space.box
        return None if box is None else self._tensor(box)

    def _tensor(self, array: np.ndarray) -> Tensor:
        with torch.inference_mode(False):
            return torch.tensor(array, dtype=self.dtype, device=self.device)

    @cached_property
    def _binned(self) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False):
            columns = torch.tensor(list(self.bins), dtype=torch.long, device=self.device)
            return columns, torch.tensor(list(self.bins.values()), dtype=self.dtype, device=self.device)


def _nearest(points: Tensor, X: Tensor) -> Tensor:
    """(...): the row of points (k, d) that is nearest to each of X (..., d)."""
    halves = points.square().sum(1) / 2
    blocks = X.reshape(-1, X.shape[-1]).split(max(1, BLOCK // len(points)))
    return torch.cat([torch.addmm(halves, block, points.T, alpha=-1).argmin(1) for block in blocks]).view(X.shape[:-1])


@dataclass(frozen=True)
class Archive:
    """All that is known so far. Rows are only ever appended, and must not be written to. All values are finite."""

    X: Tensor  # (n, n_var): the successful evaluations, in the order of their results
    F: Tensor  # (n, n_obj), minimised
    G: Tensor  # (n, n_constr), satisfied at 0 and below
    ids: list[int]  # which proposal each row was, counted from 0; -1 for earlier data
    failed: Tensor  # (k, n_var)
    pending: Tensor  # (p, n_var): proposed, with no result yet
    next_id: int  # the id that the next proposed point will have
    # (n,): positive for a row that cannot be on the front. It is outside today's bounds or rules, perhaps
    # outside the cube, or some of its values were not measured and are a model's guesses.
    excluded: Tensor | None = None
    # (n, n_obj + n_constr): for a noisy problem, what F and G are thought to be without the noise.
    estimates: Tensor | None = None
    # (k, n_var): the only points that may be proposed now, if they are a list. Any other is replaced by the nearest.
    candidates: Tensor | None = None
    # (n, k): the outputs as they were measured, if the task has a `composition` and each has a value.
    measured: Tensor | None = None

    def __len__(self) -> int:
        return self.X.shape[0]

    @cached_property
    def violation(self) -> Tensor:
        """(n,): the sum of the violated constraints, each in units of its typical size. 0 if feasible."""
        G = self.G if self.estimates is None else self.estimates[:, self.F.shape[1] :]
        total = total_violation(G, typical_sizes(G))
        return total if self.excluded is None else total + self.excluded

    @cached_property
    def ranked(self) -> Tensor:
        """F for ranking by, not for learning: an infeasible row is behind all feasible and less violating ones."""
        F = self.F if self.estimates is None else self.estimates[:, : self.F.shape[1]]
        return self.penalise(F, self.violation) if self.G.shape[1] or self.excluded is not None else F

    def penalise(self, F: Tensor, violation: Tensor) -> Tensor:
        """F (..., n_obj), with rows of positive `violation` (...) put beyond the archive's worst values."""
        low, span = self._extent
        violation = violation.unsqueeze(-1)
        return torch.where(violation > 0, low + span * (1.1 + violation), F)

    @cached_property
    def _extent(self) -> tuple[Tensor, Tensor]:
        low, span = extent(self.F)
        return low[0], span[0]
