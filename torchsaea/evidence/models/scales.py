"""The scales on which an output may be modelled."""

from dataclasses import dataclass

import numpy as np

# Ratios at which no rounded data lies exactly, so that its unit cannot tip the choice.
WIDE = np.pi
SKEWED = np.sqrt(4.1)


@dataclass(frozen=True)
class Scale:
    """asinh((y - centre) / unit), which is linear near the centre and logarithmic far from it. Or y itself."""

    name: str = "linear"
    centre: float = 0.0
    unit: float = 0.0

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return np.arcsinh((y - self.centre) / self.unit) if self.unit else y

    def inverse(self, t: np.ndarray) -> np.ndarray:
        return self.centre + self.unit * np.sinh(t.clip(-300, 300)) if self.unit else t

    def slope(self, y: np.ndarray) -> np.ndarray:
        return 1 / np.hypot(y - self.centre, self.unit) if self.unit else np.ones(len(y))


def other_scales(y: np.ndarray) -> list[Scale]:
    """Those that may suit y (n,) better than a linear one. Stresses, costs and rates have a long tail."""
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    near, far = sorted([low, high], key=lambda end: abs(end - middle))
    sizes = np.abs(y[y != 0])
    scales = []
    if (low >= 0 or high <= 0) and abs(far) > abs(near) and sizes.max() / WIDE > sizes.min():
        # The unit lies far enough below the least value for all of them to be on the logarithmic part.
        least = max(sizes.min(), 1e-100 * sizes.max())
        scales.append(Scale("logarithmic", 0.0, least if (y == 0).any() else least / 1000))
    if 0 < SKEWED * abs(middle - near) < abs(far - middle):
        scales.append(Scale("compressed", near, abs(middle - near) / 2))
    return scales
