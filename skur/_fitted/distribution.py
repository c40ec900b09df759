"""A forecast with its distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from skur._algebra.arrays import Floats, Ints

_LARGEST_SCORE = 7.0  # a little further out, a normal probability rounds to 1


@dataclass(frozen=True)
class Forecast:
    """Student forecasts in the data's units, (B, S). An unavailable one is NaN."""

    mean: Floats
    sd: Floats  # NaN unless the spread was asked for, as are the fields below
    dof: Floats
    lasting: Floats  # the share of the variance due to estimation, which steps share

    @classmethod
    def of_points(cls, mean: Floats) -> "Forecast":
        """Wrap forecasts whose spread was not asked for."""
        unknown = np.full_like(mean, np.nan)
        return cls(mean, unknown, unknown, unknown)

    def pick(self, series: Ints, steps: Ints) -> Self:
        """Keep r pairs of a series and a step: (B, S) -> (r,)."""
        return self.take((series, steps))

    def take(self, places: slice | tuple[Ints, Ints]) -> Self:
        """Keep the forecasts at some places."""
        return type(self)(*(part[places] for part in vars(self).values()))

    def quantiles(self, alpha: Floats) -> Floats:
        """Return one column for each probability: (r,) -> (r, len(alpha))."""
        dof, which = np.unique(self.dof, return_inverse=True)
        student = stdtrit(dof[:, None], alpha)[which]
        return self.mean[:, None] + self.sd[:, None] * student

    def variance(self) -> Floats:
        """Return the variance that `predict_var` reports."""
        return self.sd**2

    def at_normal_scores(self, scores: Floats) -> Floats:
        """Turn (r, N) standard normal draws into draws of each forecast."""
        alpha = ndtr(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))
        return self.mean[:, None] + self.sd[:, None] * stdtrit(self.dof[:, None], alpha)
