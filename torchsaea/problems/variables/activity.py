"""Conditional variables: which ones mean something in a design, by their `when`.

A comparison holds if it is true of the design's values, and every variable that it names is active. The first part
does not depend on the other conditions, so all comparisons of one form are judged in one array operation. Only the
second part must go through the variables in order, and it needs no more than `and` and `or` on bits. A search asks
for the active variables hundreds of times in each proposal, which is why this is worth the trouble.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.expressions.logic import Comparison, Condition, condition_among
from torchsaea.problems.variables.kinds import Variable

# The most pairs of a design and a comparison that are judged at once. More would take more memory, and fewer would
# repeat the pass over the variables more often.
MOST_AT_ONCE = 2**18


class Dependence(NamedTuple):
    condition: Condition
    # The places of the variables that it names.
    parents: list[int]


def dependences(variables: Mapping[str, Variable], places: Mapping[str, int]) -> dict[int, Dependence]:
    """By the place of each conditional variable, and after those of its parents. `places` is as `Space.places`."""
    found = {}
    for place, (name, kind) in enumerate(variables.items()):
        if kind.when is None:
            continue
        try:
            when = condition_among(kind.when, variables, places)
            _check_comparisons(when, variables, places)
        except InputError as error:
            raise InputError(f"The condition of {name}: {error}") from None
        found[place] = Dependence(when, [places[other] for other in when.names])
    ordered = _parents_first(found, list(variables))
    _check_depth(ordered, list(variables))
    return ordered


def _check_comparisons(when: Condition, variables: Mapping[str, Variable], known: Collection[str]) -> None:
    for comparison in when.comparisons:
        if not comparison.names:
            raise InputError(f"{when.text!r:.200} has a comparison that names no variable.")
        for name in comparison.names:
            if name not in known:
                raise unknown("variable", name, variables)
            if comparison.sign == "==" and name in variables and variables[name].count is None:
                raise InputError(f"{name} is continuous, and would hardly ever be equal. Give it a range or a step.")


def _parents_first(found: dict[int, Dependence], names: list[str]) -> dict[int, Dependence]:
    graph = {place: dependence.parents for place, dependence in found.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        first, *others = (names[place] for place in reversed(error.args[1]))
        cycle = ", which depends on ".join(others)
        raise InputError(f"The conditions form a cycle: {first} depends on {cycle:.500}.") from None
    return {place: found[place] for place in order if place in found}


def _check_depth(ordered: dict[int, Dependence], names: list[str]) -> None:
    depths: dict[int, int] = {}
    for place, dependence in ordered.items():
        depths[place] = 1 + max(depths.get(parent, 0) for parent in dependence.parents)
        if depths[place] > limits.CONDITION_DEPTH:
            raise InputError(
                f"The condition of {names[place]} is nested too deep: the limit on the depth of a chain of conditions "
                f"is {limits.CONDITION_DEPTH}. For a number of stages, use one Integer, as in when='stages >= 3'."
            )


class _Leaf(NamedTuple):
    """A comparison in a condition: its number among all comparisons, and the places of the variables that it names."""

    number: int
    parents: list[int]


class _Branch(NamedTuple):
    """Parts of a condition with the `word` "and" or "or" between them."""

    word: str
    parts: "list[_Leaf | _Branch]"


class _Form(NamedTuple):
    """The k comparisons that differ only in their names and numbers, such as a <= 1 and b <= 2."""

    # Their common form, whose names are blanks.
    pattern: Comparison
    # (k,): their numbers among all comparisons.
    numbers: np.ndarray
    # For each blank, (k,): which operand fills it in each comparison.
    fillings: dict[str, np.ndarray]


class Activity:
    """Judges all the conditions of a space at once.

    `places` gives the column of each name. `tables` gives, for a name whose value goes with an option, the value for
    each option, and last a NaN for a removed option.
    """

    def __init__(
        self, conditional: Mapping[int, Dependence], places: Mapping[str, int], tables: Mapping[str, np.ndarray]
    ) -> None:
        self._places = places
        self._comparisons: list[Comparison] = []
        self._trees = {place: self._tree_of(dependence.condition) for place, dependence in conditional.items()}
        # The operands of the comparisons are the plain variables, the names that have a table, then the constants.
        names = dict.fromkeys(name for comparison in self._comparisons for name in comparison.names)
        plain = [name for name in names if name not in tables]
        tabled = [name for name in names if name in tables]
        self._plain_columns = np.array([places[name] for name in plain], dtype=np.int64)
        self._tabled_columns = np.array([places[name] for name in tabled], dtype=np.int64)
        # All the tables are joined into one, so that a single look-up serves them.
        self._table = np.concatenate([np.empty(0), *(tables[name] for name in tabled)])
        self._table_lengths = np.array([len(tables[name]) for name in tabled], dtype=np.int64)
        self._table_starts = np.cumsum(self._table_lengths) - self._table_lengths
        self._forms, self._constants = _group_by_form(self._comparisons, [*plain, *tabled])

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """(n, n_var): whether each variable is active in the designs X (n, n_var)."""
        active = np.ones(X.shape, bool)
        size = max(1, MOST_AT_ONCE // len(self._comparisons))
        for first in range(0, len(X), size):
            rows = slice(first, first + size)
            active[rows] = self._judge_block(X[rows])
        return active

    def _tree_of(self, condition: Condition) -> _Leaf | _Branch:
        if not isinstance(condition, Comparison):
            return _Branch(condition.word, [self._tree_of(part) for part in condition.parts])
        self._comparisons.append(condition)
        return _Leaf(len(self._comparisons) - 1, [self._places[name] for name in condition.names])

    def _judge_block(self, X: np.ndarray) -> np.ndarray:
        n, n_var = X.shape
        operands = self._operands(X)
        is_true = np.empty((len(self._comparisons), n), bool)
        for form in self._forms:
            values = {blank: operands[filling] for blank, filling in form.fillings.items()}
            is_true[form.numbers] = form.pattern.excess(values) <= 0
        true_in = _as_bit_sets(is_true)
        every_design = (1 << n) - 1
        active_in = [every_design] * n_var
        for place, tree in self._trees.items():
            active_in[place] = _designs_meeting(tree, true_in, active_in)
        return _as_flags(active_in, n).T

    def _operands(self, X: np.ndarray) -> np.ndarray:
        """(n_operands, n): the value of each operand in the designs X (n, n_var)."""
        indices = X[:, self._tabled_columns]
        last = self._table_lengths - 1
        is_option = (indices >= 0) & (indices < last)
        entries = self._table_starts + np.where(is_option, indices, last).astype(np.int64)
        constants = np.broadcast_to(self._constants[:, None], (len(self._constants), len(X)))
        return np.vstack([X.T[self._plain_columns], self._table[entries.T], constants])


def _group_by_form(comparisons: list[Comparison], names: list[str]) -> tuple[list[_Form], np.ndarray]:
    """The forms of the comparisons, and their constants. The operands are the `names`, and then those constants."""
    operands: dict[str | float, int] = {name: index for index, name in enumerate(names)}
    groups: dict[Comparison, dict[int, list[int]]] = defaultdict(dict)
    for number, comparison in enumerate(comparisons):
        pattern, leaves = comparison.as_pattern()
        groups[pattern][number] = [operands.setdefault(leaf, len(operands)) for leaf in leaves]
    forms = []
    for pattern, members in groups.items():
        fillings = np.array(list(members.values())).T
        forms.append(_Form(pattern, np.array(list(members)), dict(zip(pattern.names, fillings, strict=True))))
    constants = list(operands)[len(names) :]
    return forms, np.array(constants, dtype=np.float64)


def _designs_meeting(tree: _Leaf | _Branch, true_in: list[int], active_in: list[int]) -> int:
    """The designs in which a condition holds, given those in which each comparison is true and each variable active.

    A set of designs is an int, whose bit i is set if design i is in it.
    """
    if isinstance(tree, _Leaf):
        designs = true_in[tree.number]
        for parent in tree.parents:
            designs &= active_in[parent]
        return designs
    designs = _designs_meeting(tree.parts[0], true_in, active_in)
    for part in tree.parts[1:]:
        if tree.word == "and":
            designs &= _designs_meeting(part, true_in, active_in)
        else:
            designs |= _designs_meeting(part, true_in, active_in)
    return designs


def _as_bit_sets(flags: np.ndarray) -> list[int]:
    """Each row of flags (k, n) as an int, whose bit i is the flag in column i."""
    packed = np.packbits(flags, axis=1, bitorder="little")
    width = packed.shape[1]
    data = packed.tobytes()
    return [int.from_bytes(data[start : start + width], "little") for start in range(0, len(data), width)]


def _as_flags(bit_sets: list[int], n: int) -> np.ndarray:
    """(k, n): the inverse of `_as_bit_sets`."""
    width = (n + 7) // 8
    data = b"".join([bits.to_bytes(width, "little") for bits in bit_sets])
    packed = np.frombuffer(data, np.uint8).reshape(len(bit_sets), width)
    return np.unpackbits(packed, axis=1, count=n, bitorder="little").view(bool)
