"""A result's outcome in words, and as the keys that every command's JSON shares."""

from typing import Any

import numpy as np

from torchsaea.common.errors import plural
from torchsaea.evidence.evidence import STATUSES, Evidence
from torchsaea.results.notices import notices


def headline(evidence: Evidence) -> str:
    """The outcome in one sentence."""
    parts = [
        f"{evidence.failed.sum():,} failed" if evidence.failed.any() else "",
        f"{evidence.discarded.sum():,} discarded" if evidence.discarded.any() else "",
    ]
    count = plural(len(evidence), "evaluation")
    if any(parts):
        count += f", of which {' and '.join(filter(None, parts))}"
    if len(evidence.front):
        return f"{plural(len(evidence.front), 'design')} on the front after {count}."
    if evidence.eligible.any():
        least = f"{evidence.violation.min():.4g}"
        unit = ", in multiples of each constraint's typical size" if evidence.violation_is_relative else ""
        return f"No feasible design after {count}; the least total violation is {least}{unit}."
    if evidence.counted.any():
        return f"No design within the bounds and rules has all its outputs measured, after {count}."
    return f"No result yet after {count}."


def summary(evidence: Evidence) -> dict[str, Any]:
    """`counts` are of rows of the history: all of them, by their origin, and by their status."""
    origins = {"all": len(evidence), "imported": int((evidence.ids < 0).sum()), "run": int((evidence.ids >= 0).sum())}
    least = float(evidence.violation.min(initial=np.inf))
    return {
        "counts": origins | {status: int((evidence.status == status).sum()) for status in STATUSES},
        "feasible": least == 0,
        "front_size": len(evidence.front),
        "least_violation": least if least < np.inf else None,
        "units": evidence.problem.units,
        "notices": [notice._asdict() for notice in notices(evidence)],
    }
