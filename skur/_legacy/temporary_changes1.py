"""The temporary changes of formats 2 and 3: stretches such as a lockdown."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, count_true
from skur._algebra.smoothing import lagged, led, median
from skur._averager.adjust.adjustment import Adjustment
from skur._averager.inputs.calendar import repeating_period, year_period
from skur._averager.inputs.training import Training
from skur._averager.inputs.window import SeriesType
from skur._series.batch import Batch

_ODD_SHARE = 0.6  # of a run's dates, since its quiet slots may look as usual
_LEAST_SIZE = 4.0  # median changes from year to year
_LEAST_SHARE = 0.35  # and this share of the level, if never negative
_LEAST_YEARS = 0.08  # the least length, and at least two dates


@dataclass(frozen=True)
class TemporaryChanges1(Adjustment):
    """They are looked for anew in the window of whatever is transformed."""

    version = "temporary changes 1"

    series_type: SeriesType
    n_dates: int

    @classmethod
    def fit(cls, data: Training) -> "TemporaryChanges1":
        """There is nothing to estimate."""
        return cls(data.series_type, data.n_dates)

    def transform(self, batch: Batch) -> Batch:
        """Replace them."""
        recent = batch.tail(self.n_dates)
        if (window := _replaced(recent, self.series_type)) is recent:
            return batch
        values = np.hstack([batch.values[:, : -self.n_dates], window.values])
        return replace(batch, values=values)

    def set_aside(self, past: Batch) -> Floats:
        """They are runs of outliers."""
        outliers = np.nan_to_num(past.values - self.transform(past).values)
        return np.array([outliers, np.zeros_like(outliers)])


def _replaced(batch: Batch, series_type: SeriesType) -> Batch:
    """Replace runs of values that lie far beyond the same slot of two other years.

    Those are the years before and after, so a trend or a lasting shift is never odd.
    The first and the last year have only the two next to them, and there a run
    counts only if the series' own end is in line with both. In shorter cycles such
    runs are mostly weather, which comes again.
    """
    x, period = batch.values, repeating_period(batch.periods)
    if not year_period(batch.periods) or x.shape[1] <= 2 * period:
        return batch
    length = max(math.ceil(_LEAST_YEARS * period), 2)
    before, after = lagged(x, period), led(x, period)
    is_first, is_last = np.isnan(before), np.isnan(after)
    one = np.where(is_first, led(after, period), before)
    other = np.where(is_last, lagged(before, period), after)
    usual = median(np.abs(x - before))
    nearest = np.clip(x, np.minimum(one, other), np.maximum(one, other))
    excess = np.abs(x - nearest)
    least = _LEAST_SHARE * np.fmax(x, nearest) * series_type.never_negative
    bound = np.maximum(_LEAST_SIZE * usual, least)

    astray = np.maximum(np.abs(x - one), np.abs(x - other)) > bound
    seen = batch.observed.cumsum(axis=1)
    opening, closing = seen <= length, seen > seen[:, -1:] - length
    for is_edge, end in ((is_first, opening), (is_last, closing)):
        is_unsettled = count_true(astray & end)[:, None] > (1 - _ODD_SHARE) * length
        excess[is_edge & is_unsettled] = 0.0
    full = _count_back(excess > bound, length) >= _ODD_SHARE * length
    inside = _count_back(full[:, ::-1], length)[:, ::-1] > 0
    inside &= (excess > usual) & ~series_type.is_intermittent
    if not inside.any():
        return batch
    return replace(batch, values=np.where(inside, (one + other) / 2, x))


def _count_back(flags: Bools, length: int) -> Floats:
    """Count the set flags among each date and the ``length - 1`` before it."""
    total = np.cumsum(flags, axis=1, dtype=float)
    return total - np.nan_to_num(lagged(total, length))
