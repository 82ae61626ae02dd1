"""The front of a two-objective test problem whose constraints are functions of its objectives.

Notation:
    t        the position along the front, from 0 to 1
    g        the distance from the unconstrained front, on which it is 1
    F(t, g)  the objectives. Neither falls as g grows
    b_j(F)   the boundaries: smooth functions, one of which is 0 wherever a constraint is

So at each t only the least feasible g can be on the front, and that is either 1 or a root of some b_j(F(t, g)).
The roots are sought in the boundaries and not in the constraints. A constraint that is the product of two boundaries
has two close roots where its feasible band is thin, and a scan would step over both.
"""

from collections.abc import Callable, Sequence

import numpy as np

from torchsaea.indicators import front_of

# t (n,) and g (n,), to F (n, 2).
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]
# F (n, 2), to a column for each boundary or constraint.
OfObjectives = Callable[[np.ndarray], np.ndarray]

# More positions take longer. With fewer, the points of a steep part lie farther apart than SPACING.
POSITIONS = 12_001
# The values of g between which roots are sought. A finer scan takes longer, and a coarser one may miss a wave of a
# boundary. No MW front lies beyond the last.
SCAN = np.linspace(1, 2, 26)
# These narrow a step of the scan to the rounding error of g.
BISECTIONS = 48
# A root is feasible only up to rounding. With much more than this, points that lie outside would count too.
TOLERANCE = 1e-12
# The distance between reference points. A smaller one slows every IGD, and a larger one makes it coarser.
SPACING = 1e-3


def traced_front(
    shape: Shape, boundaries: OfObjectives, constraints: OfObjectives, isolated: Sequence[float] = ()
) -> np.ndarray:
    """Evenly spaced points (r, 2) of the constrained front, in order of the first objective.

    `isolated` has the positions of feasible points that no feasible point is near, since no grid would find those.
    """
    # The positions gather at both ends, where a circular front is steep in t.
    grid = np.sin(np.linspace(0, np.pi / 2, POSITIONS)) ** 2
    t = np.concatenate([grid, isolated])

    unconstrained = shape(t, np.ones_like(t))
    candidates = np.vstack([unconstrained, _on_boundaries(shape, boundaries, t)])
    is_feasible = (constraints(candidates) <= TOLERANCE).all(axis=1)
    return _evenly_spaced(front_of(candidates[is_feasible]))


def _on_boundaries(shape: Shape, boundaries: OfObjectives, t: np.ndarray) -> np.ndarray:
    """Every point (k, 2) at one of the positions t where a boundary changes its sign as g grows."""
    # Its shape is (steps of the scan, positions, boundaries).
    is_positive = np.stack([boundaries(shape(t, np.full_like(t, g))) > 0 for g in SCAN])
    step, position, boundary = np.nonzero(is_positive[:-1] != is_positive[1:])

    t = t[position]
    low = SCAN[step]
    high = SCAN[step + 1]
    is_positive_at_low = is_positive[step, position, boundary]
    rows = np.arange(len(t))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        values = boundaries(shape(t, middle))[rows, boundary]
        root_is_above = (values > 0) == is_positive_at_low
        low = np.where(root_is_above, middle, low)
        high = np.where(root_is_above, high, middle)
    return shape(t, high)


def _evenly_spaced(front: np.ndarray) -> np.ndarray:
    """A point for each SPACING of the front's length. Its two ends stay, and so does each isolated point."""
    front = front[front[:, 0].argsort()]
    steps = np.linalg.norm(np.diff(front, axis=0), axis=1)
    length_so_far = np.concatenate([[0], steps.cumsum()])
    _, first_rows = np.unique(length_so_far // SPACING, return_index=True)
    return front[np.union1d(first_rows, [len(front) - 1])]
