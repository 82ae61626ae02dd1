"""Choosing the domain that suits a problem's rules."""

import numpy as np

from torchsaea.common import limits
from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.domains.domain import Box, Domain, Listed
from torchsaea.problems.domains.rules import Rules


def domain_of(rules: Rules, rng: np.random.Generator) -> Domain:
    """What `rules` allow of their space. Rules that nothing meets are refused here."""
    space = rules.space
    if (X := _listing(rules)) is not None:
        # Some may differ in a variable that is held.
        X = X[(space.nearest(X) == X).all(1)]
        return Listed(space, X[rules.unlisted().hold(X)])
    if not rules.all:
        return Box(space)
    # They load SciPy.
    from torchsaea.problems.domains.region import Region
    from torchsaea.problems.domains.sparse import Sparse, counts_of

    return Sparse(rules, rng) if counts_of(rules) else Region(rules, space, rng)


def _listing(rules: Rules) -> np.ndarray | None:
    """The candidates; or all the designs, if they are few and have properties, whose cube is mostly empty."""
    space = rules.space
    for rule in rules.all:
        if isinstance(rule, Candidates):
            return rule.X
    if space.has_properties and space.size <= min(limits.CANDIDATES, limits.CELLS / space.n_dim):
        return np.unique(np.vstack(list(space.designs())), axis=0)
    return None
