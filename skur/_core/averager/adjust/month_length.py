"""The calendar adjustment of monthly totals, for the number of days in a month."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import lagged
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.calendar import DAY, MONTH, spans
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch

_LEAST_T = 3.0
_LEAST_YEARLY_T = 5.0  # differences overlap, which inflates t by about half
_LEAST_SLOPE = 0.5


@dataclass(frozen=True)
class MonthLength(Adjustment):
    """The rest is what a month of mean length would have had."""

    version = "month length 1"

    applies: Bools  # (B, 1)

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Regress the second differences of log y on those of the log of the days.

        Where a rough season hides that, the leap years may show it from year to year.
        """
        batch = data.rest
        if data.step_length != MONTH or batch.times is None:
            return cls(np.zeros((len(batch.values), 1), bool))
        logs = np.log(np.where(batch.values > 0, batch.values, np.nan))
        y, x = np.diff(logs, 2), np.diff(np.log(_relative_length(batch.times)), 2)
        # A season repeats its errors, so no more than a year of them is independent.
        by_month = _has_slope(y, x, most_rows=12, least_t=_LEAST_T)
        y, x = y - lagged(y, 12), x - lagged(x, 12)
        by_year = _has_slope(y, x, most_rows=math.inf, least_t=_LEAST_YEARLY_T)
        return cls((by_month | by_year)[:, None])

    def transform(self, batch: Batch) -> Batch:
        """Divide by the month's length."""
        if not self.applies.any():
            return batch
        return replace(batch, values=batch.values / self._factor(batch.times))

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Multiply by it."""
        if not self.applies.any():
            return rest
        return rest.mapped(self._factor(targets.dates.times), 0.0)

    def _factor(self, times: Ints | None) -> Floats:
        assert times is not None
        return np.where(self.applies, _relative_length(times), 1.0)


def _has_slope(y: Floats, x: Floats, most_rows: float, least_t: float) -> Bools:
    """Tell if the slope of (B, T) y on x is large, and clear by a t test: (B,)."""
    known = ~np.isnan(y)
    y, x = np.where(known, y, 0.0), np.where(known, x, 0.0)
    slope = ratio(np.vecdot(x, y), np.vecdot(x, x))
    explained = slope * np.vecdot(x, y)
    dof = np.minimum(count_true(known), most_rows) - 2
    is_clear = dof * explained > least_t**2 * (np.vecdot(y, y) - explained)
    return is_clear & (dof > 2) & (slope > _LEAST_SLOPE)


def _relative_length(times: Ints) -> Floats:
    ((start, stop),) = spans(times, MONTH)
    return (stop - start) * (DAY / MONTH)
