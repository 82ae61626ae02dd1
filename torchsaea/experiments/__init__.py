"""Grids of algorithms, problems and seeds: running them, and reading their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchsaea.experiments.experiment import Experiment, load
from torchsaea.experiments.planning.grid import Grid

if TYPE_CHECKING:
    from torchsaea.experiments.running.runner import run

__all__ = ["Experiment", "Grid", "load", "run"]


def __getattr__(name: str) -> Any:
    """A report should not wait for torch, which `run` needs, nor a worker for pandas, which the other two do."""
    if name == "run":
        return import_module(f"{__name__}.running.runner").run
    if name not in ("published", "statistics"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
