"""Ways to save time in tests that are about neither the quality of a search nor the processes of a grid.

Each takes a `pytest.MonkeyPatch`, and `conftest.py` offers each as a fixture or applies it to the whole suite.
"""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial

from torchsaea.evidence.models.kernel import fitted_kernel


class _Threads(ThreadPoolExecutor):
    size = 1
    close = ThreadPoolExecutor.shutdown


def run_grids_in_process(patch):
    """A worker process would spend seconds on importing torch."""
    patch.setattr("torchsaea.experiments.running.runner.LocalPool", _Threads)


def shorten_climbs(patch):
    """Every stage of auto's climb still runs, for two steps. The full climb takes most of auto's time."""
    for stage in ("ROUGH", "PRECISE", "LOCAL"):
        patch.setattr(f"torchsaea.algorithms.automatic.climb.{stage}_STEPS", 2)


def shorten_botorch_fits(patch, iterations=3):
    """BoTorch still fits its model, but stops early. A fit to convergence takes most of the time of a small search."""
    import botorch

    options = {"options": {"maxiter": iterations}}
    patch.setattr(botorch, "fit_gpytorch_mll", partial(botorch.fit_gpytorch_mll, optimizer_kwargs=options))


def skip_rendering(patch):
    """Every figure is still built, but matplotlib neither lays it out nor renders it, and its file is empty."""
    patch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **settings: None)


def shorten_rule_searches(patch):
    """The search for a design that meets the rules gives up sooner. Where there is none, it takes all its steps."""
    patch.setattr("torchsaea.problems.domains.region.MOST_STEPS", 100)


def remember_kernel_fits(patch):
    """A result's model takes its kernel from an earlier fit, if that had the same data, bit for bit.

    The fit depends on nothing else, so no answer changes. Many tests ask several views about the same run.
    """
    kernels = {}

    def remembered(observed, noisy):
        key = (noisy, *((part.shape, part.dtype, part.tobytes()) for part in observed))
        if key not in kernels:
            kernels[key] = fitted_kernel(observed, noisy)
        return deepcopy(kernels[key])

    patch.setattr("torchsaea.evidence.models.regression.fitted_kernel", remembered)


def leave_botorch_uncompiled(patch):
    """qnehvi uses BoTorch's hypervolume in Python. On a new machine, compiling the one in C++ takes about a minute."""
    patch.setattr("botorch.acquisition.multi_objective.logei._load_attempted", True, raising=False)
    patch.setattr("torchsaea.algorithms.baselines.fused_kernel.load", lambda: None)
