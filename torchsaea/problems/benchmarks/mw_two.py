"""The eleven MW problems that have exactly two objectives (Ma and Wang, 2019).

Notation:
    t        the position along the front: the first variable, scaled to run from 0 to 1
    g        the distance function of the other variables, which is 1 at best
    f1, f2   the objectives, side by side in F (n, 2)
    b        the boundaries (n, B): smooth functions of F, each of which is 0 along one edge of the feasible region

A constraint holds where it is at most 0. It is either one boundary, or the product of two. The product b_1 b_2
allows only the band between two curves, and -b_1 b_2 allows all but that band.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from torchsaea.problems.benchmarks.constrained_front import OfObjectives, Shape, traced_front
from torchsaea.problems.benchmarks.mw_distances import Distance, biased, linked, multimodal


@dataclass(frozen=True)
class TwoObjectives:
    """One problem's mathematics."""

    distance: Distance
    shape: Shape
    boundaries: OfObjectives
    # From the boundaries to the constraints. None: each boundary is a constraint.
    combine: Callable[[np.ndarray], np.ndarray] | None = None
    # The upper bound of every variable.
    upper: float = 1
    # Whether t is the first variable to the power of D, which crowds random designs at one end of the front.
    has_biased_position: bool = False
    # The positions of the front's isolated points.
    isolated: tuple[float, ...] = ()
    # The front, if it is not to be traced.
    known_front: Callable[[], np.ndarray] | None = None

    def objectives(self, U: np.ndarray) -> np.ndarray:
        """F (n, 2) of designs U (n, D) in the unit cube."""
        t = U[:, 0] ** U.shape[1] if self.has_biased_position else U[:, 0]
        g = self.distance(self.upper * U, 2)
        return self.shape(t, g)

    def constraints(self, F: np.ndarray) -> np.ndarray:
        """The constraints (n, C) of objectives F (n, 2)."""
        b = self.boundaries(F)
        return b if self.combine is None else self.combine(b)

    def front(self) -> np.ndarray:
        """Reference points (r, 2) on the constrained front."""
        if self.known_front is not None:
            return self.known_front()
        return traced_front(self.shape, self.boundaries, self.constraints, self.isolated)


def _line(t: np.ndarray, g: np.ndarray, slope: float = 1) -> np.ndarray:
    return np.column_stack([t, g - slope * t])


def _arc(t: np.ndarray, g: np.ndarray, radius: float = 1) -> np.ndarray:
    return radius * _scaled(g, t, np.sqrt(1 - t**2))


def _scaled(g: np.ndarray, f1: np.ndarray, f2: np.ndarray) -> np.ndarray:
    """Points of the unconstrained front, moved away from the origin by the factor g."""
    return np.column_stack([g * f1, g * f2])


