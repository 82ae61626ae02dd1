"""BoTorch's search of an acquisition function, within the task's rules and in bounded memory."""

from typing import Any

import torch
from botorch.optim import optimize_acqf
from torch import Tensor

from torchsaea.algorithms.task import Task
from torchsaea.operators.random import Random

# qLogNEHVI holds some tens of tensors with an entry for each candidate, sample, cell and objective. Candidates are
# scored in blocks that keep each to this size. A larger limit needs more memory, and a smaller one needs more calls.
MAX_ENTRIES = 2**21


def maximise(
    acquisition: Any, task: Task, rng: Random, restarts: int, raw_samples: int, settings: dict[str, Any]
) -> Tensor:
    """Find the point of the unit cube with the highest acquisition value.

    Args:
        acquisition: A BoTorch acquisition function.
        task: It has the rules, and says how discrete variables are rounded.
        rng: It seeds the search.
        restarts: The starting points of the local searches.
        raw_samples: The random points from which those are chosen.
        settings: Further `options` of BoTorch's `optimize_acqf`.

    Returns:
        The point (1, n_var) in float64, rounded as it would be evaluated.
    """
    settings = {"seed": rng.seed(), "sample_around_best": True, **settings}

    # Only a hypervolume's acquisition function has cells.
    cells = getattr(acquisition, "cell_lower_bounds", None)
    if cells is not None:
        block_size = max(1, MAX_ENTRIES // cells.numel())
        settings["init_batch_limit"] = min(block_size, settings.get("init_batch_limit", block_size))
        settings["batch_limit"] = min(block_size, restarts)

    rule_arguments = {}
    if task.region is not None:
        # The search starts within the rules, and is told the linear ones. For the others, each point that it scores is
        # first moved into the region.
        acquisition.register_forward_pre_hook(lambda _, arguments: task.confine(arguments[0].to(task.dtype)).double())
        # Starting points that are sampled around the best designs could break the rules.
        settings["sample_around_best"] = False
        rule_arguments = _rule_arguments(task.region, rng, task.n_var)

    bounds = torch.zeros(2, task.n_var, dtype=torch.float64, device=task.device)
    bounds[1] = 1
    point, _ = optimize_acqf(
        acquisition,
        bounds,
        q=1,
        num_restarts=restarts,
        raw_samples=max(raw_samples, restarts),
        options=settings,
        **rule_arguments,
    )
    return task.snap(point.detach().to(task.dtype)).double()


def _rule_arguments(region: Any, rng: Random, n_var: int) -> dict[str, Any]:
    """The arguments of `optimize_acqf` that give it a region's linear rules, and starting points inside the region."""
    inequalities = []
    equalities = []
    for row, bound, is_equality in zip(*region.linear_rules(), strict=True):
        # Our form is row · x ≤ bound. BoTorch's is Σ coefficients · x[indices] ≥ bound, so both sides change sign.
        indices = row.nonzero()[:, 0]
        rule = (indices, -row[indices].double(), -float(bound))
        if is_equality:
            equalities.append(rule)
        else:
            inequalities.append(rule)

    def starting_points(n: int, q: int, seed: int | None) -> Tensor:
        """n sets of q points inside the region, as (n, q, n_var)."""
        points = region.spread(rng.numpy, rng.uniform(n * q, n_var))
        return points.view(n, q, -1).double()

    return {
        "inequality_constraints": inequalities or None,
        "equality_constraints": equalities or None,
        "generator": starting_points,
    }
