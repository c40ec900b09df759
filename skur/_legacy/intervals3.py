"""The intervals of format 4."""

import numpy as np

from skur._algebra.arrays import Floats
from skur._averager.adjust.adjustment import Adjustments, Estimate
from skur._averager.inputs.window import root_slope
from skur._averager.intervals.empirical import EmpiricalIntervals
from skur._series.batch import Batch


class EmpiricalIntervals3(EmpiricalIntervals):
    """Outliers counted as volatility, and a last jump gave each side its own spread."""

    version = "empirical intervals 3"

    @staticmethod
    def recent_values(adjustments: Adjustments, n_dates: int) -> Batch:
        """Return the last values of y, with their outliers."""
        return adjustments.uncertain_values(n_dates)

    @classmethod
    def _largest_error(cls, usual: Floats, outliers: Floats, shifts: Floats) -> Floats:
        return cls.largest_jump * usual

    @staticmethod
    def _sides_in_roots(estimate: Estimate, offset: Floats) -> list[Floats]:
        mean = estimate.mean
        below, above = np.broadcast_to(estimate.sd, (2, *mean.shape))
        return [
            below * root_slope(mean - below, mean, offset),
            above * root_slope(mean, mean + above, offset),
        ]
