"""Closures: dates on which X or a holiday says that y must be zero."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, count_true, ratio
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.calendar import (
    SECONDS_PER_DAY,
    RegressorsAndHolidays,
    is_daily_or_finer,
)
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch, Future

_HOLIDAY = -1  # the place of the holidays among the causes, after the columns of X

# Both values are judgments.
_SIGNIFICANCE = 0.005  # zeros that are likelier than this by chance show no closure
_LEAST_OPEN = 3  # open dates that the validation window needs for closed ones to go


@dataclass(frozen=True)
class Closures(Adjustment):
    """Treats closed dates as missing in the past, and forecasts zero on them.

    A date is closed if it meets a condition under which y has always been zero. The
    conditions are: a column is 1, a column is 0, a text column is at its first level,
    the date is one named holiday, and the date is any holiday.
    """

    version = "closures 1"

    exogenous: RegressorsAndHolidays
    is_daily: bool  # or finer, so that a holiday covers whole dates
    closes: Bools  # (B, conditions), or empty if no condition closes any series
    n_validation: int

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Find the conditions under which y was zero too often for chance."""
        batch, is_daily = data.adjusted, is_daily_or_finer(data.step_length)
        nothing = np.empty((0, 0), bool)
        never_closed = cls(data.exogenous, is_daily, nothing, data.n_validation)
        is_zero = batch.values == 0
        if not is_zero.any():
            return never_closed
        holds, _ = never_closed._conditions(batch)
        n_inside = count_true(holds & batch.observed[:, None])
        n_zeros_inside = count_true(holds & is_zero[:, None])
        n_outside = count_true(batch.observed)[:, None] - n_inside
        n_zeros_outside = count_true(is_zero)[:, None] - n_zeros_inside
        usual_share = (n_zeros_outside + 1) / (n_outside + 2)  # Laplace's rule
        is_significant = usual_share**n_inside < _SIGNIFICANCE
        closes = (n_zeros_inside == n_inside) & is_significant & (n_outside > 0)
        return replace(never_closed, closes=closes) if closes.any() else never_closed

    def transform(self, batch: Batch) -> Batch:
        """Mark closed dates as missing, unless a series was hardly open of late."""
        if not self.closes.size:
            return batch
        is_closed = self._causes(batch).any(axis=1)
        n_open = count_true((batch.observed & ~is_closed)[:, -self.n_validation :])
        is_left_out = is_closed & (n_open >= _LEAST_OPEN)[:, None]
        return replace(batch, values=np.where(is_left_out, np.nan, batch.values))

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Set the forecasts of closed dates to zero, with no error."""
        if not self.closes.size:
            return estimate
        is_closed = self._causes(targets.dates).any(axis=1)
        return estimate.mapped(np.where(is_closed, 0.0, 1.0), 0.0)

    def effects(self, baseline: Floats, targets: Targets) -> Floats | float:
        """Share the loss of a closed date's baseline equally among its causes."""
        if not self.closes.size:
            return 0.0
        causes = self._causes(targets.dates)
        return -baseline[:, None] * ratio(causes, causes.sum(axis=1, keepdims=True))

    def _causes(self, dates: Batch | Future) -> Bools:
        """Tell which columns of X, and last a holiday, close dates: (B, q + 1, T)."""
        holds, cause_of = self._conditions(dates)
        n_series, n_columns, n_dates = dates.exog.shape
        causes = np.zeros((n_series, n_columns + 1, n_dates), bool)
        for condition in np.flatnonzero(self.closes.any(axis=0)):
            closes_series = self.closes[:, [condition]]
            causes[:, cause_of[condition]] |= holds[:, condition] & closes_series
        return causes

    def _conditions(self, dates: Batch | Future) -> tuple[Bools, list[int]]:
        """Tell where each condition holds, (B, conditions, T), and list their causes.

        A cause is the place of a column of X, or `_HOLIDAY`.
        """
        exog, sources = dates.exog, self.exogenous.sources
        unlagged = np.arange(0, exog.shape[1], self.exogenous.n_lags + 1)
        holds, causes = [exog[:, unlagged] == 1], unlagged.tolist()
        for source in dict.fromkeys(sources):
            # A number has one column. Text has dummies, all 0 at its first level.
            columns = unlagged[np.equal(sources, source)]
            holds.append((exog[:, columns] == 0).all(axis=1, keepdims=True))
            causes.append(int(columns[0]))
        holidays = self.exogenous.holidays
        if holidays and self.is_daily and dates.times is not None:
            days = dates.times // SECONDS_PER_DAY
            codes = range(len(holidays.names))
            by_name = [holidays.days[holidays.codes == code] for code in codes]
            for days_off in (*by_name, holidays.days):
                holds.append(np.isin(days, days_off)[:, None])
                causes.append(_HOLIDAY)
        return np.concatenate(holds, axis=1), causes
