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

# An infeasible row is ranked as if each objective were at least this many times its range above its best value. It must
# exceed 1 to be behind every feasible row. A much larger one would hide the differences between feasible rows.
INFEASIBLE_FROM = 1.1


@dataclass(frozen=True)
class Task:
    """What an algorithm must do: minimise M objectives over the unit cube of D coordinates.

    The study makes it, and an algorithm finds it as `self.task`.

    Attributes:
        n_var: D. A variable may take several coordinates, as an unordered choice does.
        n_obj: M.
        n_constr: The number of constraints and limits on the outputs.
        budget: The most evaluations, or None if that is not known.
        seed: The run's seed.
        device: Where the algorithm's tensors are.
        dtype: Their precision.
        bins: For each discrete coordinate, the number of its values.
        one_hot: The coordinates of each unordered choice that has one coordinate for each option.
        region: The projection onto the problem's rules, or None if it has none. `confine` applies it.
        signs: For each objective, -1 if the user maximises it, and otherwise 1.
        reference: For each objective, the worst minimised value that the user's limits allow.
        domain: The designs that may be proposed. An algorithm should use it through `snap`, `sample` and `choices`.
        composition: How the objectives and constraints follow from `Archive.measured`, if any of them is derived.
        noisy: Whether the user has said that measuring a design again gives other values.
    """

    n_var: int
    n_obj: int
    n_constr: int = 0
    budget: int | None = None
    seed: int = 0
    device: torch.device = field(default=torch.device("cpu"))
    dtype: torch.dtype = torch.float64
    bins: dict[int, int] = field(default_factory=dict)
    one_hot: tuple[slice, ...] = ()
    region: Confinement | None = None
    signs: tuple[float, ...] = ()
    reference: tuple[float, ...] = ()
    domain: Domain | None = None
    composition: Composition | None = None
    noisy: bool = False

    @property
    def space(self) -> Space | None:
        """The map between designs and the cube, or None if the task has no domain."""
        return None if self.domain is None else self.domain.space

    def over(self, domain: Domain) -> "Task":
        """A copy of this task that allows only the designs of `domain`, whose cube must have `n_var` coordinates."""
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
        for columns, points in self._described_choices:
            X[:, columns] = points[rng.integers(len(points), count)]
        return X if self._box is None else torch.lerp(self._box[0], self._box[1], X)

    def first_sample(self, count: int) -> Tensor:
        """The initial sample (count, n_var): a Latin hypercube, adapted to the choices, conditions and rules."""
        return self._adapted(progressive_latin_hypercube(self.random(), count, self.n_var))

    def _adapted(self, X: Tensor) -> Tensor:
        """Points X (n, n_var) that are spread over the cube, made into an initial sample of the domain."""
        if self.domain is None:
            return X
        U = spread(self.domain.space, self.random(3, 2).numpy, X.numpy(force=True).astype(np.float64))
        return self._tensor(self.domain.spread(self.random(3, 1).numpy, U))

    def confine(self, X: Tensor) -> Tensor:
        """Points (..., n_var) moved into what the bounds and rules allow, with a gradient.

        If the whole cube is allowed, this returns X itself.
        """
        if self._box is not None:
            X = X.clamp(self._box[0], self._box[1])
        return X if self.region is None else self.region(X)

    def snap(self, X: Tensor) -> Tensor:
        """Points (..., n_var) as they would be evaluated: within the bounds and rules, and rounded.

        A variable whose `when` does not hold is inactive, and gets the same coordinates in every point.
        """
        X = self._rounded(self.confine(X))
        if self.space is None or not self.space.conditional:
            return X
        # Conditions are judged on the CPU.
        designs = self.space.decode(X.reshape(-1, self.n_var).numpy(force=True).astype(np.float64))
        active = torch.from_numpy(self.space.active(designs)[:, self.space.owners]).to(self.device)
        return torch.where(active.view(X.shape), X, self._tensor(self.space.rest))

    def _rounded(self, X: Tensor) -> Tensor:
        """Points (..., n_var) with each discrete coordinate at the centre of its bin, and each choice at an option."""
        if not self.bins and not self.one_hot and not self._described_choices:
            return X
        X = X.clone()
        columns, counts = self._bins_as_tensors
        bin_numbers = torch.minimum((X[..., columns] * counts).floor(), counts - 1)
        X[..., columns] = (bin_numbers + 0.5) / counts
        for group in self.one_hot:
            winners = X[..., group].argmax(-1, keepdim=True)
            X[..., group] = torch.zeros_like(X[..., group]).scatter(-1, winners, 1)
        for group, points in self._described_choices:
            X[..., group] = points[_nearest(points, X[..., group].detach())]
        return X

    @cached_property
    def choices(self) -> tuple[tuple[slice, Tensor], ...]:
        """For each unordered choice, its coordinates and its options' points (n_options, width)."""
        if self.space is None:
            return tuple((group, self._tensor(np.eye(group.stop - group.start))) for group in self.one_hot)
        return tuple((group, self._tensor(options.points)) for group, options in self.space.choices.values())

    @cached_property
    def _described_choices(self) -> list[tuple[slice, Tensor]]:
        """The choices whose coordinates are the properties of their options, such as a solvent's polarity."""
        return [(group, points) for group, points in self.choices if group not in self.one_hot]

    @cached_property
    def _box(self) -> Tensor | None:
        """(2, n_var): the corners of the part of the cube that may be proposed, or None if all of it may."""
        box = None if self.space is None else self.space.box
        return None if box is None else self._tensor(box)

    def _tensor(self, array: np.ndarray) -> Tensor:
        # These tensors are cached. One that was made in inference mode could not serve a later gradient search.
        with torch.inference_mode(False):
            return torch.tensor(array, dtype=self.dtype, device=self.device)

    @cached_property
    def _bins_as_tensors(self) -> tuple[Tensor, Tensor]:
        """The discrete coordinates, and the number of values of each."""
        with torch.inference_mode(False):
            columns = torch.tensor(list(self.bins), dtype=torch.long, device=self.device)
            return columns, torch.tensor(list(self.bins.values()), dtype=self.dtype, device=self.device)


