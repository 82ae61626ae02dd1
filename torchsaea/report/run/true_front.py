"""The front that a run's plots and IGD are measured against."""

import numpy as np

from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.results.result import Result


def true_front(result: Result) -> np.ndarray | None:
    """The problem's reference front. A loaded run has only the name, so a test problem is rebuilt."""
    problem, history = result.problem, result.history
    if (front := problem.pareto_front()) is not None or not history.ok.any():
        return front
    if not problem.name or "x1" not in problem.variables:
        return None
    # The test problems load torch.
    from torchsaea.problems.benchmarks import get_problem

    try:
        name, given = options.parse(problem.name)
        benchmark = get_problem(name, problem.n_obj, problem.n_var, **given)
    except (InputError, TypeError):
        return None
    # A user's own problem may have the same name.
    rows = np.flatnonzero(history.ok)[-5:]
    if benchmark.describe() != problem.describe():
        return None
    F = benchmark.evaluate(history.X[rows])[:, : problem.n_obj]
    return benchmark.pareto_front() if np.allclose(F, history.F[rows]) else None
