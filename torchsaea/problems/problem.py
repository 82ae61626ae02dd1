"""What is to be optimised: variables, objectives, constraints and the function that links them."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common import limits
from torchsaea.common.display import Displayed
from torchsaea.common.errors import InputError, plural, unknown, warn
from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.domains.rules import Rules
from torchsaea.problems.labels import by_name
from torchsaea.problems.quantities import Quantities
from torchsaea.problems.requirements import FunctionRule
from torchsaea.problems.variables.kinds import Choice, Real, Variable, from_description, plain_value
from torchsaea.problems.variables.space import Space


class Problem(Quantities, Displayed):
    """A function with its variables, objectives and constraints. A constraint holds when it is at most 0.

    With `bounds` and `n_obj`, `fn` takes a 1-D array and returns the objectives, then the constraints.
    With `variables` and `objectives`, it takes a dict and returns a dict. It may be None if the
    evaluations are made elsewhere and told to a `Study`. A run folder refuses a problem whose `name`
    differs from the one it was started with.

    `require` lists comparisons such as "a + b <= 1". One that names only variables is a rule, which no issued
    design breaks; so is a function of the design that must be at most 0. Any other is a limit on the outputs.
    `derived` names formulas, such as {"miss": "abs(ph - 7.4)"}. Those, and variables, may be objectives too.
    `candidates` lists the only designs that exist: a DataFrame or a table's path, with a column for each variable.
    `fail_if` lists conditions such as "drag >= 1e9" that make a result a failure. If it is given, even empty, no
    other value is taken for a penalty. `noisy` says that measuring a design again gives other values: it is True,
    or the names of the outputs that do.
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
        if (bounds is None) == (variables is None):
            raise InputError("Give either bounds=[(low, high), ...] or variables={name: Real(...), ...}.")
        if (n_obj is None) == (objectives is None):
            raise InputError("Give either n_obj or objectives={name: 'min' or 'max', ...}.")
        if not (objectives is None or isinstance(objectives, Mapping) or _is_list(objectives)) or not _is_list(
            constraints
        ):
            raise InputError("objectives must be a dict or a list of names, and constraints a list of names.")
        if name is not None and not isinstance(name, str):
            raise InputError(f"The problem's name must be text, not {name!r}.")
        if n_constr and len(constraints):
            raise InputError("Give either n_constr or constraints, not both.")
        if variables is not None and not isinstance(variables, Mapping):
            raise InputError("variables must be a dict, such as {'t': Real(0.5, 3.0)}.")
        if not _is_list(require):
            raise InputError(f"require must be a list, such as ['a + b <= 1'], not {require!r:.200}.")
        if not (fail_if is None or _is_list(fail_if)):
            raise InputError(f"fail_if must be a list, such as ['drag >= 1e9'], not {fail_if!r:.200}.")
        self.fn = fn
        self.name = name
        # The names in a program's [outputs], each with its unit or with none. They are `_declared`, and so no slips.
        self.output_units: dict[str, str] = {}
        self._takes_dict = variables is not None
        space = Space(_reals(bounds) if variables is None else variables)
        if objectives is None:
            objectives = _numbered("f", limits.whole_number("n_obj", n_obj, 1, limits.OBJECTIVES))
        n_constr = limits.whole_number("n_constr", n_constr or len(constraints), 0, limits.CONSTRAINTS)
        constraints = list(constraints) or _numbered("g", n_constr)
        _check_names([*limits.at_most("objectives", objectives, limits.OBJECTIVES), *constraints])
        _check_names([*space.variables, *constraints])
        directions = dict(objectives) if isinstance(objectives, Mapping) else dict.fromkeys(objectives, "min")
        limits.whole_number("The number of requirements", len(require), 0, limits.CONSTRAINTS)
        self._require = [one if isinstance(one, str) else {"function": FunctionRule.name_of(one)} for one in require]
        derived = {} if derived is None else derived
        super().__init__(space, directions, constraints, require, derived, fail_if, _declared)
        # The names of a result that is told in order. A program's may have formulas among them.
        self.result_order = self.outputs
        self.noisy = _checked_noisy(noisy, self.outputs)
        self.candidates = None if candidates is None else Candidates(candidates, self.space)
        if self.candidates is not None:
            self.rules.append(self.candidates)
        self.allowed = Rules(self.rules, self.space, self._takes_dict)
        _hint(self.variables, self.constraints)

    @property
    def units(self) -> dict[str, str]:
        """Those of the variables and outputs that have one."""
        units = {name: kind.unit for name, kind in self.variables.items()} | self.output_units
        return {name: unit for name, unit in units.items() if unit}

    def label(self, name: str) -> str:
        """A variable's or an output's name as a heading, with its unit."""
        unit = self.variables[name].unit if name in self.variables else self.output_units.get(name)
        return f"{name} [{unit}]" if unit else name

    @property
    def bounds(self) -> np.ndarray:
        """(n_var, 2). A choice runs over the indices of its options."""
        return self.space.bounds.copy()

    @property
    def n_var(self) -> int:
        return len(self.variables)

    def evaluate(self, X: ArrayLike) -> np.ndarray:
        """Designs (n, n_var) to their `outputs`: the objectives, the constraints, then any others, but none derived."""
        return np.array([self.values(self.call(x)) for x in self._matrix(X)]).reshape(-1, len(self.outputs))

    def pareto_front(self) -> np.ndarray | None:
        """Reference points (r, n_obj) on the true front, or None if it is not known."""
        return None

    def call(self, x: np.ndarray, trial_id: int | None = None) -> Any:
        """Whatever the function returns for one design. A subclass may use `trial_id` to name its files."""
        if self.fn is None:
            raise InputError("This problem has no function: evaluate its designs yourself, with ask and tell.")
        return self.fn(self.space.params(x) if self._takes_dict else x.copy())

    def values(self, returned: Any) -> np.ndarray:
        """What the function returned, as a float64 for each of `outputs`. None becomes NaN."""
        returned = self.labelled(returned)
        if type(returned) is np.ndarray and returned.dtype == float and returned.shape == (len(self.outputs),):
            return returned.copy()
        if returned is None:
            return np.full(len(self.outputs), np.nan)
        if isinstance(returned := by_name(returned, self.outputs), Mapping):
            spared = self._spared(returned)
            if missing := [name for name in self.outputs if name not in returned and name not in spared]:
                raise InputError(f"The result lacks {', '.join(missing)}; it has {list(returned.keys())}.")
            returned = [returned.get(name) for name in self.outputs]
        try:
            values = _flat(returned)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The result must be numbers for {self._expected()}, not {returned!r:.200}.") from None
        if len(values) == len(self.outputs):
            return values
        if len(values) == 1 and not np.isfinite(values[0]):
            return np.full(len(self.outputs), values[0])
        raise InputError(f"The result has {len(values)} values, but needs {len(self.outputs)}: {self._expected()}.")

    def labelled(self, returned: Any) -> Any:
        """A result by name, if it comes in an order that is not that of `outputs`."""
        if self.result_order is self.outputs or isinstance(
            returned := by_name(returned, self.result_order), Mapping | None
        ):
            return returned
        try:
            values = _flat(returned).tolist()
            return (
                dict(zip(self.result_order, values, strict=True))
                if len(values) > 1 or np.isfinite(values).all()
                else None
            )
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"The result must be numbers for {', '.join(self.result_order)}, not {returned!r:.200}."
            ) from None

    def _spared(self, given: Collection[str]) -> list[str]:
        """The outputs that a result may lack, since it has the formulas that they were wanted for."""
        if self.result_order is self.outputs or not all(name in given for name in self.result_order):
            return []
        return [name for name in self.outputs if name not in self.result_order]

    def extras(self, returned: Any) -> dict[str, float]:
        """The other finite numbers that the function returned under a name."""
        if not isinstance(returned := by_name(self.labelled(returned), self.outputs), Mapping):
            return {}
        named = ((name, plain_value(value)) for name, value in returned.items() if isinstance(name, str))
        taken = {*self.variables, *self.outputs}
        found = [
            (name, float(value))
            for name, value in named
            if isinstance(value, int | float) and abs(value) < 1e308 and name.strip() and name not in taken
        ]
        return dict(found[: limits.EXTRAS])

    def fault(self, values: np.ndarray, extras: Collection[str] = ()) -> str | None:
        """Why `values` count as a failed evaluation, or None if they are all finite. `extras` came with them."""
        if extras and (spared := self._spared([*self.outputs, *extras])):
            values = np.where(np.isin(self.outputs, spared) & np.isnan(values), 0, values)
        if all(map(math.isfinite, values.tolist())):
            return None
        if np.isnan(values).all():
            return "The result is None or NaN."
        # An output that nothing needs may be left out.
        if np.isfinite(values := np.where(np.isnan(values) & ~self.is_needed, 0, values)).all():
            return None
        return ", ".join(f"{self.outputs[index]} is {values[index]}" for index in np.flatnonzero(~np.isfinite(values)))

    def describe(self) -> dict[str, Any]:
        """All but the function, as plain data."""
        description: dict[str, Any] = {
            "name": self.name,
            "variables": [{"name": name, **kind.describe()} for name, kind in self.variables.items()],
            "objectives": [{"name": name, "direction": way} for name, way in self.objectives.items()],
            "constraints": self.constraints,
            **({} if self.candidates is None else {"candidates": self.candidates.describe()}),
        }
        optional = {"require": self._require, "noisy": self.noisy, "derived": self.formulas.texts}
        description |= {key: value for key, value in optional.items() if value}
        if self.fail_if is not None:
            description["fail_if"] = [condition.text for condition in self.fail_if]
        return description

    @staticmethod
    def from_description(description: Mapping[str, Any]) -> "Problem":
        """The inverse of `describe`: a problem with no function."""
        variables = [dict(entry) for entry in description["variables"]]
        require: list[Any] = [
            entry if isinstance(entry, str) else FunctionRule(entry["function"], None, [])
            for entry in description.get("require", [])
        ]
        written = [*require, *description.get("fail_if", []), *description.get("derived", {}).values()]
        texts = " ".join(entry for entry in written if isinstance(entry, str))
        # Its author has had the hints, and its names were checked.
        with warnings.catch_warnings(action="ignore"):
            return Problem(
                None,
                variables={entry.pop("name"): from_description(entry) for entry in variables},
                objectives={entry["name"]: entry["direction"] for entry in description["objectives"]},
                constraints=description["constraints"],
                name=description["name"],
                require=require,
                candidates=Candidates.rows_of(description["candidates"]) if "candidates" in description else None,
                noisy=description.get("noisy", False),
                derived=description.get("derived"),
                fail_if=description.get("fail_if"),
                _declared={*re.findall(r"\w+", texts), *texts.split("`")},
            )

    def __repr__(self) -> str:
        return f"<{self.name or 'Problem'}: {plural(self.n_var, 'variable')}, {', '.join(self._parts())}>"

    def _parts(self) -> list[str]:
        others = self.reported_names[self.n_obj + len(self.constraints) :]
        parts = [plural(len(self.constraints), "constraint")] if self.constraints else []
        return [plural(self.n_obj, "objective"), *parts, *others]

    def _expected(self) -> str:
        return ", then ".join(self.outputs if self.is_composite else self._parts())

    def _matrix(self, X: ArrayLike) -> np.ndarray:
        try:
            designs = np.atleast_2d(np.asarray(X, dtype=np.float64))
        except (TypeError, ValueError):
            raise InputError(f"X must be rows of {self.n_var} numbers; a choice is the index of its option.") from None
        if designs.ndim != 2 or designs.shape[1] != self.n_var:
            raise InputError(f"X must have shape (n, {self.n_var}), not {np.shape(X)}.")
        return designs


