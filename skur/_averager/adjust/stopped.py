"""A series that has stopped, and that no season should bring back."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, last_true
from skur._algebra.smoothing import carried, lagged
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.calendar import is_daily_or_finer, year_period
from skur._averager.inputs.training import Training
from skur._series.batch import Batch

# So many zeros in a row are never taken for an end. With fewer, a short stock-out fades
# the forecasts. With more, an item that is gone keeps its season for longer.
_MARGIN = 4
_MARGIN_CYCLES = 2  # or so many of the shortest cycles, for daily or finer data
# Beyond the usual run of zeros, forecasts fall with this power of the run. Under a
# lower power they linger, and under a higher one a single further zero wipes them out.
_FADING = 3


@dataclass(frozen=True)
class Stopped(Adjustment):
    """Fades forecasts once a last run of zeros outlasts every earlier one."""

    version = "stopped 1"

    margin: int  # dates by which the last run may exceed the longest earlier one

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Set the margin by the frequency: for daily data it is two weeks."""
        periods = data.adjusted.periods
        if periods and is_daily_or_finer(data.step_length):
            return cls(max(_MARGIN_CYCLES * periods[0], _MARGIN))
        return cls(_MARGIN)

    def transform(self, batch: Batch) -> Batch:
        """Return the batch as it is: the members learn the fall from its zeros."""
        return batch

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Shrink the forecasts of stopped series toward zero, but not their errors."""
        if targets.future is None:
            return estimate
        values = targets.past.values
        if not (carried(values)[:, -1] == 0).any():
            return estimate
        runs = _zeros_since_last_sale(targets.past)
        usual = self._usual_run(targets.past, runs)
        kept: Floats = (usual / np.maximum(runs[:, -1:], usual)) ** _FADING
        return estimate.mapped(1.0, (kept - 1) * estimate.mean)

    def _usual_run(self, past: Batch, runs: Ints) -> Floats:
        """Return the longest last run of zeros that suggests no end: (B, 1).

        `runs` counts the zeros in a row up to each date. Zeros before the first sale do
        not count. A run as long as last year's may only mean that it is out of season.
        """
        last_sale = last_true(np.nan_to_num(past.values) != 0)
        has_begun = last_sale >= 0
        is_before_last_run = np.arange(runs.shape[1]) <= last_sale[:, -1:]
        earlier_runs = np.where(has_begun & is_before_last_run, runs, 0.0)
        usual = earlier_runs.max(axis=1, keepdims=True) + self.margin
        if year := year_period(past.periods):
            a_year_ago = lagged(runs.astype(float), year)[:, -1:]
            usual = np.fmax(usual, a_year_ago)
        return usual


def _zeros_since_last_sale(batch: Batch) -> Ints:
    """Count, at each date, the zeros since the last other value. A gap is no zero."""
    is_zero = batch.values == 0
    n_zeros = is_zero.cumsum(axis=1)
    at_sales = np.where(batch.observed & ~is_zero, n_zeros, 0)
    return n_zeros - np.maximum.accumulate(at_sales, axis=1)
