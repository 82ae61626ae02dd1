"""The measurements of one output, summarised for each design."""

from typing import NamedTuple, Self

import numpy as np

from torchsaea.evidence.repeats import design_means


class Observations(NamedTuple):
    """What was measured at k distinct points. It is all that a Gaussian process needs to know of their repeats."""

    U: np.ndarray  # (k, d): the points, in the unit cube
    means: np.ndarray  # (k,): the mean measurement at each
    counts: np.ndarray  # (k,): the number of measurements at each
    errors: np.ndarray  # (k,): the standard errors of the means where they are known, and NaN elsewhere
    scatter: np.ndarray  # (k,): the root of the sum of the squared differences between the measurements and their mean

    @classmethod
    def of(cls, U: np.ndarray, designs: np.ndarray, y: np.ndarray, sem: np.ndarray) -> Self:
        """Summarise measurements y (n,) at the points U[designs], with their standard errors `sem` (n,) or NaN.

        A design's measurements are weighted by the inverse of their variances. One that has no standard error gets the
        largest of its design.
        """
        largest_error = np.full(len(U), np.nan)
        np.fmax.at(largest_error, designs, sem)
        # The errors are divided by the largest of their design, so that their squares cannot overflow.
        divisors = np.where(largest_error > 0, largest_error, np.nan)
        relative_errors = np.nan_to_num(sem / divisors[designs], nan=1)
        weights = 1 / (relative_errors**2 + 1e-30)

        means = np.empty(len(U))
        means[designs] = design_means(y, designs, weights)
        errors = largest_error / np.sqrt(np.bincount(designs, weights))
        # One exact measurement makes its design's mean exact.
        errors[designs[sem == 0]] = 0
        scatter = np.zeros(len(U))
        np.hypot.at(scatter, designs, y - means[designs])
        return cls(U, means, np.bincount(designs), errors, scatter)

    def first(self, count: int) -> Self:
        """The observations at the first `count` points."""
        return type(self)(*(array[:count] for array in self))

    def repeat_statistics(self) -> tuple[int, float]:
        """What repeats show of the noise, where its size is not given: degrees of freedom, and a sum of squares."""
        is_unknown = np.isnan(self.errors)
        degrees_of_freedom = (self.counts[is_unknown] - 1).sum()
        sum_of_squares = (self.scatter[is_unknown] ** 2).sum()
        return int(degrees_of_freedom), float(sum_of_squares)