def _checked_noisy(noisy: Any, outputs: list[str]) -> bool | list[str]:
    if _is_list(noisy):
        for name in noisy:
            if name not in outputs:
                raise unknown("output in noisy", name, outputs)
        return [name for name in outputs if name in list(noisy)] or False
    if noisy not in (True, False):
        raise InputError(f"noisy must be true, false or a list of outputs, such as ['yield'], not {noisy!r:.200}.")
    return bool(noisy)


def _hint(variables: Mapping[str, Variable], constraints: Sequence[str]) -> None:
    for name in constraints:
        if re.search("[<>=≤≥]", name):
            warn(
                f"The constraint {name!r} is only a name, whose value must be at most 0. "
                f"To have it read as a comparison, move it from constraints to require=[{name!r}]."
            )
    if names := [name for name, kind in variables.items() if isinstance(kind, Choice) and kind.looks_ordered]:
        warn(
            f"The options of {', '.join(names):.200} are sorted numbers, but are searched as unrelated. If near values "
            "behave alike, ordered=True finds better designs. If they do not, say ordered=False."
        )


def _flat(returned: Any) -> np.ndarray:
    """Numbers, arrays and tensors, however they are nested, as one float64 vector."""
    if isinstance(returned, list | tuple):
        if all(isinstance(item, float) for item in returned):
            return np.array(returned, dtype=np.float64)
        return np.concatenate([np.empty(0), *map(_flat, returned)])
    if hasattr(returned, "detach"):
        returned = returned.detach().cpu().double().numpy()
    if np.iscomplexobj(returned):
        raise TypeError
    return np.array(returned, dtype=np.float64).ravel()


