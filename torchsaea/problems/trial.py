"""One design on its way to being evaluated."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchsaea.problems.variables.space import Space

# The id of a row of earlier data, which answers no trial.
EARLIER = -1
# The most characters that are kept of the reason why a trial failed. A longer limit would swell the journal, and a
# shorter one would cut off more of a simulator's error message.
MESSAGE_LENGTH = 4000


@dataclass(eq=False)
class Trial:
    """A design to evaluate. `Study.ask` makes it, and `Study.tell` takes it back with its result.

    Attributes:
        id: Its number in the run, counted from 0. `Study.tell` takes the id in place of the trial too.
        retries: How often it has failed and been issued again.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(None, variables={"ribs": ts.Integer(2, 8)}, objectives=["mass"])
        >>> study = ts.Study(problem, "random")
        >>> study.enqueue([{"ribs": 3}])
        1
        >>> (trial,) = study.ask()
        >>> trial.id, trial.params
        (0, {'ribs': 3})
        >>> study.tell(trial, {"mass": 12.5})
    """

    id: int
    # This package reads the design here. Users get copies of it, so that they cannot change the run's record.
    _x: np.ndarray = field(repr=False)
    _space: Space = field(repr=False)
    retries: int = 0

    @property
    def x(self) -> np.ndarray:
        """(n_var,): the design as a new vector, in the user's units. A choice is the index of its option."""
        return self._x.copy()

    @property
    def params(self) -> dict[str, Any]:
        """The design as a new dict: a float for each `Real`, an int for each `Integer`, and each choice's option."""
        return self._space.params(self._x)
