"""Problems by name, for a grid."""

import inspect
from functools import partial

from torchsaea import options
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.benchmarks import get_problem
from torchsaea.problems.problem import Problem


def make_problem(spec: str, n_obj: int | None, n_var: int | None) -> Problem:
    """A test problem with options ("maf1:shift=1"), or the problem, class or function at an import path.

    A class or function is given `n_obj` and `n_var` if it has arguments of those names.
    """
    name, given = options.parse(spec)
    source = options.import_object(name) if "." in name or ":" in name else partial(get_problem, name)
    # BoTorch's test functions are callable, but are problems already.
    if isinstance(source, type) or (callable(source) and not hasattr(source, "evaluate_true")):
        accepted = inspect.signature(source).parameters
        sizes = {key: size for key, size in {"n_obj": n_obj, "n_var": n_var}.items() if size and key in accepted}
        source = options.build(source, name, sizes | given)
    return as_problem(source)