def _is_list(names: Any) -> bool:
    """Whether `names` is a collection in a fixed order."""
    return isinstance(names, Collection) and not isinstance(names, str | set | frozenset | Mapping)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index + 1}" for index in range(count)]


def _reals(bounds: Any) -> dict[str, Variable]:
    if _is_list(bounds) and getattr(bounds, "ndim", 1) > 0:
        limits.whole_number("The number of variables", len(bounds), 0, limits.VARIABLES)
    try:
        pairs = np.asarray(bounds, dtype=np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        hint = (
            " For a row of lows and a row of highs, pass bounds.T."
            if pairs.shape[:1] == (2,) and pairs.ndim == 2
            else ""
        )
        raise InputError(f"bounds must be one (low, high) pair of numbers for each variable.{hint}")
    limits.whole_number("The number of variables", len(pairs), 1, limits.VARIABLES)
    variables: dict[str, Variable] = {}
    for index, (name, pair) in enumerate(zip(_numbered("x", len(pairs)), pairs.tolist(), strict=True)):
        try:
            variables[name] = Real(*pair)
        except InputError as error:
            raise InputError(f"bounds[{index}]: {error}") from None
    return variables


def _check_names(names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A name must be text that is not blank, not {name!r}.")
    for name in [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The name {name!r} is used twice among the variables, objectives and constraints.")
