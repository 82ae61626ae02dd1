"""torchsaea inside other frameworks. Each needs its extra, and loads on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchsaea.integrations.optuna_sampler import OptunaSampler

__all__ = ["OptunaSampler"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from torchsaea.integrations.optuna_sampler import OptunaSampler
    except ModuleNotFoundError as error:
        if error.name != "optuna":
            raise
        raise ImportError("OptunaSampler needs Optuna: pip install optuna, or install the extra [optuna].") from None
    return OptunaSampler
