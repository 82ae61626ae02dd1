"""What an algorithm is told: the task once, and the archive at every proposal."""

from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torchsaea.algorithms.confinement import Confinement
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import extent, nonzero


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

    def random(self, *key: int) -> Random:
        """The random stream that the seed and `key` fix."""
        return Random(self.seed, len(key), *key, device=self.device, dtype=self.dtype)

    def confine(self, X: Tensor) -> Tensor:
        """Points (..., n_var) moved into what the rules allow, with a gradient. With no rules, X itself."""
        return X if self.region is None else self.region(X)

    def snap(self, X: Tensor) -> Tensor:
        """Points (..., n_var) as they would be evaluated: within the rules, their discrete coordinates rounded."""
        X = self.confine(X)
        if not self.bins and not self.one_hot:
            return X
        X, (columns, counts) = X.clone(), self._binned
        X[..., columns] = (torch.minimum((X[..., columns] * counts).floor(), counts - 1) + 0.5) / counts
        for group in self.one_hot:
            winners = X[..., group].argmax(-1, keepdim=True)
            X[..., group] = torch.zeros_like(X[..., group]).scatter(-1, winners, 1)
        return X

    @cached_property
    def _binned(self) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False):
            columns = torch.tensor(list(self.bins), dtype=torch.long, device=self.device)
            return columns, torch.tensor(list(self.bins.values()), dtype=self.dtype, device=self.device)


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
    # (n,): positive for a row that teaches but cannot be on the front. It is outside today's bounds or rules, perhaps
    # outside the cube, or some of its values were not measured and are a model's guesses.
    excluded: Tensor | None = None
    # (n, n_obj + n_constr): for a noisy problem, what F and G are thought to be without the noise.
    estimates: Tensor | None = None

    def __len__(self) -> int:
        return self.X.shape[0]

    @cached_property
    def violation(self) -> Tensor:
        """(n,): the sum of the violated constraints, each in units of its typical size. 0 if feasible."""
        G = self.G if self.estimates is None else self.estimates[:, self.F.shape[1] :]
        total = (G.clamp_min(0) / nonzero(G.abs().mean(0))).sum(1)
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
