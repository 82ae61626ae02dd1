"""Ways to save time in tests that are about neither the quality of a search nor the processes of a grid.

Each takes a `pytest.MonkeyPatch`, and `conftest.py` offers each as a fixture.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial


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


def shorten_botorch_fits(patch):
    """BoTorch still fits its model, but stops early. A fit to convergence takes most of the time of a small search."""
    import botorch

    options = {"options": {"maxiter": 3}}
    patch.setattr(botorch, "fit_gpytorch_mll", partial(botorch.fit_gpytorch_mll, optimizer_kwargs=options))