def _nearest(points: Tensor, X: Tensor) -> Tensor:
    """(...): the row of points (k, d) that is nearest to each of X (..., d)."""
    # |x - p|² = |x|² + 2 (|p|² / 2 - x·p), and the first term is the same for every p.
    half_squares = points.square().sum(1) / 2
    rows_in_block = max(1, BLOCK // len(points))
    nearest = []
    for block in X.reshape(-1, X.shape[-1]).split(rows_in_block):
        distances = torch.addmm(half_squares, block, points.T, alpha=-1)
        nearest.append(distances.argmin(1))
    return torch.cat(nearest).view(X.shape[:-1])


@dataclass(frozen=True)
class Archive:
    """All that is known so far, as `observe` and `propose` are given it. All values are finite.

    The tensors must not be written to. New rows are appended. If an old row is measured again, amended or discarded,
    the algorithm is started afresh. Only a damped or predicted value, and `estimates`, may change without that.

    Attributes:
        X: (n, n_var): the points of the successful evaluations, in the order of their results.
        F: (n, n_obj): their objectives, minimised.
        G: (n, n_constr): their constraints, which are met at 0 and below.
        ids: Which proposal each row was, counted from 0. Earlier data has -1.
        failed: (k, n_var): the points whose evaluation failed.
        pending: (p, n_var): the points that have been proposed, and have no result yet.
        next_id: The id that the next proposed point will have.
        excluded: (n,), or None if no row is excluded. It is positive for a row that cannot be on the front, because it
            is outside today's bounds or rules, or because some of its values are a model's predictions.
        estimates: (n, n_obj + n_constr): for a noisy problem, what F and G are thought to be without the noise.
        candidates: (k, n_var): the only points that may be proposed now, if they are a list. Any other proposal is
            replaced by the nearest of them.
        measured: (n, n_outputs): the measured outputs, if the task has a `composition` and each output has a value.
    """

    X: Tensor
    F: Tensor
    G: Tensor
    ids: list[int]
    failed: Tensor
    pending: Tensor
    next_id: int
    excluded: Tensor | None = None
    estimates: Tensor | None = None
    candidates: Tensor | None = None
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
        """(n, n_obj): F, with each infeasible row put behind all the feasible and all the less violating rows.

        Rank designs by this, but fit models to F. For a noisy problem it uses the `estimates`.
        """
        F = self.F if self.estimates is None else self.estimates[:, : self.F.shape[1]]
        return self.penalise(F, self.violation) if self.G.shape[1] or self.excluded is not None else F

    def penalise(self, F: Tensor, violation: Tensor) -> Tensor:
        """F (..., n_obj), with each row of positive `violation` (...) made worse than all of the archive's F."""
        low, span = self._extent
        violation = violation.unsqueeze(-1)
        return torch.where(violation > 0, low + span * (INFEASIBLE_FROM + violation), F)

    @cached_property
    def _extent(self) -> tuple[Tensor, Tensor]:
        """The least value (n_obj,) and the range (n_obj,) of each objective."""
        low, span = extent(self.F)
        return low[0], span[0]
