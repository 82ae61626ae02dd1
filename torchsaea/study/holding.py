"""Variables that are held at one value for all the designs of one `ask`.

A *fixed* variable has a value that the user gave with `fixed`. A *shared* variable was named in `same`: the search
chooses its value, which then holds for the whole batch, as one temperature holds for all the wells of a plate.
"""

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

# With s shared variables, the first s + EXTRA_INITIAL_BATCHES batches get shared values that lie far apart. One
# variable thus gets three values, the fewest that can show a peak. More would spend whole batches with no model's help.
EXTRA_INITIAL_BATCHES = 2


class Holding:
    """The fixed and shared values of one batch of `size` designs. A variable's *place* is its index in a design.

    A shared variable is free in the batch's first design, whose value then holds for the others. A whole batch thus
    tries only one value of it, so the first few batches spread those values out: see `explore_shared_values`.

    Attributes:
        fixed: The value of each fixed variable, by its place.
        undecided: The places of the shared variables that have no value yet.
    """

    def __init__(self, problem: Problem, fixed: Mapping[str, Any], same: Collection[str], size: int) -> None:
        self._problem = problem
        self._designs_left = size
        self._fixed_as_text = ", ".join(f"{name} = {plain_value(value)!r}" for name, value in fixed.items())
        self.fixed = {problem.space.places[name]: _number(problem, name, value) for name, value in fixed.items()}
        self._shared: dict[int, float] = {}
        self.undecided = {problem.space.places[name] for name in same} - self.fixed.keys()

    def matches(self, x: np.ndarray) -> bool:
        """Whether an existing design x (n_var,), such as one to retry, has the values that this batch holds.

        A fixed variable must be active in it. A shared variable may be inactive, and its value then does not matter.
        """
        active = self._problem.space.active(x[None])[0]
        if not all(active[place] and x[place] == value for place, value in self.fixed.items()):
            return False
        return all(x[place] == value or not active[place] for place, value in self._shared.items())

    def take(self, x: np.ndarray) -> None:
        """Count the design x (n_var,) as part of the batch, and let it decide the shared values that are undecided."""
        self._decide(x)
        self._designs_left -= 1

    def explore_shared_values(self, domain: Domain, rng: np.random.Generator, tried: np.ndarray) -> bool:
        """If the designs `tried` (n, n_var) have had too few shared values, choose new ones that lie far from those.

        Returns whether it chose any. If it did not, the batch's first design will decide them.
        """
        space = domain.space
        is_shared_column = np.isin(space.owners, list(self.undecided))
        tried_points = space.encode(tried[space.reaches(tried)])
        tried_values = np.unique(tried_points[:, is_shared_column], axis=0)
        if not is_shared_column.any() or len(tried_values) >= EXTRA_INITIAL_BATCHES + len(self.undecided):
            return False

        candidates = domain.pool(rng)
        values = space.encode(candidates)[:, is_shared_column]
        distance_to_tried = np.full(len(candidates), np.inf)
        for tried_value in tried_values:
            distance_to_tried = np.minimum(distance_to_tried, np.linalg.norm(values - tried_value, axis=1))
        if not distance_to_tried.any():
            return False

        # The farthest value would usually lie on a bound. So a candidate must also keep away from its own mirror image
        # in the nearest bound. That gives 1/2 of the range first, and then 1/6 and 5/6. An unordered choice has no
        # bounds, and its columns come after the axes.
        is_axis = np.flatnonzero(is_shared_column) < len(space.axes)
        on_axes = values[:, is_axis]
        distance_to_bound = np.minimum(on_axes, 1 - on_axes).min(1, initial=1)
        # The tiny term lets an untried value on a bound win against one that has been tried.
        distance_to_image = 2 * distance_to_bound + 1e-9
        farthest = np.minimum(distance_to_tried, distance_to_image).argmax()
        self._decide(candidates[farthest])
        return True

    def domain(self, space: Space, rng: np.random.Generator, used: list[np.ndarray]) -> Domain:
        """The part of the problem's domain in which the held variables have their values, and the fixed are active.

        `used` lists the designs that may not be proposed again. It matters only if the domain is a list of candidates.
        """
        rules = self._problem.allowed
        conditions = [Active(space, place) for place in self.fixed if place in space.conditional]
        try:
            held_space = space.holding(self.fixed | self._shared)
            domain = domain_of(rules.over(held_space, [*rules.all, *conditions]), rng)
        except InputError as error:
            raise InputError(f"With {self._fixed_as_text or 'the shared values'}: {error}") from None
        if self.undecided and isinstance(domain, Listed):
            return self._able_to_fill_the_batch(domain, used)
        return domain

    def _decide(self, x: np.ndarray) -> None:
        """Give each undecided variable its value in the design x (n_var,), unless it is inactive there."""
        active = self._problem.space.active(x[None])[0]
        self._shared |= {place: x[place] for place in self.undecided if active[place]}
        self.undecided -= self._shared.keys()

    def _able_to_fill_the_batch(self, domain: Listed, used: list[np.ndarray]) -> Listed:
        """The candidates that may decide the shared values, since enough unused candidates have the same ones.

        Candidates with equal values of the undecided variables form a group. If no group has enough unused members to
        fill the batch, the groups with the most are kept.
        """
        used_keys = {x.tobytes() for x in used}
        _, groups = np.unique(domain.X[:, sorted(self.undecided)], axis=0, return_inverse=True)
        groups = groups.ravel()
        is_unused = [x.tobytes() not in used_keys for x in domain.X]
        unused_in_own_group = np.bincount(groups, is_unused)[groups]
        needed = min(self._designs_left, unused_in_own_group.max())
        return Listed(domain.space, domain.X[unused_in_own_group >= needed])


def holding_of(problem: Problem, fixed: Any, same: Any, size: int) -> Holding | None:
    """Check the arguments `fixed` and `same` of an `ask` for `size` designs. None if they name no variable."""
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
    """The number that stands for a variable's fixed `value` in a design. For a choice it is the option's index."""
    try:
        return problem.variables[name].number(plain_value(value))
    except InputError as error:
        raise InputError(f"The fixed value of {name}: {error}.") from None
