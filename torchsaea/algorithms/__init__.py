"""Algorithms as objects: `asf_de(training="all")` is "asf-de:training=all", and so for every name."""

from typing import Any

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition.contracts import Turn
from torchsaea.algorithms.decomposition.optimiser import Decomposition
from torchsaea.algorithms.names import ALGORITHMS
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options

__all__ = ["Algorithm", "Archive", "Bayesian", "Decomposition", "Task", "Turn"]

_NAMES = {name.replace("-", "_"): name for name in ALGORITHMS}


def __getattr__(attribute: str) -> Any:
    if attribute == "Bayesian":  # BoTorch is slow to import
        return options.load("torchsaea.algorithms.baselines.bayesian").Bayesian
    if attribute not in _NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    name = _NAMES[attribute]
    factory = options.lookup("algorithm", name, ALGORITHMS)

    def make(**settings: Any) -> Algorithm:
        return options.build(factory, name, settings)

    make.__name__, make.__doc__ = attribute, factory.__doc__
    return make


def __dir__() -> list[str]:
    return [*__all__, *_NAMES]
