"""How one statement of a problem differs from another, and whether a run can go from the one to the other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.conversion import Conversion
from torchsaea.problems.problem import Problem
from torchsaea.problems.scales import SAME, Scales, converted
from torchsaea.problems.variables.kinds import Variable


@dataclass
class Past:
    """What a table that was written before a run's revisions may lack or have."""

    # Each variable that was added, with its value until then.
    added: dict[str, Any] = field(default_factory=dict)
    # The options that each choice has lost, and the variables that have changed their kind.
    retired: dict[str, list[Any]] = field(default_factory=dict)
    retyped: set[str] = field(default_factory=set)
    # Names that have been among the results, or have come to be. Their columns are read, but not required.
    recorded: dict[str, None] = field(default_factory=dict)
    # The last unit that each name was known to have, from the problem or else from a table.
    units: dict[str, str] = field(default_factory=dict)
    # The scales of each revision that converted something, in order.
    scales: list[Scales] = field(default_factory=list)
    # The last text of every formula that the run has had, and those that have been given another meaning.
    formulas: dict[str, str] = field(default_factory=dict)
    redefined: set[str] = field(default_factory=set)

    @staticmethod
    def of(problem: Problem) -> "Past":
        """That of a run which starts with this problem."""
        return Past(units=problem.units, formulas=dict(problem.formulas.texts))

    def redefined_by(self, new: Problem, scales: Scales) -> list[str]:
        """The formulas to which `new` gives another meaning. One that is only rewritten has a scale."""
        found: list[str] = []
        for name, formula in new.formulas.expressions.items():
            if name in self.formulas and name not in scales:
                is_rewritten = self.formulas[name] != new.formulas.texts[name]
                if is_rewritten or any(other in found for other in formula.names):
                    found.append(name)
        return found

    def rules_out(self, name: str, kind: Variable, value: Any) -> bool:
        """Whether a revision explains why the variable cannot hold this value."""
        try:
            kind.number(value, anywhere=True)
        except InputError:
            return value in self.retired.get(name, ()) or (name in self.retyped and not isinstance(value, str))
        return False


class Revision(Conversion):
    """One step from `old` to `new`, checked. `so_far` gives each added variable the value that it has had."""

    def __init__(self, old: Problem, new: Problem, so_far: Mapping[str, Any], scales: Scales | None = None) -> None:
        for name in old.variables:
            if name not in new.variables:
                raise InputError(
                    f"The variable {name} cannot be removed or renamed, since the results depend on it. "
                    "Fix it instead, with equal bounds or a single option."
                )
        added = [name for name in new.variables if name not in old.variables]
        for name in so_far.keys() - new.variables.keys():
            raise unknown("variable", name, added)
        for name in added:
            if name not in so_far:
                raise InputError(
                    f"The variable {name} is new. Give the value that it has had so far: --revise --was "
                    f"{name}=VALUE (in Python, revise={{{name!r}: VALUE}})."
                )
            try:
                new.variables[name].number(so_far[name], anywhere=True)
            except InputError as error:
                raise InputError(f"The value so far of {name}: {error}.") from None
        changing = {name: scale for name, scale in (scales or {}).items() if scale != SAME}
        super().__init__(old, new, so_far, [changing] if changing else [])

    def remember(self, past: Past) -> None:
        """Note in `past` what this step has added, removed and changed."""
        old = self._old
        new = self._new
        past.added = {name: converted(name, [value], self._steps)[0] for name, value in past.added.items()}
        past.added |= self.added
        past.units |= new.units
        past.scales += self._steps
        past.formulas |= new.formulas.texts
        past.recorded |= dict.fromkeys(name for name in old.outputs if name not in new.outputs)
        past.recorded |= dict.fromkeys(name for name in new.outputs if name not in old.outputs)
        for name, kind in old.variables.items():
            kept = set(new.variables[name].options)
            options = converted(name, [*past.retired.get(name, ()), *kind.options], self._steps)
            past.retired[name] = [option for option in options if option not in kept]
            if type(kind) is not type(new.variables[name]):
                past.retyped.add(name)


def differences(old: Problem, new: Problem) -> list[str]:
    """All that differs between two problems but their functions, in words."""
    before, after, found = old.describe(), new.describe(), []
    if old.name != new.name:
        found.append(f"its name was {old.name!r}, and is now {new.name!r}")
    for part, noun in (("variables", "variable"), ("objectives", "objective")):
        was, now = ({entry.pop("name"): entry for entry in description[part]} for description in (before, after))
        found += _listed(noun, list(was), list(now))
        found += [
            _changed(f"the {noun} {name}", was[name], now[name])
            for name in was
            if now.get(name, was[name]) != was[name]
        ]
    found += _listed("constraint", old.constraints, new.constraints)
    texts = (
        [entry if isinstance(entry, str) else entry["function"] for entry in one.get("require", [])]
        for one in (before, after)
    )
    found += _listed("requirement", *texts)
    if before.get("candidates") != after.get("candidates"):
        found.append("its candidates differ")
    was, now = old.formulas.texts, new.formulas.texts
    found += _listed("formula", *([f"{name} = {text}" for name, text in sorted(one.items())] for one in (was, now)))
    if old.noisy != new.noisy:
        names = f" in {', '.join(new.noisy)}" if isinstance(new.noisy, list) else ""
        found.append(f"it is {'now' if new.noisy else 'no longer'} noisy{names}")
    if before.get("fail_if") != after.get("fail_if"):
        found.append(
            f"fail_if was {before.get('fail_if', 'not given')}, and is now {after.get('fail_if', 'not given')}"
        )
    return found


def unit_differences(old: Problem, new: Problem) -> list[str]:
    """The outputs whose units differ, in words."""
    before = old.units
    after = new.units
    return [
        f"the unit of {name} was {before.get(name, 'not given')}, and is now {after.get(name, 'not given')}"
        for name in old.output_units | new.output_units
        if before.get(name) != after.get(name)
    ]


def _listed(noun: str, old: list[str], new: list[str]) -> list[str]:
    changes = [f"the {noun} {name!r:.200} is gone" for name in old if name not in new]
    changes += [f"the {noun} {name!r:.200} is new" for name in new if name not in old]
    return changes or ([] if old == new else [f"the {noun}s differ in their order or number"])


def _changed(subject: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if old | {"properties": None} == new | {"properties": None}:
        return f"{subject} has other properties"
    return f"{subject} was {_in_words(old)}, and is now {_in_words(new)}"


def _in_words(entry: dict[str, Any]) -> str:
    settings = (f"{key} = {value!r:.300}" for key, value in entry.items() if value is not False and key != "properties")
    return "{ " + ", ".join(settings) + " }"


def only_annotates(old: Problem, new: Problem) -> bool:
    """Whether the new problem is the old, with units or properties for variables that had none."""
    before, after = old.describe(), new.describe()
    for was, now in zip(before["variables"], after["variables"], strict=False):
        was |= {key: now[key] for key in ("unit", "properties") if key in now and key not in was}
    return before == after


def only_changes_results(old: Problem, new: Problem) -> bool:
    """Whether all that differs is which results are read and how they are judged: outputs, formulas and limits."""
    parts = []
    for problem in (old, new):
        directions = {name: problem.objectives[name] for name in old.objectives if name in new.objectives}
        shared = [name for name in old.outputs if name in new.outputs]
        noisy = problem.noisy is True or [name for name in shared if name in (problem.noisy or ())]
        rules = [rule.text for rule in problem.rules]
        candidates = problem.candidates and problem.candidates.describe()
        parts.append((problem.name, problem.variables, rules, candidates, directions, noisy))
    return parts[0] == parts[1]
