"""The designs that a problem's rules allow: drawing them, and moving a design in among them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.domains.domain import Box, Domain
from torchsaea.problems.domains.polytope import Empty, Polytope
from torchsaea.problems.domains.rules import Rules, describe
from torchsaea.problems.requirements import Active, Rule
from torchsaea.problems.variables.space import Space

ANCHORS = 256
# The most designs of a sample that are each worth an integer program.
SOLVED = 48
# Of the search for designs that meet the curved rules: at most, and after half of them do.
MOST_STEPS, MIXING_STEPS = 1500, 60
HALVINGS = 8
# A design that overshoots the edge by less than this share of the region's depth lands on it. Others bounce in.
GRAZE = 0.1


class Unmet(InputError):
    """No design was found that meets the rules."""


class Region(Domain):
    """`anchors` (k, n_var) are allowed designs, spread evenly. Rules that nothing meets are refused here."""

    def __init__(self, rules: Rules, space: Space, rng: np.random.Generator, anchors: int = ANCHORS) -> None:
        self.rules, self.space = rules, space
        self._low, self._high = space.bounds[:, 0], _ceilings(rules, space)
        self._span = np.where(space.free, self._high - self._low, 1)
        named = set(space.sources(name for rule in (*rules.linear, *rules.curved) for name in rule.names))
        self._ruled = np.array([name in named for name in space.variables])
        self._ruled[list(space.ancestors(np.flatnonzero(self._ruled).tolist()))] = True
        self._ruled &= space.free
        # The variables that the polytope has, each scaled to run from 0 to 1.
        self.columns = np.flatnonzero(rules.matrix.any(0) & space.free)
        limits.whole_number("The number of variables in linear rules", len(self.columns), 0, limits.LINKED_VARIABLES)
        self.box = self._low[self.columns], self._high[self.columns]
        self._steps = (space.steps / self._span)[self.columns]
        self._logged = np.array([kind.log for kind in space.variables.values()], bool)[self.columns]
        self._linked = np.any(rules.matrix[:, self.columns], axis=1)
        try:
            self.polytope = self._polytope(self._linked)
        except Empty:
            self._span = np.ptp(space.bounds, axis=1)  # the ceilings rest on all the rules
            self._refuse(self._conflict(), "The rules cannot be met. No design within the bounds meets")
        self.anchors = self.sample(rng, anchors)
        self._anchor_points = space.encode(self.anchors)
        # Those of the cube that the rules bear on.
        self.coordinates = self._ruled[space.owners]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """From 1 to `count` allowed designs, about evenly spread."""
        X = self._anywhere(rng, 4 * count)
        if not self.rules.equal.any() and len(found := X[self.rules.surely(X)]) >= count:
            return found[:count]
        X = self._in_polytope(rng, X[:count])
        if self.rules.curved:
            X = self._evolve(rng, X[np.arange(count) % len(X)])
        return X

    def spread(self, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
        """An initial sample U (n, n_dim) whose ruled variables are allowed, each row far from those before it."""
        pool = self.anchors if 2 * len(U) <= ANCHORS else self.sample(rng, 2 * len(U))
        points = self.space.encode(pool)[:, self.coordinates]
        gaps, U = np.full(len(pool), np.inf), U.copy()
        for row in U:
            # The farthest of all would be a corner.
            drawn = rng.choice(np.flatnonzero(gaps >= min(1e-300, gaps.max())), 4)
            row[self.coordinates] = chosen = points[drawn[gaps[drawn].argmax()]]
            gaps = np.minimum(gaps, np.linalg.norm(points - chosen, axis=1))
        return U

    def admit(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        """The valid design x (n_var,) or, if it breaks a rule, an allowed one near it."""
        if self.rules.surely(x[None])[0]:
            return x
        anchor = self._ruled_as(self.anchors[[rng.integers(len(self.anchors))]], x[None])[0]
        edge = self._settled(x)
        if edge is not None and self.rules.curved:
            edge = self.pull(edge[None])[0]
        edge = anchor if edge is None else edge
        overshoot, depth = (float(np.linalg.norm((one - edge) / self._span)) for one in (self._flattened(x), anchor))
        share = np.clip(overshoot / max(depth, 1e-300) - GRAZE, 0, 1) * rng.random() ** 0.5
        bounced = self._settled(self._between(edge, anchor, share)) if share else None
        return next((one for one in (bounced, edge) if one is not None and self.rules.hold(one[None])[0]), anchor)

    def others(self, rng: np.random.Generator, point: np.ndarray) -> Iterator[np.ndarray]:
        yield self.anchors
        with suppress(Unmet):
            yield self.sample(rng, len(self.anchors))
        for X in Box(self.space).others(rng, point):
            yield X[self.rules.hold(X)]

    def pull(self, X: np.ndarray) -> np.ndarray:
        """X (n, n_var), with those that break a curved rule moved to the edge, towards the nearest anchor."""
        X, rows = X.copy(), np.flatnonzero((self.rules.curved_excess(X) > 0).any(1))
        if not len(rows):
            return X
        points, anchors = (U[:, self.coordinates] for U in (self.space.encode(X[rows]), self._anchor_points))
        nearest = (np.square(anchors).sum(1) - 2 * points @ anchors.T).argmin(1)
        good = anchors = self._ruled_as(self.anchors[nearest], X[rows])
        shares = np.ones((len(rows), 1))
        for halving in range(1, HALVINGS + 1):
            tried = self._between(X[rows], anchors, shares - 0.5**halving)
            holds = (self.rules.curved_excess(tried) <= 0).all(1, keepdims=True)
            good, shares = np.where(holds, tried, good), shares - holds * 0.5**halving
        X[rows] = good
        return X

    def _ruled_as(self, anchors: np.ndarray, X: np.ndarray) -> np.ndarray:
        return self.space.canonical(np.where(self._ruled, anchors, X))

    def _between(self, X: np.ndarray, others: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return self.space.nearest(np.atleast_2d(X + shares * (others - X))).reshape(X.shape)

    def _anywhere(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.space.sample(rng, count)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return ((X - self._low) / self._span)[..., self.columns]

    def _with(self, X: np.ndarray, Z: np.ndarray) -> np.ndarray:
        X = X.copy()
        X[..., self.columns] = self._low[self.columns] + Z * self._span[self.columns]
        return X

    def _flattened(self, x: np.ndarray) -> np.ndarray:
        return x if self.polytope is None else self._with(x, self.polytope.flatten(self._scaled(x)))

    def _settled(self, x: np.ndarray, solve: bool = True) -> np.ndarray | None:
        """The valid design near x that meets the linear rules, if one is found."""
        if (self.rules.linear_excess(x[None], surely=True) <= 0).all():
            return x
        for z in self._solutions(self._scaled(x).clip(max=1), self.space.active(x[None])[0, self.columns], solve):
            # A value that is at its bound but for rounding is better exactly there.
            for noise in (1e-10, 0):
                found = self._with(x, z)
                low, high = self.box
                lowest = z <= noise * np.where(self._logged, low / (high - low), 1).clip(max=1)
                found[self.columns] = np.where(lowest, low, np.where(z >= 1 - noise, high, found[self.columns]))
                if (self.rules.linear_excess(found := self.space.nearest(found[None])) <= 0).all():
                    return found[0]
        return None

    def _solutions(self, z: np.ndarray, active: np.ndarray, solve: bool) -> Iterator[np.ndarray]:
        """Points near z that should be in the polytope and on the steps, the cheapest first."""
        if (polytope := self.polytope) is None:
            return
        smooth = self._steps == 0

        def on_steps(z: np.ndarray) -> np.ndarray:
            return np.where(smooth, z, np.round(z / (self._steps + smooth)) * self._steps)

        z = polytope.nearest(z, active)
        yield polytope.nearest(on_steps(z), smooth & active)
        strict = self.rules.strict[self._linked]
        if solve and not smooth.all() and (found := polytope.nearest_on_grid(z, self._steps, strict)) is not None:
            yield polytope.nearest(on_steps(found), smooth & active)
            yield found

    def _in_polytope(self, rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
        """Some of X, with the variables of the linear rules drawn anew so as to meet them."""
        if self.polytope is not None:
            zeros = self._scaled(np.zeros(len(self._low)))
            log_from = {place: zeros[place] for place in np.flatnonzero(self._logged).tolist()}
            X = self.space.nearest(self._with(X, self.polytope.sample(rng, len(X), log_from)))
        settled = [self._settled(x, solve=False) for x in X]
        found = [x for x in settled if x is not None]
        for x in [x for x, done in zip(X, settled, strict=True) if done is None][: max(0, SOLVED - len(found))]:
            if (solved := self._settled(x)) is not None:
                found.append(solved)
            elif not found:
                break
        if not found:
            broken = np.any(self.rules.linear_excess(X) > 0, axis=0)
            rules = [rule for rule, breaks in zip(self.rules.linear, broken, strict=True) if breaks]
            self._refuse(rules, "The rules cannot be met. No design within the bounds and on the steps meets")
        return np.array(found)

    def _evolve(self, rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
        """Those of X that come to meet the curved rules, by differential moves that never break them further."""
        count, n_var = X.shape
        excess = self.rules.curved_excess(X).clip(0, 1e150)
        scales = np.array(
            [np.median(one[one > 0]) if one.any() else 1 for one in np.where(excess < 1e150, excess, 0).T]
        )
        cost, left = (excess / scales).sum(1), MIXING_STEPS
        tied = self.rules.matrix[self.rules.equal].any(0)
        for step in range(MOST_STEPS):
            A, B = X[rng.integers(count, size=(2, count))]
            sizes = np.minimum(1, 3 * 0.01 ** rng.random((count, 1)))
            moves = sizes * np.where(tied | (rng.random((count, 1)) < 0.7), A - B, self._anywhere(rng, count) - X)
            # The variables of an equality move together, which keeps it.
            draws = np.where(tied, rng.random((count, 1)), rng.random((count, n_var)))
            tried = self.space.nearest(X + moves * (draws < 2 * n_var ** -rng.random((count, 1))))
            rows = np.flatnonzero((self.rules.linear_excess(tried) <= 0).all(1) & (tried != X).any(1))
            costs = (self.rules.curved_excess(tried[rows]).clip(0, 1e150) / scales).sum(1)
            better = costs <= cost[rows]
            X[rows[better]], cost[rows[better]] = tried[rows[better]], costs[better]
            if not (left := left - (np.median(cost) == 0)):
                break
            if step % 20 == 19:
                # Those that are stuck start again from those that are not.
                order = cost.argsort(kind="stable")
                worst = order[-count // 8 :][cost[order[-count // 8 :]] > 0]
                X[worst], cost[worst] = X[order[: len(worst)]], cost[order[: len(worst)]]
        if cost.min() > 0:
            broken = self.rules.curved_excess(X[[cost.argmin()]])[0] > 0
            rules = [rule for rule, breaks in zip(self.rules.curved, broken, strict=True) if breaks]
            advice = " There may be some that it missed."
            if not any(isinstance(rule, Active) for rule in rules):
                advice += (
                    " To limit how many variables are not 0, write a rule such as 'count(a, b, c) <= 2', "
                    "which is met exactly."
                )
            self._refuse(rules, "A search within the bounds and the other rules found no design that meets", advice)
        return X[cost == 0]

    def _polytope(self, chosen: np.ndarray) -> Polytope | None:
        rules = self.rules
        rows = (rules.matrix * self._span)[chosen][:, self.columns]
        ends, lengths = -(rules.matrix @ self._low + rules.offsets)[chosen], np.linalg.norm(rows, axis=1)
        return Polytope(rows / lengths[:, None], ends / lengths, rules.equal[chosen]) if len(rows) else None

    def _conflict(self) -> list[Rule]:
        """Linear rules that cannot be met together, although any fewer can."""
        needed = self._linked.copy()
        for index in np.flatnonzero(needed):
            needed[index] = False
            try:
                self._polytope(needed)
                needed[index] = True
            except Empty:
                pass
        return [rule for rule, is_needed in zip(self.rules.linear, needed, strict=True) if is_needed]

    def _refuse(self, rules: Sequence[Rule], verdict: str, advice: str = "") -> NoReturn:
        texts = list(dict.fromkeys(map(describe, rules)))
        raise Unmet(f"{verdict} {' and '.join(texts):.1000}.{advice}") from None


def _ceilings(rules: Rules, space: Space) -> np.ndarray:
    """The upper bounds (n_var,), but lower where the linear rules leave only a sliver above the lower bound.

    The polytope is scaled by them, so that a rule such as a <= 1e-9 on a range of 1 is not lost in its tolerances.
    """
    low, high = space.bounds.T
    rows, offsets = (
        np.vstack([rules.matrix, -rules.matrix[rules.equal]]),
        np.r_[rules.offsets, -rules.offsets[rules.equal]],
    )
    reach = high - low
    for _ in range(20):
        slack = -(rows @ low + offsets + rows.clip(max=0) @ reach)
        reach = np.minimum(
            reach, np.divide(slack[:, None], rows, np.full(rows.shape, np.inf), where=rows > 0).min(0, initial=np.inf)
        )
    is_sliver = (reach > 1e-9 * np.abs(low)) & (reach < 1e-3 * (high - low)) & (reach >= 0).all()
    return np.minimum(high, np.where(is_sliver, low + 2 * reach + space.steps, high))
