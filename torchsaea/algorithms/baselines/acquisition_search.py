"""BoTorch's search of an acquisition function, within the task's rules and in bounded memory."""

from typing import Any

import torch
from botorch.optim import optimize_acqf
from torch import Tensor

from torchsaea.algorithms.task import Task
from torchsaea.operators.random import Random

# qLogNEHVI holds some tens of tensors with an entry for each candidate, sample, cell and objective.
MOST_ENTRIES = 2**21


def maximise(
    acquisition: Any, task: Task, rng: Random, restarts: int, raw_samples: int, settings: dict[str, Any]
) -> Tensor:
    """The best point (1, n_var) in float64, as it would be evaluated. `settings` are options of `optimize_acqf`."""
    settings = {"seed": rng.seed(), "sample_around_best": True, **settings}
    if (cells := getattr(acquisition, "cell_lower_bounds", None)) is not None:
        at_once = max(1, MOST_ENTRIES // cells.numel())
        settings["init_batch_limit"] = min(at_once, settings.get("init_batch_limit", at_once))
        settings["batch_limit"] = min(at_once, restarts)
    rules = {}
    if task.region is not None:
        # The search starts within the rules and is told the linear ones. For the rest it sees confined points.
        acquisition.register_forward_pre_hook(lambda _, arguments: task.confine(arguments[0].to(task.dtype)).double())
        settings["sample_around_best"] = False  # those starts would break the rules
        rules = _rules(task.region, rng, task.n_var)
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64, device=task.device).repeat(1, task.n_var)
    point, _ = optimize_acqf(acquisition, bounds, 1, restarts, max(raw_samples, restarts), settings, **rules)
    return task.snap(point.detach().to(task.dtype)).double()


def _rules(region: Any, rng: Random, n_var: int) -> dict[str, Any]:
    """The arguments of `optimize_acqf` for a region. BoTorch's form is Σ coefficients · x[indices] ≥ bound."""
    A, b, equal = region.linear_rules()
    rules = [(a.nonzero()[:, 0], -a[a != 0].double(), -float(end)) for a, end in zip(A, b, strict=True)]
    return {
        "inequality_constraints": [rule for rule, same in zip(rules, equal, strict=True) if not same] or None,
        "equality_constraints": [rule for rule, same in zip(rules, equal, strict=True) if same] or None,
        "generator": lambda n, q, seed: region.spread(rng.numpy, rng.uniform(n * q, n_var)).view(n, q, -1).double(),
    }
