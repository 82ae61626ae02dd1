"""Algorithms as objects: `asf_de(training="all")` is "asf-de:training=all", and so for every name."""

from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition.contracts import Turn
from torchsaea.algorithms.decomposition.optimiser import Decomposition
from torchsaea.algorithms.functions import function_of
from torchsaea.algorithms.names import ALGORITHMS
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options

__all__ = ["Algorithm", "Archive", "Bayesian", "Decomposition", "Task", "Turn"]

_NAMES_BY_FUNCTION = {name.replace("-", "_"): name for name in ALGORITHMS}


def __getattr__(attribute: str) -> Any:
    """Import an algorithm only when it is asked for, since BoTorch is slow to import."""
    if attribute == "Bayesian":
        return options.load("torchsaea.algorithms.baselines.bayesian").Bayesian
    if attribute not in _NAMES_BY_FUNCTION:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return function_of(_NAMES_BY_FUNCTION[attribute])


def __dir__() -> list[str]:
    return [*__all__, *_NAMES_BY_FUNCTION]
