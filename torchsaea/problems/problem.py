"""What is to be optimised: variables, objectives, constraints and the function that links them.

`Problem` is built in three layers. `Quantities` knows what follows from the outputs, `ResultReader` gets the outputs
from what a function returned, and `Problem` itself has the function and the user's arguments.
"""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common.display import Displayed
from torchsaea.common.errors import InputError, plural
from torchsaea.problems import arguments
from torchsaea.problems.description import describe_requirement, description_of, keywords_of
from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.domains.rules import Rules
from torchsaea.problems.returned import ResultReader
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.variables.space import Space


class Problem(ResultReader, Displayed):
    """A function with its variables, objectives and constraints.

    State it either by position, with `bounds` and `n_obj`, or by name, with `variables` and `objectives`.

    Args:
        fn: The function that evaluates one design. With `bounds` it takes a 1-D array, and with `variables` a dict.
            It returns the `outputs`, in order or as a dict. It reports a failure by returning None or NaN, or by
            raising an exception. `fn` may be None if the evaluations are made elsewhere and told to a `Study`.
        bounds: A (low, high) pair for each variable. The variables are real, and are called x1, x2 and so on.
        n_obj: The number of objectives. They are minimised, and are called f1, f2 and so on.
        n_constr: The number of constraints, called g1, g2 and so on. A constraint holds when it is at most 0.
        variables: In place of `bounds`, a `Real`, `Integer` or `Choice` for each name.
        objectives: In place of `n_obj`, "min" or "max" for each name, or a list of names to minimise. An objective
            may be an output, a derived value or a variable.
        constraints: In place of `n_constr`, the names of the outputs that must be at most 0.
        name: A name for reports. A run folder refuses a problem whose name differs from the one it was started with.
        require: Comparisons such as "a + b <= 1". One that names only variables is a rule, which no issued design
            breaks. So is a function of the design, which must return at most 0. Any other comparison is a limit,
            which the outputs of a feasible design meet.
        derived: Formulas by name, such as {"miss": "abs(ph - 7.4)"}.
        candidates: The only designs that exist: a list of dicts, a DataFrame or the path of a table, with a column
            for each variable.
        noisy: True if measuring a design again gives other values, or the names of the outputs for which it does.
        fail_if: Conditions such as "drag >= 1e9" that make a result a failure. If it is given, even as an empty
            list, no other value is guessed to be a failure.

    Attributes:
        objectives: "min" or "max" for the name of each objective.
        signs: (n_obj,) +1 for an objective that is minimised, and -1 for one that is maximised.
        constraints: The names of the constraints, without the limits.
        outputs: The names that `fn` must return: objectives, constraints, then those that limits and formulas use.
        noisy: True, False, or the names of the noisy outputs.
        name: The name that was given, or None.

    Raises:
        InputError: If an argument is not valid. The message names it.

    Example:
        >>> import torchsaea as ts
        >>> ts.Problem(lambda x: [x[0], 1 - x[0] * x[1]], bounds=[(0, 1), (0, 1)], n_obj=2)
        <Problem: 2 variables, 2 objectives>
        >>> def beam(design):
        ...     return {"mass": 2 * design["height"], "stress": 900 / design["height"] ** 2}
        >>> problem = ts.Problem(
        ...     beam, variables={"height": ts.Real(1, 5)}, objectives={"mass": "min"}, require=["stress <= 250"]
        ... )
        >>> problem.outputs
        ['mass', 'stress']
    """

    _view = "of_problem"

    def __init__(
        self,
        fn: Callable[[Any], Any] | None,
        bounds: ArrayLike | None = None,
        n_obj: int | None = None,
        n_constr: int = 0,
        *,
        variables: Mapping[str, Variable] | None = None,
        objectives: Mapping[str, str] | Sequence[str] | None = None,
        constraints: Sequence[str] = (),
        name: str | None = None,
        require: Sequence[str | Callable[[Any], Any]] = (),
        derived: Mapping[str, str] | None = None,
        candidates: Any = None,
        noisy: bool | Sequence[str] = False,
        fail_if: Sequence[str] | None = None,
        _declared: Collection[str] = (),
    ) -> None:
        if fn is not None and not callable(fn):
            raise InputError(f"The first argument must be the function to optimise, not {fn!r}.")
        if name is not None and not isinstance(name, str):
            raise InputError(f"The problem's name must be text, not {name!r}.")
        space = Space(arguments.checked_variables(bounds, variables))
        directions, constraints = arguments.checked_results(n_obj, objectives, n_constr, constraints, space.variables)
        arguments.check_conditions(require, fail_if)
        if derived is None:
            derived = {}
        # The `_declared` names are known to be outputs, so they are not reported as typos.
        super().__init__(space, directions, constraints, require, derived, fail_if, _declared)

        self.fn = fn
        self._takes_dict = variables is not None
        self.name = name
        self.noisy = arguments.checked_noisy(noisy, self.outputs)
        # The entries of `require` as plain data, before they were split into rules and limits.
        self.stated_requirements = [describe_requirement(entry) for entry in require]
        # The unit of each name in a program's or a problem file's [outputs], or "" for one that has no unit.
        self.output_units: dict[str, str] = {}
        self.candidates: Candidates | None = None
        if candidates is not None:
            self.candidates = Candidates(candidates, space)
            self.rules.append(self.candidates)
        # `allowed` tests designs against the bounds and all the rules.
        self.allowed = Rules(self.rules, space, self._takes_dict)
        arguments.warn_of_likely_mistakes(self.variables, self.constraints)

    @property
    def n_var(self) -> int:
        """The number of variables, which is the length of a design vector."""
        return len(self.variables)

    @property
    def bounds(self) -> np.ndarray:
        """(n_var, 2): a copy of each variable's lower and upper bound. A choice has the indices of its options."""
        return self.space.bounds.copy()

    @property
    def units(self) -> dict[str, str]:
        """The unit of each variable and output that has one, by name."""
        of_variables = {name: kind.unit for name, kind in self.variables.items()}
        units = of_variables | self.output_units
        return {name: unit for name, unit in units.items() if unit}

    def label(self, name: str) -> str:
        """The name of a variable or an output as a heading, with its unit if it has one, as in "height [mm]"."""
        unit = self.variables[name].unit if name in self.variables else self.output_units.get(name)
        return f"{name} [{unit}]" if unit else name

    def evaluate(self, X: ArrayLike) -> np.ndarray:
        """Call the function on some designs, one after another. Nothing is recorded, and no rule is checked.

        Args:
            X: Designs (n, n_var), or one design (n_var,), in the user's units. A choice is the index of its option.

        Returns:
            An array (n, len(outputs)) of the `outputs`, as the function gave them: a maximised objective keeps its
            sign, and derived values are left out. A row is NaN where the function returned None.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [x.sum(), x.prod()], bounds=[(0, 5), (0, 5)], n_obj=2)
            >>> problem.evaluate([[2, 3]])
            array([[5., 6.]])
        """
        rows = [self.values(self.call(x)) for x in self._matrix(X)]
        return np.array(rows).reshape(-1, len(self.outputs))

    def pareto_front(self) -> np.ndarray | None:
        """Reference points on the true front, against which indicators such as IGD are measured.

        The test problems know their fronts. Override this method in a subclass if you know yours.

        Returns:
            An array (r, n_obj), or None if the front is not known.

        Example:
            >>> import torchsaea as ts
            >>> ts.Problem(None, bounds=[(0, 1)], n_obj=2).pareto_front() is None
            True
        """
        return None

    def call(self, x: np.ndarray, trial_id: int | None = None) -> Any:
        """Whatever the function returns for one design (n_var,). A subclass may use `trial_id` to name its files."""
        if self.fn is None:
            raise InputError("This problem has no function: evaluate its designs yourself, with ask and tell.")
        if self._takes_dict:
            return self.fn(self.space.params(x))
        # The function gets a copy, since it may change its argument.
        return self.fn(x.copy())

    def describe(self) -> dict[str, Any]:
        """The problem as plain data, without its Python functions. A run's journal stores this."""
        return description_of(self)

    @staticmethod
    def from_description(description: Mapping[str, Any]) -> "Problem":
        """The inverse of `describe`: a problem that has no function."""
        # The user had the warnings when the problem was first stated.
        with warnings.catch_warnings(action="ignore"):
            return Problem(None, **keywords_of(description))

    def __repr__(self) -> str:
        parts = [plural(self.n_var, "variable"), *self._outline()]
        return f"<{self.name or 'Problem'}: {', '.join(parts)}>"

    def _matrix(self, X: ArrayLike) -> np.ndarray:
        """The argument of `evaluate` as designs (n, n_var). A subclass's `evaluate` uses this too."""
        return arguments.checked_designs(X, self.n_var)
