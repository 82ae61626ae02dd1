"""What all test problems share: position and distance variables, and the moving of the optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem


@dataclass(frozen=True)
class Definition:
    """A test problem on the unit cube."""

    # Position variables (n, K), distance variables (n, D - K) and M, to objectives (n, M).
    objectives: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    # M and the number of distance variables, to reference points (r, M).
    front: Callable[[int, int], np.ndarray]
    # The best value of every distance variable. None: there is no such value, so it cannot be moved.
    optimum: float | None = 0.5
    bounds: Callable[[int], ArrayLike] = lambda n_var: [(0, 1)] * n_var
    # Raises an InputError for an M, D and K that the problem does not have.
    check: Callable[[int, int, int], None] = lambda n_obj, n_var, n_position: None
    # Whether the user may choose the number of position variables, K.
    free_positions: bool = False
    # Objectives (n, M), to constraints (n, C) that hold where they are at most 0.
    constraints: Callable[[np.ndarray], np.ndarray] | None = None
    # The only M that the problem has. None: it takes any.
    fixed_n_obj: int | None = None
    fewest_distance_variables: int = 1
    default_distance_variables: int = 10

    def n_constr(self, n_obj: int) -> int:
        """The number of constraints, C."""
        if self.constraints is None:
            return 0
        return self.constraints(np.ones((1, n_obj))).shape[1]


class Benchmark(Problem):
    """A vectorised test problem with a known front. A design's values do not depend on the others beside it."""

    def __init__(
        self,
        name: str,
        definition: Definition,
        n_obj: int,
        n_var: int,
        n_position: int,
        shift: int | None,
        rotate: int | None,
    ) -> None:
        options = {"n_position": n_position if n_position != n_obj - 1 else None, "shift": shift, "rotate": rotate}
        label = ",".join(f"{key}={value}" for key, value in options.items() if value is not None)
        full_name = f"{name}:{label}" if label else name
        super().__init__(None, definition.bounds(n_var), n_obj, definition.n_constr(n_obj), name=full_name)
        self._definition = definition
        self._n_position = n_position
        self._low = self.bounds[:, 0]
        self._span = np.ptp(self.bounds, axis=1)
        self._optimum = self._rotation = None
        if shift is None and rotate is None:
            return
        if definition.optimum is None:
            raise InputError(
                f"{name} takes neither shift nor rotate: its distance variables have no single best value, "
                "so moving them would change its front. DTLZ1-7, MaF1-7, MaF10-11 and WFG1-7 take both."
            )
        n_distance = n_var - n_position
        self._optimum = np.full(n_distance, definition.optimum)
        if shift is not None:
            self._optimum = shifted_optimum(shift, n_distance)
        if rotate is not None:
            rng = np.random.default_rng([1, limits.whole_number("rotate", rotate, 0)])
            Q, R = np.linalg.qr(rng.standard_normal((n_distance, n_distance)))
            self._rotation = Q * np.sign(R.diagonal())

    def evaluate(self, X: ArrayLike) -> np.ndarray:
        """Designs (n, n_var) to their objectives and then their constraints, (n, n_obj + n_constr)."""
        return self._outputs(self._matrix(X))

    def call(self, x: np.ndarray, trial_id: int | None = None) -> Any:
        return self._outputs(x[None])[0]

    def pareto_front(self) -> np.ndarray:
        """Reference points (r, n_obj) on the true front. With constraints, it is that of the feasible designs."""
        return _front(self._definition, self.n_obj, self.n_var - self._n_position).copy()

    def _outputs(self, X: np.ndarray) -> np.ndarray:
        F = self._objectives(X)
        if self._definition.constraints is None:
            return F
        return np.hstack([F, self._definition.constraints(F)])

    def _objectives(self, X: np.ndarray) -> np.ndarray:
        U = (X - self._low) / self._span
        position, distance = U[:, : self._n_position], U[:, self._n_position :]
        if self._optimum is not None:
            offset = distance - self._optimum
            if self._rotation is not None:
                # Row by row, since one large product would round differently.
                offset = (offset[:, None] @ self._rotation)[:, 0]
            distance = self._definition.optimum + offset
            if self._definition.optimum != 0.5:
                # These problems are defined on [0, 1] alone, so fold the rest back in.
                distance = np.abs(distance - 2 * np.round(distance / 2))
        return self._definition.objectives(position, distance, self.n_obj)


def shifted_optimum(shift: int, n_distance: int) -> np.ndarray:
    """The best values (n_distance,) that the seed `shift` gives: random places in the middle 70% of the unit range."""
    rng = np.random.default_rng([0, limits.whole_number("shift", shift, 0)])
    return rng.uniform(0.15, 0.85, n_distance)


@lru_cache(maxsize=32)
def _front(definition: Definition, n_obj: int, n_distance: int) -> np.ndarray:
    return definition.front(n_obj, n_distance)
