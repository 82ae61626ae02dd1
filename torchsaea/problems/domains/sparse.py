"""Rules such as count(a, b, c) <= 2. What they allow is a union of regions, in each of which some variables are 0."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from torchsaea.common import files
from torchsaea.common.errors import InputError
from torchsaea.problems.domains.domain import Box, Domain
from torchsaea.problems.domains.region import Region, Unmet
from torchsaea.problems.domains.rules import Rules, describe
from torchsaea.problems.expressions.logic import Comparison
from torchsaea.problems.variables.space import Space

# A region is one of many, and needs few.
ANCHORS = 32
# How many sets of variables may turn out to allow nothing: in the search for a first one, and for a later one.
FIRST_TRIES = 200
LATER_TRIES = 3
# How often a first design's set is drawn again, for one that is new.
DRAWS = 10
# The regions that are kept.
MOST_REGIONS = 256

# The places of the variables that are held at 0.
Zeros = frozenset[int]


class Count(NamedTuple):
    """At most `most` of some variables differ from their `zeros`: by place, the number that stands for 0."""

    rule: Comparison
    zeros: dict[int, float]
    most: int


def counts_of(rules: Rules) -> list[Count]:
    """The rules that put a ceiling on count(...) of variables. Any other use of it is an ordinary curved rule."""
    found = []
    for rule in rules.curved:
        if not isinstance(rule, Comparison) or rule.sign == "!=":
            continue
        count, ceiling = (
            (rule.large, rule.small) if rule.sign == "==" and rule.large.counted else (rule.small, rule.large)
        )
        names = count.counted
        if not names or ceiling.names or len(set(names)) < len(names) or not set(names) <= set(rules.space.variables):
            continue
        zeros = _zeros(rules.space, names)
        bound = float(np.clip(np.nan_to_num(ceiling({}), nan=-1), -1, len(names) + 1))
        most = np.ceil(bound) - 1 if rule.sign == "<" else np.floor(bound)
        found.append(Count(rule, zeros, int(most) - (len(names) - len(zeros))))
    return found


def _zeros(space: Space, names: list[str]) -> dict[int, float]:
    zeros = {}
    for name in names:
        with suppress(InputError):
            zero = space.variables[name].number(0)
            low, high = space.bounds[space.places[name]]
            if low <= zero <= high:
                zeros[space.places[name]] = zero
    return zeros


class Sparse(Domain):
    """`relaxed` is the region of all rules but the `counts`. The others are made when a design needs them."""

    def __init__(self, rules: Rules, rng: np.random.Generator) -> None:
        self.rules = rules
        self.space = rules.space
        self.counts = counts_of(rules)
        self._zeros = {place: zero for count in self.counts for place, zero in count.zeros.items()}
        self._optional = np.array(list(self._zeros), dtype=np.int64)
        self._members = np.array([[place in count.zeros for place in self._zeros] for count in self.counts], bool)
        self._most = np.array([count.most for count in self.counts])
        ceilings = [count.rule for count in self.counts]
        self.relaxed = Region(
            rules.over(self.space, [one for one in rules.all if one not in ceilings]), self.space, rng
        )
        # Holding variables at 0 meets a ceiling, but an equality also needs the others to differ from 0.
        self._others = [one for one in rules.all if one not in ceilings or getattr(one, "sign", "") == "=="]
        self._seed = int(rng.integers(2**63))
        self._regions: dict[Zeros, Region | None] = {}
        first = self._region_for(rng.random(len(self._zeros)), FIRST_TRIES) if self._most.min() >= 0 else None
        if first is None:
            texts = " and ".join(dict.fromkeys(describe(count.rule) for count in self.counts))
            raise InputError(
                f"No design was found that meets {texts:.500} together with the bounds and the other rules."
            )
        self._fallback = first

    def spread(self, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
        """Each row has a new set of variables, of those that have been used least."""
        U = U.copy()
        coordinates = self.relaxed.coordinates | np.isin(self.space.owners, self._optional)
        uses = np.zeros(len(self._zeros))
        seen: set[bytes] = set()
        for row in U:
            for draw in range(DRAWS):
                worth = 1 / (1 + uses + (1 + draw) * rng.random(len(uses)))
                region = self._region_for(worth, LATER_TRIES) or self._fallback
                used = region.space.free[self._optional]
                if used.tobytes() not in seen:
                    break
            seen.add(used.tobytes())
            uses += used
            row[coordinates] = self.space.encode(region.anchors[[rng.integers(len(region.anchors))]])[0, coordinates]
        return U

    def admit(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        """The variables that are farthest from 0 stay."""
        # The way through the cube may have left a 0 as 1e-17.
        sizes = np.abs(x[self._optional] - list(self._zeros.values()))
        sizes /= np.ptp(self.space.bounds[self._optional], axis=1).clip(min=1e-300)
        x = x.copy()
        x[self._optional] = np.where(sizes < 1e-7, list(self._zeros.values()), x[self._optional])
        if self.rules.surely(x[None])[0]:
            return x
        region = self._region_for(sizes + 1e-3 * rng.random(len(sizes)), LATER_TRIES) or self._fallback
        found = region.admit(rng, region.space.nearest(x[None])[0])
        return found if self.rules.hold(found[None])[0] else rng.choice(self._fallback.anchors)

    def others(self, rng: np.random.Generator, point: np.ndarray) -> Iterator[np.ndarray]:
        for _ in range(DRAWS):
            X = (self._region_for(rng.random(len(self._zeros)), LATER_TRIES) or self._fallback).anchors
            yield X[self.rules.hold(X)]
        for X in Box(self.space).others(rng, point):
            yield X[self.rules.hold(X)]

    def _region_for(self, worth: np.ndarray, tries: int) -> Region | None:
        """The region whose variables are worth most, by `worth` for each one that may be 0."""
        used: np.ndarray | None = self._greedy(worth)
        empty: list[np.ndarray] = []
        while used is not None and len(empty) < tries:
            if (region := self._region(frozenset(self._optional[~used].tolist()))) is not None:
                return region
            empty.append(used)
            used = self._solved(worth, empty)
        return None

    def _greedy(self, worth: np.ndarray) -> np.ndarray:
        used = np.zeros(len(worth), bool)
        room = self._most.copy()
        for index in np.argsort(-worth, kind="stable"):
            if (room >= self._members[:, index]).all():
                used[index] = True
                room -= self._members[:, index]
        return used

    def _solved(self, worth: np.ndarray, empty: list[np.ndarray]) -> np.ndarray | None:
        """The best set that the linear rules allow, and that is within no `empty` one, by an integer program.

        Its unknowns are the design, scaled to at most 1, and then a 0 or 1 for each variable that may be 0.
        """
        rules = self.rules
        n_var = len(self.space.bounds)
        k = len(worth)
        scales = np.abs(self.space.bounds).max(1).clip(min=1e-300)
        low, high = self.space.bounds.T / scales
        rows = rules.matrix * scales
        lengths = np.linalg.norm(rows, axis=1).clip(min=1e-300)
        ends = -rules.offsets / lengths
        # A choice is in no linear rule, and its index means nothing here.
        picked = np.eye(n_var)[self._optional] * rules.matrix.any(0)

        def on_sets(matrix: np.ndarray) -> np.ndarray:
            return np.hstack([np.zeros((len(matrix), n_var)), matrix])

        constraints = [
            (
                np.hstack([rows / lengths[:, None], np.zeros((len(rows), k))]),
                np.where(rules.equal, ends, -np.inf),
                ends,
            ),
            (np.hstack([picked, -np.eye(k)]), -np.inf, 0),
            (np.hstack([picked, np.eye(k)]), 0, np.inf),
            (on_sets(self._members), -np.inf, self._most),
            (on_sets(~np.array(empty)), 1, np.inf),
        ]
        # The presolver of SciPy 1.12 calls some feasible programs infeasible, so a failure is checked without it.
        for presolve in (True, False):
            with files.off_standard_output():
                found = optimize.milp(
                    np.r_[np.zeros(n_var), -worth / worth.max(initial=1e-300)],
                    integrality=np.r_[np.zeros(n_var), np.ones(k)],
                    bounds=optimize.Bounds(np.r_[low, np.zeros(k)], np.r_[high, np.ones(k)]),
                    constraints=[one for one in constraints if len(one[0])],
                    options={"mip_rel_gap": 0.1, "node_limit": 10_000, "presolve": presolve},
                )
            if found.x is not None:
                return found.x[n_var:] > 0.5
        return None

    def _region(self, zeros: Zeros) -> Region | None:
        """Its anchors depend on nothing but the seed and the set, so a resumed run has the same."""
        if zeros not in self._regions:
            if len(self._regions) >= MOST_REGIONS:
                del self._regions[next(iter(self._regions))]
            space = self.space.holding({place: self._zeros[place] for place in zeros})
            rng = np.random.default_rng([self._seed, *sorted(zeros)])
            try:
                self._regions[zeros] = Region(self.rules.over(space, self._others), space, rng, ANCHORS)
            except Unmet:
                self._regions[zeros] = None
        return self._regions[zeros]
