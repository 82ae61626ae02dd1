"""One design on its way to being evaluated."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchsaea.problems.variables.space import Space

# The id of earlier data, which answers no trial.
EARLIER = -1
# Of the reason why it failed.
MESSAGE_LENGTH = 4000


@dataclass(eq=False)
class Trial:
    """A design to evaluate: `x` as a vector in the user's units, and `params` by name."""

    id: int
    # For this package to read. Users get copies, which they may change.
    _x: np.ndarray = field(repr=False)
    _space: Space = field(repr=False)
    # How often it has failed and been issued again.
    retries: int = 0

    @property
    def x(self) -> np.ndarray:
        return self._x.copy()

    @property
    def params(self) -> dict[str, Any]:
        return self._space.params(self._x)
