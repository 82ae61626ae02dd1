"""Spreading a run's initial sample over the options of each choice, and over the branches that conditions make."""

import numpy as np

from torchsaea.common.errors import warn
from torchsaea.problems.variables.space import Space

# The random designs among which the branches are looked for.
POOL = 4096
# The designs in each step of the search for the branches that lie too deep to be met by chance.
STEP = 64


def spread(space: Space, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
    """Points (n, n_dim) that are spread over the cube, made into an initial sample. Its first rows are one too."""
    U = U.copy()
    deciding = sorted(space.ancestors(space.conditional))
    active = np.ones((len(U), len(space.variables)), bool)
    if deciding:
        X = _branches(space, rng, deciding, len(U))
        active = space.active(X)
    for index, (columns, options) in space.choices.items():
        rows = np.flatnonzero(active[:, index])
        U[rows, columns] = options.points[far_apart(rng, options.points, len(rows))]
    if space.box is not None:
        U = space.box[0] + U * (space.box[1] - space.box[0])
    return np.where(np.isin(space.owners, deciding), space.encode(X), U) if deciding else U


def far_apart(rng: np.random.Generator, points: np.ndarray, count: int) -> np.ndarray:
    """`count` rows of points (k, d), all before any comes again, each by its squared distance from the nearest before.

    That is the seeding of k-means++ (Arthur and Vassilvitskii, 2007).
    """
    rows = np.empty(count, np.int64)
    gaps = np.zeros(len(points))
    for place in range(count):
        is_new_round = not gaps.any()
        rows[place] = rng.choice(len(points), p=None if is_new_round else gaps / gaps.sum())
        distances = np.square(points - points[rows[place]]).sum(1)
        gaps = distances if is_new_round else np.minimum(gaps, distances)
    return rows


def _branches(space: Space, rng: np.random.Generator, deciding: list[int], count: int) -> np.ndarray:
    """Designs (count, n_var). Each has as many untried options as can be, and then the least tried branch."""
    pool = _deepened(space, rng, space.sample(rng, POOL))
    active = space.active(pool)
    for index in np.flatnonzero(~active.any(0))[:1]:
        name, kind = list(space.variables.items())[index]
        warn(f"No design was found in which {name} is active. Check its condition, {kind.when!r:.200}.")
    branches = np.unique(active, axis=0, return_inverse=True)[1].ravel()
    choices = [index for index in deciding if list(space.variables.values())[index].options]
    untried = active[:, choices]
    tries = np.zeros(len(pool))
    rows = np.empty(count, np.int64)
    for place in range(count):
        merits = untried.sum(1) + 1 / (1 + tries)
        rows[place] = row = rng.choice(np.flatnonzero(merits == merits.max()))
        untried &= ~(active[row, choices] & (pool[:, choices] == pool[row, choices]))
        tries += branches == branches[row]
    return pool[rows]


def _deepened(space: Space, rng: np.random.Generator, pool: np.ndarray) -> np.ndarray:
    """The pool, and designs that make active what none of it does, by drawing again the parents of such variables."""
    active = space.active(pool)
    for index, (_, parents) in space.conditional.items():
        if not active[:, index].any():
            depths = active[:, parents].sum(1)
            U = space.encode(pool[rng.choice(np.flatnonzero(depths == depths.max()), STEP)])
            X = space.decode(np.where(np.isin(space.owners, parents), rng.random(U.shape), U))
            branches, rows = np.unique(space.active(X), axis=0, return_index=True)
            pool = np.vstack([pool, X[rows]])
            active = np.vstack([active, branches])
    return pool
