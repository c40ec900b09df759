"""The intervals of format 2."""

from skur._core.algebra.arrays import Floats
from skur._core.averager.adjust.sequence import Adjustments
from skur._core.averager.combine.weights import Errors
from skur._core.averager.inputs.window import Scaler
from skur._core.averager.intervals.empirical import EmpiricalIntervals


class EmpiricalIntervals1(EmpiricalIntervals):
    """They had lighter tails, and took the rest's errors as they were."""

    version = "empirical intervals 1"
    dof_per_error, small_sample = 1.0, 4.0

    @classmethod
    def _in_y(cls, errors: Errors, adjustments: Adjustments, scaler: Scaler) -> Errors:
        return errors

    def _lasting(self, of_lags: Floats) -> Floats:
        return of_lags
