"""The intervals of format 2."""

import numpy as np

from skur._algebra.arrays import Floats
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.combine import Errors
from skur._averager.inputs.window import Scaler
from skur._averager.intervals.empirical import IntervalInputs
from skur._averager.intervals.past_errors import ErrorScale
from skur._legacy.intervals2 import EmpiricalIntervals2


class EmpiricalIntervals1(EmpiricalIntervals2):
    """They had lighter tails, the rest's errors, and one share at the floor."""

    version = "empirical intervals 1"
    dof_per_error, small_sample = 1.0, 4.0

    @classmethod
    def _errors_of_y(
        cls, errors: Errors, adjustments: Adjustments, scaler: Scaler
    ) -> Errors:
        return errors

    def _lasting(self, of_lags: Floats) -> Floats:
        return of_lags

    def _floor_factor(self, origins: IntervalInputs, scale: ErrorScale) -> Floats:
        return np.ones(origins.phases.shape[::2])
