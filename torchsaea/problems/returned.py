"""Reading what a function returned for one design: numbers by name or in order, in any container."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural
from torchsaea.problems.labels import by_name
from torchsaea.problems.quantities import Quantities
from torchsaea.problems.variables.kinds import plain_value

# A further number is kept only if it is smaller than this, which leaves out inf, NaN and ints that no float can hold.
LARGEST_EXTRA = 1e308


class ResultReader(Quantities):
    """The part of a `Problem` that reads a result. It adds no argument to those of `Quantities`."""

    # A result is *in order* if it is a sequence of numbers with no names. Those are usually the `outputs`. But if a
    # program's [outputs] table has formulas, such a result has the formulas' values in place of their inputs. This then
    # lists the names of its numbers.
    _order_with_formulas: list[str] | None = None

    @property
    def result_order(self) -> list[str]:
        """The names of the numbers in a result that is given in order. Usually they are the `outputs`."""
        return self.outputs if self._order_with_formulas is None else self._order_with_formulas

    @result_order.setter
    def result_order(self, names: list[str]) -> None:
        self._order_with_formulas = names

    def values(self, returned: Any) -> np.ndarray:
        """(n_outputs,): what the function returned, as a float64 for each of `outputs`.

        None becomes NaN. A single NaN or inf reports a failure, and so stands for every output.
        """
        n_outputs = len(self.outputs)
        returned = self._with_formulas_named(returned)
        if returned is None:
            return np.full(n_outputs, np.nan)
        # This is the usual form, and a cheap function returns it many thousands of times.
        if type(returned) is np.ndarray and returned.dtype == float and returned.shape == (n_outputs,):
            return returned.copy()
        returned = by_name(returned, self.outputs)
        if isinstance(returned, Mapping):
            returned = self._in_order_of_outputs(returned)
        try:
            values = _flattened(returned)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The result must be numbers for {self._expected()}, not {returned!r:.200}.") from None
        if len(values) == n_outputs:
            return values
        if _is_failure_mark(values):
            return np.full(n_outputs, values[0])
        raise InputError(f"The result has {len(values)} values, but needs {n_outputs}: {self._expected()}.")

    def extras(self, returned: Any) -> dict[str, float]:
        """The finite numbers that the function returned under names that are neither outputs nor variables."""
        returned = by_name(self._with_formulas_named(returned), self.outputs)
        if not isinstance(returned, Mapping):
            return {}
        taken = {*self.variables, *self.outputs}
        extras: dict[str, float] = {}
        for name, given in returned.items():
            if not isinstance(name, str) or not name.strip() or name in taken:
                continue
            value = plain_value(given)
            if isinstance(value, int | float) and abs(value) < LARGEST_EXTRA:
                extras[name] = float(value)
            if len(extras) == limits.EXTRAS:
                break
        return extras

    def fault(self, values: np.ndarray, extras: Collection[str] = ()) -> str | None:
        """Why the `values` (n_outputs,) count as a failed evaluation, or None if they do not.

        An infinite output is a failure, and so is a NaN that an objective or a requirement needs. The exception is
        an output that only a formula needs: it may be NaN if the result has the formula's own value. `extras` are the
        names of the other numbers that came with the outputs, among which such a value would be.
        """
        if all(map(math.isfinite, values.tolist())):
            return None
        is_missing = np.isnan(values)
        spared = self._inputs_of_given_formulas([*self.outputs, *extras]) if extras else []
        if is_missing.all() and not spared:
            return "The result is None or NaN."
        is_optional = np.isin(self.outputs, spared) | ~self.is_needed
        is_faulty = np.isinf(values) | (is_missing & ~is_optional)
        reasons = [f"{self.outputs[index]} is {values[index]}" for index in np.flatnonzero(is_faulty)]
        return ", ".join(reasons) if reasons else None

    def _with_formulas_named(self, returned: Any) -> Any:
        """If `_order_with_formulas` is set, turn a result that is given in order into a dict with those names.

        A single NaN or inf, which reports a failure, then becomes None. Without that order, nothing is changed.
        """
        names = self._order_with_formulas
        if names is None:
            return returned
        returned = by_name(returned, names)
        if returned is None or isinstance(returned, Mapping):
            return returned
        try:
            values = _flattened(returned)
            if _is_failure_mark(values):
                return None
            return dict(zip(names, values.tolist(), strict=True))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The result must be numbers for {', '.join(names)}, not {returned!r:.200}.") from None

    def _in_order_of_outputs(self, returned: Mapping[str, Any]) -> list[Any]:
        """The value in `returned` of each of `outputs`. One may be missing only if its formulas' values are given."""
        optional = self._inputs_of_given_formulas(returned)
        missing = [name for name in self.outputs if name not in returned and name not in optional]
        if missing:
            raise InputError(f"The result lacks {', '.join(missing)}; it has {list(returned.keys())}.")
        return [returned.get(name) for name in self.outputs]

    def _inputs_of_given_formulas(self, given: Collection[str]) -> list[str]:
        """The outputs that a result with the `given` names may lack.

        If it has every name of `_order_with_formulas`, the outputs that only feed those formulas are not needed.
        Otherwise the list is empty.
        """
        names = self._order_with_formulas
        if names is None or not all(name in given for name in names):
            return []
        return [name for name in self.outputs if name not in names]

    def _outline(self) -> list[str]:
        """The reported values in words, such as ["2 objectives", "1 constraint", "stress"]."""
        parts = [plural(self.n_obj, "objective")]
        if self.constraints:
            parts.append(plural(len(self.constraints), "constraint"))
        return parts + self.reported_names[self.n_obj + len(self.constraints) :]

    def _expected(self) -> str:
        """What a result in order must have, for an error message."""
        parts = self.outputs if self.is_composite else self._outline()
        return ", then ".join(parts)


def _is_failure_mark(values: np.ndarray) -> bool:
    """Whether a result is a single NaN or inf, by which a function with any number of outputs may report a failure."""
    return len(values) == 1 and not np.isfinite(values[0])


def _flattened(returned: Any) -> np.ndarray:
    """Numbers, arrays and tensors, however they are nested in lists and tuples, as one float64 vector."""
    if isinstance(returned, list | tuple):
        if all(isinstance(item, float) for item in returned):
            return np.array(returned, dtype=np.float64)
        return np.concatenate([_flattened(item) for item in returned])
    if hasattr(returned, "detach"):
        returned = returned.detach().cpu().double().numpy()
    if np.iscomplexobj(returned):
        raise TypeError("NumPy would drop the imaginary part of a complex number.")
    return np.array(returned, dtype=np.float64).ravel()
