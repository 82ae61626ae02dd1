"""Tensor functions that the algorithms share. Those in `__all__` are public, as `torchsaea.operators`."""

from importlib import import_module
from typing import Any

# Names load on first use, since code that runs without torch shares this package.
_HOMES = {
    "random": ["Random"],
    "ranking": ["crowded_order", "crowding_distance", "front_numbers", "non_dominated", "tournament"],
    "sampling": ["latin_hypercube"],
    "scalarizing": ["augmented_tchebycheff", "pbi", "tchebycheff"],
    "variation": ["differential_variation", "polynomial_mutation", "simulated_binary_crossover"],
    "weights": ["neighbourhoods", "simplex_weights"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
