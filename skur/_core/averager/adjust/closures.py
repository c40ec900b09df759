"""Structural zeros: dates on which X or a holiday says that nothing can happen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, count_true, ratio
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.calendar import DAY, Drivers
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch, Future

_SIGNIFICANCE = 0.005  # the chance of so many zeros in a row, at their usual share
_LEAST_OPEN = 3  # values in the validation window, for the others to count as missing


@dataclass(frozen=True)
class Closures(Adjustment):
    """States in which y has always been zero. They are missing, and zero ahead.

    A state is a column at 0 or at 1, a text's first level, one holiday, or any.
    """

    version = "closures 1"

    drivers: Drivers
    is_daily: bool  # or finer, so that a holiday spans whole dates
    closes: Bools  # (B, states), or empty if none does
    n_validation: int

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Keep the states whose zeros are too many to be chance."""
        batch, is_daily = data.rest, 0 < data.step_length <= DAY
        found = cls(data.drivers, is_daily, np.empty((0, 0), bool), data.n_validation)
        is_zero = batch.values == 0
        if not is_zero.any():
            return found
        states, _ = found._states(batch)
        inside = count_true(states & batch.observed[:, None])
        zeros = count_true(states & is_zero[:, None])
        n, n_zeros = count_true(batch.observed)[:, None], count_true(is_zero)[:, None]
        usual = (n_zeros - zeros + 1) / (n - inside + 2)
        closes = (zeros == inside) & (usual**inside < _SIGNIFICANCE) & (inside < n)
        return replace(found, closes=closes) if closes.any() else found

    def transform(self, batch: Batch) -> Batch:
        """Leave those dates out, unless hardly any others have come lately."""
        if not self.closes.size:
            return batch
        closed = self._causes(batch).any(axis=1)
        n_open = count_true((batch.observed & ~closed)[:, -self.n_validation :])
        closed &= (n_open >= _LEAST_OPEN)[:, None]
        return replace(batch, values=np.where(closed, np.nan, batch.values))

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Give zero there, with no error."""
        if not self.closes.size:
            return rest
        closed = self._causes(targets.dates).any(axis=1)
        return rest.mapped(np.where(closed, 0.0, 1.0), 0.0)

    def effects(self, baseline: Floats, targets: Targets) -> Floats | float:
        """The causes of a closure share the loss."""
        if not self.closes.size:
            return 0.0
        causes = self._causes(targets.dates)
        return -baseline[:, None] * ratio(causes, causes.sum(axis=1, keepdims=True))

    def _causes(self, dates: Batch | Future) -> Bools:
        """Tell which columns, and last if a holiday, close each date: (B, q + 1, T)."""
        states, columns = self._states(dates)
        causes = np.zeros((len(states), dates.exog.shape[1] + 1, states.shape[2]), bool)
        for state in np.flatnonzero(self.closes.any(axis=0)):
            causes[:, columns[state]] |= states[:, state] & self.closes[:, [state]]
        return causes

    def _states(self, dates: Batch | Future) -> tuple[Bools, list[int]]:
        """Return (B, states, T) flags, and the column behind each state."""
        exog, drivers = dates.exog, self.drivers
        own_date = np.arange(0, exog.shape[1], drivers.n_lags + 1)
        states, columns = [exog[:, own_date] == 1], own_date.tolist()
        for source in dict.fromkeys(drivers.sources):
            places = own_date[np.equal(drivers.sources, source)]
            states.append((exog[:, places] == 0).all(axis=1, keepdims=True))
            columns.append(int(places[0]))
        if drivers.holidays and self.is_daily and dates.times is not None:
            days, holidays = dates.times // DAY, drivers.holidays
            codes = range(len(holidays.names))
            each = [holidays.days[holidays.codes == k] for k in codes]
            for own in (*each, holidays.days):
                states.append(np.isin(days, own)[:, None])
                columns.append(-1)
        return np.concatenate(states, axis=1), columns
