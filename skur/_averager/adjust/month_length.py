"""The calendar adjustment of monthly totals, for the number of days in a month."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._algebra.smoothing import lagged
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.calendar import (
    SECONDS_PER_DAY,
    SECONDS_PER_MONTH,
    days_covered,
)
from skur._averager.inputs.training import Training
from skur._series.batch import Batch

_MONTHS_IN_YEAR = 12
_LEAST_SLOPE = 0.5  # halfway between no effect and a total proportional to the days

# The t statistics that show the effect. With lower ones, a low February makes a stock
# pass for a total. With higher ones, noisy totals go unadjusted.
_LEAST_T = 3.0  # from month to month
_LEAST_YEARLY_T = 5.0  # from year to year, where overlapping differences inflate t


@dataclass(frozen=True)
class MonthLength(Adjustment):
    """Scales monthly totals to what a month of mean length would have had."""

    version = "month length 1"

    applies: Bools  # (B, 1)

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Find the series that rise with the number of days in the month.

        The test regresses the second differences of log y on those of the log of the
        days. Where a rough season hides that slope, the leap years may still show it.
        """
        batch = data.adjusted
        if data.step_length != SECONDS_PER_MONTH or batch.times is None:
            return cls(np.zeros((len(batch.values), 1), bool))
        y = np.diff(np.log(np.where(batch.values > 0, batch.values, np.nan)), 2)
        x = np.diff(np.log(_relative_length(batch.times)), 2)
        # A season repeats its errors, so no more than a year of them is independent.
        by_month = _has_slope(y, x, most_rows=_MONTHS_IN_YEAR, least_t=_LEAST_T)
        yearly_y = y - lagged(y, _MONTHS_IN_YEAR)
        yearly_x = x - lagged(x, _MONTHS_IN_YEAR)
        by_year = _has_slope(yearly_y, yearly_x, math.inf, least_t=_LEAST_YEARLY_T)
        return cls((by_month | by_year)[:, None])

    def transform(self, batch: Batch) -> Batch:
        """Divide each value by its month's relative length."""
        if not self.applies.any():
            return batch
        return replace(batch, values=batch.values / self._factor(batch.times))

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Multiply each forecast by its month's relative length."""
        if not self.applies.any():
            return estimate
        return estimate.mapped(self._factor(targets.dates.times), 0.0)

    def _factor(self, times: Ints | None) -> Floats:
        """Return each month's relative length, or 1 in a series without the effect."""
        assert times is not None
        return np.where(self.applies, _relative_length(times), 1.0)


def _has_slope(y: Floats, x: Floats, most_rows: float, least_t: float) -> Bools:
    """Tell if the slope of (B, T) y on x is large, and significant by a t test: (B,).

    No more than `most_rows` of the rows count as independent.
    """
    known = ~np.isnan(y)
    y, x = np.where(known, y, 0.0), np.where(known, x, 0.0)
    slope = ratio(np.vecdot(x, y), np.vecdot(x, x))
    explained = slope * np.vecdot(x, y)
    unexplained = np.vecdot(y, y) - explained
    dof = np.minimum(count_true(known), most_rows) - 2
    is_significant = (dof > 2) & (dof * explained > least_t**2 * unexplained)
    return is_significant & (slope > _LEAST_SLOPE)


def _relative_length(times: Ints) -> Floats:
    """Return the length of each date's month, over that of the mean month."""
    ((start, stop),) = days_covered(times, SECONDS_PER_MONTH)
    return (stop - start) * (SECONDS_PER_DAY / SECONDS_PER_MONTH)
