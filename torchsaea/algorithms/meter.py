"""Where a run's time goes, and how well its surrogate foresaw the results."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor


@dataclass(frozen=True)
class Forecast:
    """What a model said of consecutive proposals, before they were evaluated."""

    first_id: int
    # (k, m) values, or (k, 1) booleans from a classifier.
    predicted: Tensor
    # From a proposal's position among the k and its true objectives (M,), to what the model should have said (m,).
    truth: Callable[[int, Tensor], Tensor]


@dataclass
class Meter:
    """Counts are of single-output models and single values, as in section VI of Horaguchi et al."""

    fit_seconds: float = 0.0
    predict_seconds: float = 0.0
    fits: int = 0
    predictions: int = 0
    # Kept only when someone asks for them, by setting this to a list.
    forecasts: list[Forecast] | None = field(default=None, repr=False)
