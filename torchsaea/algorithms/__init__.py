"""Algorithms as objects. Each takes as keywords the options that its name takes in a string."""

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition.optimiser import Decomposition
from torchsaea.algorithms.decomposition.presets import aof_de, asf_de, mcea_d, moead, moead_de, sfa_de
from torchsaea.algorithms.random_search import RandomSearch as random
from torchsaea.algorithms.task import Archive, Task

__all__ = [
    "Algorithm",
    "Archive",
    "Decomposition",
    "Task",
    "aof_de",
    "asf_de",
    "mcea_d",
    "moead",
    "moead_de",
    "random",
    "sfa_de",
]
