"""A series that has stopped, and that no season should bring back."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, run_lengths
from skur._core.algebra.smoothing import carried, lagged
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.calendar import DAY, year_period
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch

_LEAST_RUN = 4
_FADING = 3  # the power of the run's length by which forecasts fall


@dataclass(frozen=True)
class Stopped(Adjustment):
    """Forecasts fade once the last run of zeros outlasts any that it came back from."""

    version = "stopped 1"

    least_run: int  # that is never taken for an end

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Allow two weeks of days, and a few dates of anything longer."""
        is_fine = 0 < data.step_length <= DAY
        return cls(max(2 * is_fine * max(data.rest.periods[:1] or [1]), _LEAST_RUN))

    def transform(self, batch: Batch) -> Batch:
        """Leave the zeros: the members learn the fall from them."""
        return batch

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Shrink the forecasts, and leave their errors."""
        x = targets.past.values
        if targets.future is None or not (carried(x)[:, -1] == 0).any():
            return rest
        runs = run_lengths(carried(x) == 0)
        last, dates = runs[:, -1:], np.arange(x.shape[1])
        has_begun = np.logical_or.accumulate(np.nan_to_num(x) != 0, axis=1)
        earlier = runs * (has_begun & (dates < x.shape[1] - last))
        usual = earlier.max(axis=1, keepdims=True) + self.least_run
        if year := year_period(targets.past.periods):  # it may be out of season
            usual = np.maximum(
                usual, np.nan_to_num(lagged(runs.astype(float), year)[:, -1:])
            )
        kept: Floats = (usual / np.maximum(last, usual)) ** _FADING
        return rest.mapped(1.0, (kept - 1) * rest.mean)
