"""Grids of algorithms, problems and seeds: running them, and reading their results."""

from importlib import import_module
from types import ModuleType

from torchsaea.experiments.experiment import Experiment, load
from torchsaea.experiments.grid import Grid
from torchsaea.experiments.runner import run

__all__ = ["Experiment", "Grid", "load", "run"]


def __getattr__(name: str) -> ModuleType:
    """These two need pandas, which a worker should not wait for."""
    if name not in ("published", "statistics"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
