"""Variables that are held for one ask: `fixed` at given values, or the `same` in the whole batch, as on a plate."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.domains.domain import Domain, Listed
from torchsaea.problems.domains.from_rules import domain_of
from torchsaea.problems.problem import Problem
from torchsaea.problems.requirements import Active
from torchsaea.problems.variables.kinds import plain_value
from torchsaea.problems.variables.space import Space

# That sample has so many more batches than there are shared variables: a peak takes three values to find.
OPENING = 2


class Holding:
    """A shared variable is free in the batch's first design, whose value then holds for the others.

    A whole batch tries just one value of it, so it has an initial sample of its own, which is counted in batches.
    """

    def __init__(self, problem: Problem, fixed: Mapping[str, Any], same: Collection[str], size: int) -> None:
        self._problem = problem
        self._size = size
        self._words = ", ".join(f"{name} = {plain_value(value)!r}" for name, value in fixed.items())
        # The values by the places of their variables.
        self.fixed = {problem.space.places[name]: _number(problem, name, value) for name, value in fixed.items()}
        self._shared: dict[int, float] = {}
        self.undecided = {problem.space.places[name] for name in same} - self.fixed.keys()

    def matches(self, x: np.ndarray) -> bool:
        """Whether a design that is waiting to be issued may be in the batch."""
        active = self._problem.space.active(x[None])[0]
        if not all(active[place] and x[place] == value for place, value in self.fixed.items()):
            return False
        return all(x[place] == value or not active[place] for place, value in self._shared.items())

    def take(self, x: np.ndarray) -> None:
        """Note a design of the batch."""
        self._decide(x)
        self._size -= 1

    def open(self, domain: Domain, rng: np.random.Generator, tried: np.ndarray) -> bool:
        """Decide on shared values far from those of the designs `tried` (n, n_var), if they have had too few."""
        space = domain.space
        columns = np.isin(space.owners, list(self.undecided))
        known = np.unique(space.encode(tried[space.reaches(tried)])[:, columns], axis=0)
        if not columns.any() or len(known) >= OPENING + len(self.undecided):
            return False
        pool = domain.pool(rng)
        points = space.encode(pool)[:, columns]
        gaps = np.full(len(pool), np.inf)
        for point in known:
            gaps = np.minimum(gaps, np.linalg.norm(points - point, axis=1))
        if not gaps.any():
            return False
        # A bound counts as a mirror, which keeps the values off it: 1/2 of the range comes first, then 1/6 and 5/6.
        on_axes = points[:, np.flatnonzero(columns) < len(space.axes)]
        self._decide(pool[np.minimum(gaps, 2 * np.minimum(on_axes, 1 - on_axes).min(1, initial=1) + 1e-9).argmax()])
        return True

    def domain(self, space: Space, rng: np.random.Generator, used: list[np.ndarray]) -> Domain:
        """What is left of the problem's domain. A fixed variable must also be active."""
        rules = self._problem.allowed
        conditions = [Active(space, place) for place in self.fixed if place in space.conditional]
        try:
            domain = domain_of(rules.over(space.holding(self.fixed | self._shared), [*rules.all, *conditions]), rng)
        except InputError as error:
            raise InputError(f"With {self._words or 'the shared values'}: {error}") from None
        return self._roomy(domain, used) if self.undecided and isinstance(domain, Listed) else domain

    def _decide(self, x: np.ndarray) -> None:
        """The shared variables that are active in a design get its values."""
        active = self._problem.space.active(x[None])[0]
        self._shared |= {place: x[place] for place in self.undecided if active[place]}
        self.undecided -= self._shared.keys()

    def _roomy(self, domain: Listed, used: list[np.ndarray]) -> Listed:
        """The candidates whose shared values have enough unused ones to fill the batch, or else the most."""
        keys = {x.tobytes() for x in used}
        groups = np.unique(domain.X[:, sorted(self.undecided)], axis=0, return_inverse=True)[1].ravel()
        sizes = np.bincount(groups, [x.tobytes() not in keys for x in domain.X])[groups]
        return Listed(domain.space, domain.X[sizes >= min(self._size, sizes.max())])


def holding_of(problem: Problem, fixed: Any, same: Any, size: int) -> Holding | None:
    """From the arguments of `ask`, checked. None if they hold nothing."""
    if fixed is None and same is None:
        return None
    fixed = {} if fixed is None else fixed
    same = [] if same is None else same
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must be a dict, such as {{'humidity': 75}}, not {fixed!r:.200}.")
    same = [same] if isinstance(same, str) else same
    if not isinstance(same, Collection) or isinstance(same, Mapping):
        raise InputError(f"same must be a list of variables, such as ['temperature'], not {same!r:.200}.")
    for name in [*fixed, *same]:
        if not isinstance(name, str) or name not in problem.variables:
            raise unknown("variable", name, problem.variables)
    return Holding(problem, fixed, same, size) if len(fixed) or len(same) else None


def _number(problem: Problem, name: str, value: Any) -> float:
    try:
        return problem.variables[name].number(plain_value(value))
    except InputError as error:
        raise InputError(f"The fixed value of {name}: {error}.") from None
