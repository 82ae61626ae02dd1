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
    pool = _deepened(space, rng, space.draw(rng, POOL))
    active = space.active(pool)
    named = list(space.variables.items())
    for index in np.flatnonzero(~active.any(0))[:1]:
        name, kind = named[index]
        warn(f"No design was found in which {name} is active. Check its condition, {kind.when!r:.200}.")
    branches = np.unique(_branch_keys(active), return_inverse=True)[1]
    choices = [index for index in deciding if named[index][1].options]
    # These two are (n_choices, len(pool)).
    options = pool.T[choices]
    is_untried = active.T[choices]
    untried_counts = is_untried.sum(0)
    tries = np.zeros(len(pool))
    rows = np.empty(count, np.int64)
    for place in range(count):
        merits = untried_counts + 1 / (1 + tries)
        row = rng.choice(np.flatnonzero(merits == merits.max()))
        rows[place] = row
        for choice in np.flatnonzero(is_untried[:, row]):
            is_tried_now = is_untried[choice] & (options[choice] == options[choice, row])
            is_untried[choice] &= ~is_tried_now
            untried_counts -= is_tried_now
        tries += branches == branches[row]
    return pool[rows]


def _deepened(space: Space, rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
    """The random values `drawn` (n, n_var) as designs, then designs in which the variables that those miss are active.

    For such a variable, designs in which its parents are active get values of the parents that meet its condition.
    """
    pool = space.canonical(drawn)
    active = space.active(pool)
    is_reached = np.asarray(active.any(0))
    if is_reached.all():
        return pool
    starts, active = _one_of_each_branch(pool, active)
    first_new = len(starts)
    for index, (_, parents) in space.conditional.items():
        if is_reached[index] or not is_reached[parents].any():
            continue
        donors = np.flatnonzero(space.meets_condition(drawn, index))
        if not len(donors):
            continue
        active_parents = active[:, parents].sum(1)
        rows = rng.choice(np.flatnonzero(active_parents == active_parents.max()), STEP)
        # The inactive variables get random values too, so that one step often goes down several levels.
        is_kept = active[rows]
        is_kept[:, parents] = False
        X = np.where(is_kept, starts[rows], drawn[rng.choice(donors, STEP)])
        found, found_active = _one_of_each_branch(X, space.active(X))
        starts = np.vstack([starts, found])
        active = np.vstack([active, found_active])
        is_reached |= found_active.any(0)
    return np.vstack([pool, space.canonical(starts[first_new:])])


def _one_of_each_branch(X: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of X and of `active`, both (n, n_var), that are the first to have their set of active variables."""
    rows = np.unique(_branch_keys(active), return_index=True)[1]
    return X[rows], active[rows]


def _branch_keys(active: np.ndarray) -> np.ndarray:
    """(n,): a key for each row of `active` (n, n_var). NumPy sorts these far faster than it does the rows."""
    packed = np.ascontiguousarray(np.packbits(active, axis=1))
    return packed.view(f"V{packed.shape[1]}").ravel()
