"""The calendar adjustment of monthly totals, for the number of days in a month."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.dates import DAY, MONTH, spans
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch

_LEAST_T = 3.0
_LEAST_SLOPE = 0.5


@dataclass(frozen=True)
class MonthLength(Adjustment):
    """The rest is what a month of mean length would have had."""

    version = "month length 1"

    applies: Bools  # (B, 1)

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Regress the second differences of log y on those of the log of the days.

        The season does not go first: it would take all but the leap years with it.
        """
        batch = data.rest
        if data.step_length != MONTH or batch.times is None:
            return cls(np.zeros((len(batch.values), 1), bool))
        logs = np.log(np.where(batch.values > 0, batch.values, np.nan))
        y, x = np.diff(logs, 2), np.diff(np.log(_relative_length(batch.times)), 2)
        known = ~np.isnan(y)
        y, x = np.where(known, y, 0.0), x * known
        slope = ratio(np.vecdot(x, y), np.vecdot(x, x))
        explained = slope * np.vecdot(x, y)
        # A season repeats its errors, so no more than a year of them is independent.
        dof = np.minimum(count_true(known), 12) - 2
        is_clear = dof * explained > _LEAST_T**2 * (np.vecdot(y, y) - explained)
        return cls((is_clear & (dof > 2) & (slope > _LEAST_SLOPE))[:, None])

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


def _relative_length(times: Ints) -> Floats:
    ((start, stop),) = spans(times, MONTH)
    return (stop - start) * (DAY / MONTH)
