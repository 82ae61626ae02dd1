"""The one measure of how far a design is from being feasible.

Notation:
    G    constraint values (n, C). A constraint holds where its value is at most 0.
    s_c  the typical size of constraint c.

The total violation of design i is the sum over c of max(G[i, c], 0) / s_c. Dividing by s_c makes it independent of each
constraint's unit. These functions take NumPy arrays or tensors, and do not import torch.
"""

from typing import Any, TypeVar

Array = TypeVar("Array", bound=Any)


def typical_sizes(G: Array) -> Array:
    """(C,): the mean absolute value of each constraint in G (n, C), or 1 for a constraint that is always 0."""
    sizes = abs(G).mean(0)
    return sizes + (sizes == 0)


def total_violation(G: Array, sizes: Any = 1.0) -> Array:
    """(...,): the sum of the violations in G (..., C), each divided by its entry of `sizes` (C,). 0 if feasible."""
    return (G.clip(min=0) / sizes).sum(-1)