def _diagonal(F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates across and along the line f1 + f2 = 1: f1 + f2, and √2 (f2 - f1)."""
    f1, f2 = F.T
    return f1 + f2, np.sqrt(2) * (f2 - f1)


def _polar(F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared radius, and the angle from the f1 axis."""
    f1, f2 = F.T
    return f1**2 + f2**2, np.arctan2(f2, f1)


def _parabolas(F: np.ndarray, curves: list[tuple[float, float]]) -> np.ndarray:
    """How far F lies below each curve f2 = height - curvature f1², given as (height, curvature)."""
    f1, f2 = F.T
    return np.column_stack([height - curvature * f1**2 - f2 for height, curvature in curves])


def _bands(b: np.ndarray, signs: list[int]) -> np.ndarray:
    """A constraint for each pair of boundaries. With the sign +1 it allows their band, and with -1 it forbids it."""
    return np.array(signs) * b[:, 0::2] * b[:, 1::2]


def _spikes(F: np.ndarray, frequency: float) -> np.ndarray:
    """MW1 and MW2 are feasible below a line with narrow spikes."""
    across, along = _diagonal(F)
    spikes = 0.5 * np.sin(frequency * np.pi * along) ** 8
    return np.column_stack([across - 1 - spikes])


def _mw3_boundaries(F: np.ndarray) -> np.ndarray:
    across, along = _diagonal(F)
    wave = np.sin(0.75 * np.pi * along)
    ceiling = 1.05 + 0.45 * wave**6
    floor = 0.85 + 0.3 * wave**2
    return np.column_stack([across - ceiling, floor - across])


def _mw5_boundaries(F: np.ndarray) -> np.ndarray:
    squared_radius, angle = _polar(F)
    from_nearer_axis = np.pi / 4 - np.abs(angle - np.pi / 4)
    wave = np.sin(6 * (2 * from_nearer_axis) ** 3)
    outer = 1.7 - 0.2 * np.sin(2 * angle)
    first_inner = 1 + 0.5 * wave
    second_inner = 1 - 0.45 * wave
    return np.column_stack(
        [squared_radius - outer**2, first_inner**2 - squared_radius, second_inner**2 - squared_radius]
    )


def _mw5_front() -> np.ndarray:
    """The 16 points of the unit circle at which the wave of the inner boundaries is 0.

    From each of the two outermost, the front goes on along a boundary for 0.014. Evenly spaced points would nearly
    all lie on those two arcs, and IGD would ignore the rest. So each arc is represented by its end.
    """
    zeros = np.pi * np.arange(8)
    from_nearer_axis = np.cbrt(zeros / 6) / 2
    half = np.column_stack([np.sin(from_nearer_axis), np.cos(from_nearer_axis)])
    return np.vstack([half, half[::-1, ::-1]])


def _mw6_boundaries(F: np.ndarray) -> np.ndarray:
    f1, f2 = F.T
    _, angle = _polar(F)
    bulge = np.cos(6 * angle**4) ** 10
    width = 1 + 0.15 * bulge
    height = 1 + 0.75 * bulge
    return np.column_stack([(f1 / width) ** 2 + (f2 / height) ** 2 - 1])


def _mw7_boundaries(F: np.ndarray) -> np.ndarray:
    squared_radius, angle = _polar(F)
    wave = np.sin(4 * angle)
    outer = 1.2 + 0.4 * wave**16
    inner = 1.15 - 0.2 * wave**8
    return np.column_stack([squared_radius - outer**2, inner**2 - squared_radius])


def _mw9_shape(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    return _scaled(g, t, 1 - t**0.6)


def _mw9_boundaries(F: np.ndarray) -> np.ndarray:
    f1, f2 = F.T
    first_band = _parabolas(F, [(1, 0.64), (1, 0.36)])
    second_band = [(1 + offset) ** 2 - (f1 + offset) ** 2 - f2 for offset in (0.35, 0.15)]
    return np.column_stack([first_band, *second_band])


def _in_either_band(b: np.ndarray) -> np.ndarray:
    return _bands(b, [1, 1]).min(axis=1, keepdims=True)


def _mw10_shape(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    return _scaled(g, t, 1 - t**2)


def _mw10_boundaries(F: np.ndarray) -> np.ndarray:
    return _parabolas(F, [(2, 4), (2, 8), (2, 2), (2, 16), (1, 1), (1.2, 1.2)])


def _mw11_boundaries(F: np.ndarray) -> np.ndarray:
    steep = [(3, 1), (3, 2), (3, 0.625), (3, 7)]
    flat = [(1.62, 0.18), (1.125, 0.125), (2.07, 0.23), (0.63, 0.07)]
    return _parabolas(F, steep + flat)


def _mw12_shape(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    ripple = 0.08 * np.abs(np.sin(3.2 * np.pi * t))
    return _scaled(g, t, 0.85 - 0.8 * t - ripple)


def _mw12_boundaries(F: np.ndarray) -> np.ndarray:
    f1, f2 = F.T

    def below_wavy_line(height: float, slope: float, period: float) -> np.ndarray:
        phase = f2 / height - f1 / period
        wave = 0.08 * np.sin(2 * np.pi * phase)
        return height - slope * f1 + wave - f2

    lines = [(1, 0.625, 1.6), (1.4, 0.875, 1.6), (1, 0.8, 1.5), (1.8, 1.125, 1.6)]
    return np.column_stack([below_wavy_line(*line) for line in lines])


def _mw13_shape(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    x = 1.5 * t
    ripple = 0.5 * np.abs(np.sin(3 * np.pi * x))
    return _scaled(g, x, 5 - np.exp(x) - ripple)


def _mw13_boundaries(F: np.ndarray) -> np.ndarray:
    f1, f2 = F.T
    below_wave = 5 - 0.5 * np.sin(3 * np.pi * f1) - f2
    descents = [1 + f1 + 0.5 * f1**2, 1 + 0.7 * f1, np.exp(f1), 1 + 0.4 * f1]
    return np.column_stack([below_wave - descent for descent in descents])


TWO_OBJECTIVES = {
    "mw1": TwoObjectives(biased, partial(_line, slope=0.85), partial(_spikes, frequency=2)),
    "mw2": TwoObjectives(multimodal, _line, partial(_spikes, frequency=3)),
    "mw3": TwoObjectives(linked, _line, _mw3_boundaries),
    "mw5": TwoObjectives(biased, _arc, _mw5_boundaries, known_front=_mw5_front),
    "mw6": TwoObjectives(multimodal, partial(_arc, radius=1.1), _mw6_boundaries, upper=1.1),
    "mw7": TwoObjectives(linked, _arc, _mw7_boundaries),
    "mw9": TwoObjectives(biased, _mw9_shape, _mw9_boundaries, _in_either_band),
    "mw10": TwoObjectives(
        multimodal, _mw10_shape, _mw10_boundaries, partial(_bands, signs=[-1, 1, 1]), has_biased_position=True
    ),
    "mw11": TwoObjectives(
        linked,
        partial(_arc, radius=np.sqrt(2)),
        _mw11_boundaries,
        partial(_bands, signs=[-1, 1, -1, 1]),
        upper=np.sqrt(2),
        # At F = (1, 1), a corner of the feasible region just touches the unconstrained front.
        isolated=(np.sqrt(0.5),),
    ),
    "mw12": TwoObjectives(biased, _mw12_shape, _mw12_boundaries, partial(_bands, signs=[-1, 1])),
    "mw13": TwoObjectives(multimodal, _mw13_shape, _mw13_boundaries, partial(_bands, signs=[-1, 1]), upper=1.5),
}
