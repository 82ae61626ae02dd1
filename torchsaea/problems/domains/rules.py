"""Judging designs by a problem's bounds and rules."""

from collections.abc import Sequence

import numpy as np

from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.expressions.logic import ROUNDING, Comparison, Condition
from torchsaea.problems.requirements import FunctionRule, Rule, is_linear
from torchsaea.problems.variables.space import Space

# Earlier data that misses a bound or a rule by this share of one variable's range is taken to meet it.
MEASUREMENT_ERROR = 0.01


class Rules:
    """The linear rules as `matrix` x + `offsets` <= 0, or = 0 where `equal`, and the `curved` ones as they are."""

    def __init__(self, rules: Sequence[Rule], space: Space, by_name: bool) -> None:
        self.all = list(rules)
        self.space = space
        self._by_name = by_name
        self.linear = [rule for rule in rules if isinstance(rule, Comparison) and is_linear(rule, space.variables)]
        self.curved = [rule for rule in rules if not is_linear(rule, space.variables)]
        self._functions = [rule for rule in rules if isinstance(rule, FunctionRule)]
        # Whether every rule can be judged. A problem that is read from a run folder lacks its functions.
        self.complete = all(rule.function is not None for rule in self._functions)
        forms = [rule.linear for rule in self.linear if rule.linear]
        rows = [[form.coefficients.get(name, 0) for name in space.variables] for form in forms]
        self.matrix = np.array(rows, dtype=np.float64).reshape(len(rows), len(space.variables))
        self.offsets = np.array([form.constant for form in forms])
        self.equal, self.strict = (np.array([one.sign == sign for one in self.linear], bool) for sign in ("==", "<"))
        self._sizes = np.abs(self.matrix)
        spans = self._sizes @ (np.ptp(space.bounds, axis=1) * (space.steps == 0))
        # Solving an equality errs in proportion to the ranges, however small the values.
        self._floor = np.abs(self.offsets) + self.equal * spans
        self._continuous = (spans > 0) & ~self.equal

    def over(self, space: Space, rules: Sequence[Rule]) -> "Rules":
        """Other rules on the same variables, perhaps with some of them held."""
        return Rules(rules, space, self._by_name)

    def unlisted(self) -> "Rules":
        """These rules, less any list of candidates."""
        return self.over(self.space, [rule for rule in self.all if not isinstance(rule, Candidates)])

    def linear_excess(self, X: np.ndarray, surely: bool = False) -> np.ndarray:
        """(n, k): positive where a design breaks a linear rule by more than rounding explains.

        With `surely`, an inequality on a continuous variable must hold however its terms are summed, and an equality
        must hold to the last digits.
        """
        X = np.nan_to_num(X)  # a choice's removed option, which is in no linear rule
        margins, slack = X @ self.matrix.T + self.offsets, ROUNDING * (np.abs(X) @ self._sizes.T + self._floor)
        if surely:
            slack = np.where(self.equal, slack / 100, slack)
        inward = self.strict | (surely & self._continuous)
        return np.where(self.equal, np.abs(margins), margins) + np.where(inward, slack + 1e-300 * self.strict, -slack)

    def curved_excess(self, X: np.ndarray, functions: bool = True) -> np.ndarray:
        """(n, k) for the other rules. It is infinite where one is not defined."""
        excess = np.zeros((len(X), len(self.curved)))
        for column, rule in zip(excess.T, self.curved, strict=True):
            if isinstance(rule, Condition):
                column[:] = rule.excess(self.space.numbers(X, rule.names))
            elif not isinstance(rule, FunctionRule):
                column[:] = rule.excess(X)
            elif functions:
                column[:] = [self._margin(rule, x) for x in X]
        return np.where(np.isnan(excess), np.inf, excess)

    def excess(self, X: np.ndarray, functions: bool = True) -> np.ndarray:
        """(n, k) for the linear rules, then the curved ones."""
        return np.hstack([self.linear_excess(X), self.curved_excess(X, functions)])

    def hold(self, X: np.ndarray) -> np.ndarray:
        """(n,): whether each of the valid designs X (n, n_var) meets every rule."""
        return np.all(self.excess(X) <= 0, axis=1)

    def surely(self, X: np.ndarray) -> np.ndarray:
        """(n,): the same, with no benefit of rounding."""
        holds = np.all(self.linear_excess(X, surely=True) <= 0, axis=1)
        holds[holds] = (self.curved_excess(X[holds]) <= 0).all(1)
        return holds

    def objection(self, x: np.ndarray) -> str | None:
        """Why the design must not be issued, if it must not."""
        if (off := self.space.nearest(x[None])[0] != x).any():
            name, kind = list(self.space.variables.items())[off.argmax()]
            steps = f", in steps of {kind.step}" if kind.step else ""
            return f"{name} is {x[off.argmax()]:.12g}, but runs from {kind.low} to {kind.high}{steps}"
        broken = np.flatnonzero(self.excess(x[None], self.complete)[0] > 0)
        if not len(broken):
            return None
        rule = [*self.linear, *self.curved][broken[0]]
        return f"it is not in {rule.text}" if isinstance(rule, Candidates) else f"it breaks {describe(rule)}"

    def inside(self, X: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """(n,): whether designs are within the bounds and the written rules, the `measured` ones (n,) nearly."""
        nearest = self.space.nearest(X)
        inside = (nearest == X).all(1)
        if self.linear or self.curved:
            inside &= (self.excess(X, functions=False) <= 0).all(1)
        rows = np.flatnonzero(measured & ~inside)
        if not len(rows):
            return inside
        errors = self._measurement_errors(X[rows])
        is_near_bounds = (np.abs(nearest[rows] - X[rows]) <= errors).all(1)
        for row, error in zip(rows[is_near_bounds], errors[is_near_bounds], strict=True):
            inside[row] = not self.all or self._nearly_holds(X[row], error)
        return inside

    def _measurement_errors(self, X: np.ndarray) -> np.ndarray:
        """(n, n_var): by how much each measured value may be off. One that has steps is exact."""
        ranges = np.empty(X.shape)
        for place, kind in enumerate(self.space.variables.values()):
            if kind.log:
                ranges[:, place] = np.abs(X[:, place]) * np.log(kind.high / kind.low)
            else:
                ranges[:, place] = kind.high - kind.low
        return MEASUREMENT_ERROR * ranges * (self.space.steps == 0)

    def _nearly_holds(self, x: np.ndarray, errors: np.ndarray) -> bool:
        """Whether the `errors` (n_var,) of one of its variables explain by how much x breaks each written rule."""
        excess = self.excess(x[None], functions=False)[0]
        # From a hair beside the design, so that a jump, such as a count's at 0, excuses nothing.
        start = self.excess(x + 1e-6 * np.diag(errors), functions=False)
        end = self.excess(x + np.diag(errors), functions=False)
        with np.errstate(invalid="ignore"):
            tolerated = np.nan_to_num(np.abs(end - start), posinf=0).max(0) * (1 + 2e-6)
        return bool((excess <= tolerated).all())

    def break_functions(self, X: np.ndarray) -> np.ndarray:
        """(n,): whether designs break a rule that is a function. It is not asked about those outside the bounds."""
        broken = np.zeros(len(X), bool)
        if self._functions:
            rows = np.flatnonzero(self.inside(X, np.ones(len(X), bool)))
            broken[rows] = [any(not self._margin(rule, x) <= 0 for rule in self._functions) for x in X[rows]]
        return broken

    def _margin(self, rule: FunctionRule, x: np.ndarray) -> float:
        return rule.margin(self.space.params(x) if self._by_name else x.copy())


def describe(rule: Rule) -> str:
    """A rule as a message quotes it."""
    return f"{rule.text!r:.100}" if isinstance(rule, Condition) else rule.text
