"""Whether formulas and conditions keep their meaning when the quantities in them get other units.

The numbers in a text have no unit. So "mass <= 250" means something else once mass is in kg, while "mass >= 0" and
"mass <= cap" may not. This is found by trial: a text is worked out for random values in the old units, and for the
same values in the new ones.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.problems.expressions.logic import Comparison, Condition
from torchsaea.problems.problem import Problem
from torchsaea.problems.scales import SAME, Scale, Scales

# How many sets of random values are tried. More would take longer, and fewer might all lie on one side of a threshold.
PROBES = 256
# The share by which two results may differ and still be the same. It must exceed the rounding of a long formula, and
# stay below the difference between two units.
TOLERANCE = 1e-6


class Meanings:
    """Compares the texts of `old` and `new`.

    Args:
        scales: The scale of each variable and output that is converted.
        labels: For each formula that has a unit in both problems, the scale between those units.
        old_units: The unit that each name has had so far, for messages.
    """

    def __init__(
        self, old: Problem, new: Problem, scales: Scales, labels: Scales, old_units: Mapping[str, str]
    ) -> None:
        self._old = old
        self._new = new
        self._labels = labels
        self._old_units = old_units
        # It grows by the formulas, since a text may name those too.
        self._scales = dict(scales)

    def formula_scales(self) -> dict[str, Scale]:
        """The scale of each formula that is rewritten or converted, but still gives the same quantity.

        Raises InputError for a formula or a condition that is unchanged, and so would now mean something else.
        """
        kept = {}
        redefined = set[str]()
        for name, formula in self._new.formulas.expressions.items():
            before = self._old.formulas.expressions.get(name)
            if before is None:
                continue
            is_rewritten = self._old.formulas.texts[name] != self._new.formulas.texts[name]
            if not redefined.isdisjoint(formula.names):
                scale = None
            elif is_rewritten:
                scale = self._labels.get(name, SAME)
                scale = scale if _agree(*self._tried(before, formula), scale) else None
            elif self._converted(formula.names):
                scale = self._scale_of_unchanged(name, formula)
            else:
                continue
            if scale is None:
                redefined.add(name)
                self._scales[name] = self._labels.get(name, SAME)
            else:
                kept[name] = scale
                self._scales[name] = scale
        self._check_conditions()
        return kept

    def _scale_of_unchanged(self, name: str, formula: Expression) -> Scale:
        """It may change by a factor, as mass / area does. If it has a unit, it must change as that unit does."""
        before, after = self._tried(formula, formula)
        scale = self._labels.get(name) or _factor_between(before, after)
        if not _agree(before, after, scale):
            text = f"{name} = {self._new.formulas.texts[name]}"
            raise self._ambiguous(f"The formula {text!r:.200}", formula.names, "in brackets")
        return scale

    def _check_conditions(self) -> None:
        old_texts = {condition.text for condition in _conditions(self._old)}
        for condition in _conditions(self._new):
            if condition.text in old_texts and self._converted(condition.names):
                for comparison in condition.comparisons:
                    self._check_comparison(comparison)

    def _check_comparison(self, comparison: Comparison) -> None:
        """It keeps its meaning if the difference between its sides only changes by a factor."""
        old_values, new_values = self._probes(comparison.names)
        with np.errstate(all="ignore"):
            before = _value(comparison.small, old_values) - _value(comparison.large, old_values)
            after = _value(comparison.small, new_values) - _value(comparison.large, new_values)
        if not _agree(before, after, _factor_between(before, after)):
            raise self._ambiguous(f"{comparison.text!r:.200}", comparison.names, "with 5.0 for 5")

    def _converted(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._scales.get(name, SAME) != SAME]

    def _tried(self, before: Expression, after: Expression) -> tuple[np.ndarray, np.ndarray]:
        """(PROBES,) each: one formula for values in the old units, and the other for the same in the new ones."""
        old_values, new_values = self._probes([*before.names, *after.names])
        return _value(before, old_values), _value(after, new_values)

    def _probes(self, names: Iterable[str]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Random values (PROBES,) by name, in the old units and in the new ones."""
        rng = np.random.default_rng(0)
        old_values = {}
        new_values = {}
        for name in dict.fromkeys(names):
            scale = self._scales.get(name, SAME)
            exponents = rng.uniform(-2, 4, PROBES)
            # A threshold may be as far out as 1e20. But an offset would swallow the digits of tiny values.
            if not scale.offset:
                exponents[::2] = rng.uniform(-30, 30, PROBES // 2)
            values = 10.0**exponents
            # Most stay positive, so that a formula with many logarithms is defined for some.
            values[: PROBES // 4] *= rng.choice([-1, 1], PROBES // 4)
            old_values[name] = values
            new_values[name] = scale(values)
        return old_values, new_values

    def _ambiguous(self, subject: str, names: Iterable[str], example: str) -> InputError:
        """The error for an unchanged text. It names the quantity whose new unit is the cause."""
        changed = self._converted(names)
        causes = self._converted([*changed, *self._new.formulas.inputs(changed)])
        units = self._new.units
        cause = next((name for name in causes if name in units and name in self._old_units), causes[0])
        old = self._old_units.get(cause, "its old unit")
        new = units.get(cause, "its new unit")
        return InputError(
            f"{subject} is unchanged, but {cause} goes from {old} to {new}. It may still be meant for {old}, or now "
            f"for {new}. Rewrite it for {new}. If it is right as it stands, write it in any other way, such as "
            f"{example}."
        )


def _conditions(problem: Problem) -> Iterator[Condition]:
    """The rules, the limits, `fail_if`, and the conditions of the variables."""
    yield from (rule for rule in problem.rules if isinstance(rule, Condition))
    yield from problem.limits
    yield from problem.fail_if or []
    yield from (dependence.condition for dependence in problem.space.conditional.values())


def _value(expression: Expression, values: Mapping[str, np.ndarray]) -> np.ndarray:
    return expression(values) + np.zeros(PROBES)


def _factor_between(before: np.ndarray, after: np.ndarray) -> Scale:
    """The positive factor that takes `before` to `after`, if there is one. `_agree` tells whether there is."""
    with np.errstate(all="ignore"):
        ratios = after / before
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    # The last digits are only the rounding of the probes.
    return Scale(float(f"{np.median(ratios):.13g}")) if len(ratios) else SAME


def _agree(before: np.ndarray, after: np.ndarray, scale: Scale) -> bool:
    slack = TOLERANCE * abs(scale.offset)
    with np.errstate(all="ignore"):
        return bool(np.allclose(scale(before), after, rtol=TOLERANCE, atol=slack, equal_nan=True))
