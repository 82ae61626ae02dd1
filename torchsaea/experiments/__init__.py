"""Grids of algorithms, problems and seeds: running them, and reading their results."""

from torchsaea.experiments.grid import Grid
from torchsaea.experiments.runner import run
from torchsaea.experiments.store import Experiment, load

__all__ = ["Experiment", "Grid", "load", "run"]
