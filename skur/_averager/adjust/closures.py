"""Closures: dates on which the calendar, X or a holiday says that y must be zero."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    count_true,
    last_true,
    ratio,
    sums_by_position,
)
from skur._algebra.smoothing import known_mean
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.calendar import (
    SECONDS_PER_DAY,
    RegressorsAndHolidays,
    Year,
    is_daily_or_finer,
)
from skur._averager.inputs.training import Training
from skur._series.batch import Batch, Future

_HOLIDAY = -1  # the place of the holidays among the causes, after the columns of X

# Zeros that are likelier than this by chance show nothing. At a higher level, a slow
# seller's unlucky weekday is closed. At a lower one, real closures take long to learn.
_SIGNIFICANCE = 0.005
# The fewest values from which a level is read, be it zero or not. With fewer, an odd
# value sets the level. With more, short series show no closures.
LEAST_VALUES = 3
# The spread at a position that has never been open, over the usual value. With less, a
# quiet first Sunday falls outside its interval. With more, the interval says nothing.
_FIRST_OPENING_SD = 0.5


def is_beyond_chance(
    n_zeros: Ints, n_other_zeros: Ints, n_others: Ints, n_tests: int = 1
) -> Bools:
    """Tell whether some dates that are all zero are too many for chance.

    The chance of a zero is its share among the other dates, by Laplace's rule. With
    several tests at once, each must pass a stricter level, by Bonferroni's rule.
    """
    usual_share = (n_other_zeros + 1) / (n_others + 2)
    is_unlikely = usual_share**n_zeros < _SIGNIFICANCE / n_tests
    return is_unlikely & (n_others > 0)


@dataclass(frozen=True)
class ZerosByPosition:
    """The numbers of values and of zeros at each seasonal position: (..., period)."""

    n_values: Ints
    n_zeros: Ints

    @classmethod
    def of(cls, values: Floats, positions: Ints, period: int) -> Self:
        """Count them, given the position of each of the (..., T) values."""
        n_values = sums_by_position(~np.isnan(values), positions, period)
        n_zeros = sums_by_position(values == 0, positions, period)
        return cls(n_values.astype(int), n_zeros.astype(int))

    @property
    def always_zero(self) -> Bools:
        """Which positions have only zeros, and enough of them to show it."""
        return (self.n_zeros == self.n_values) & (self.n_values >= LEAST_VALUES)


@dataclass(frozen=True)
class ClosedPositions:
    """The seasonal positions at which y has always been zero, such as Sundays."""

    # Keyed by the place in `Batch.periods` of each season that has any: (B, period).
    by_season: dict[int, Bools]

    @classmethod
    def of(cls, batch: Batch) -> Self:
        """Test each position of each season but a `Year`, which has few cycles."""
        is_zero, by_season = batch.values == 0, {}
        for index, period in enumerate(batch.periods if is_zero.any() else ()):
            if isinstance(period, Year) or LEAST_VALUES * period > is_zero.shape[1]:
                continue
            positions = batch.phases[:, index] % period
            counts = ZerosByPosition.of(batch.values, positions, period)
            sells = counts.n_zeros < counts.n_values
            n_others = np.sum(counts.n_values, axis=1, where=sells, keepdims=True)
            n_other_zeros = np.sum(counts.n_zeros, axis=1, where=sells, keepdims=True)
            is_closed = counts.always_zero & is_beyond_chance(
                counts.n_zeros, n_other_zeros, n_others, n_tests=period
            )
            if is_closed.any():
                by_season[index] = is_closed
        return cls(by_season)

    @property
    def longest_period(self) -> Ints:
        """Each series' longest period that has a closed position, or 0: (B, 1)."""
        longest = np.zeros((1, 1), np.int64)
        for is_closed in self.by_season.values():  # the periods ascend
            has_any = is_closed.any(axis=1, keepdims=True)
            longest = np.where(has_any, is_closed.shape[1], longest)
        return longest

    def at(self, dates: Batch | Future) -> Bools:
        """Tell which dates fall on a closed position: (B, T)."""
        n_series, _, n_dates = dates.phases.shape
        is_closed = np.zeros((n_series, n_dates), bool)
        for index, by_position in self.by_season.items():
            positions = dates.phases[:, index] % by_position.shape[1]
            is_closed |= np.take_along_axis(by_position, positions, axis=1)
        return is_closed


@dataclass(frozen=True)
class ClosingConditions:
    """The states of X and the holidays in which y has always been zero.

    The conditions tried are: a flag is 1, a column is 0, a text column is at its
    first level, the date is one named holiday, and the date is any holiday.
    """

    exogenous: RegressorsAndHolidays
    is_daily: bool  # or finer, so that a holiday covers whole dates
    closes: Bools  # (B, conditions), or empty if no condition closes any series

    @classmethod
    def of(cls, batch: Batch, exogenous: RegressorsAndHolidays, is_daily: bool) -> Self:
        """Find the conditions under which y was zero too often for chance."""
        never_closed = cls(exogenous, is_daily, np.empty((0, 0), bool))
        is_zero = batch.values == 0
        if not is_zero.any():
            return never_closed
        holds, _ = never_closed._conditions(batch)
        n_inside = count_true(holds & batch.observed[:, None])
        n_zeros_inside = count_true(holds & is_zero[:, None])
        n_outside = count_true(batch.observed)[:, None] - n_inside
        n_zeros_outside = count_true(is_zero)[:, None] - n_zeros_inside
        # A series that has never had a sale shows no difference between open and shut.
        closes = (n_zeros_inside == n_inside) & (n_zeros_outside < n_outside)
        # A number that happens to be 1, such as a temperature, closes nothing.
        unlagged = batch.exog[:, :: exogenous.n_lags + 1]
        is_flag = np.isin(np.nan_to_num(unlagged), (0, 1)).all(axis=2)
        closes[:, : is_flag.shape[1]] &= is_flag
        closes &= is_beyond_chance(n_inside, n_zeros_outside, n_outside)
        return replace(never_closed, closes=closes) if closes.any() else never_closed

    def at(self, dates: Batch | Future) -> Bools:
        """Tell which dates meet a closing condition: (B, T)."""
        return np.logical_or.reduce(self.causes(dates), axis=1)

    def causes(self, dates: Batch | Future) -> Bools:
        """Tell which columns of X, and last a holiday, close dates: (B, q + 1, T)."""
        n_series, n_columns, n_dates = dates.exog.shape
        causes = np.zeros((n_series, n_columns + 1, n_dates), bool)
        if not self.closes.size:
            return causes
        holds, cause_of = self._conditions(dates)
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


@dataclass(frozen=True)
class Closures(Adjustment):
    """Forecasts zero on closed dates, and keeps their zeros out of the level.

    The zeros at a closed position are part of the season, and stay in the series. Any
    other closed date counts as missing. So a flag that says what the calendar already
    shows changes nothing.
    """

    version = "closures 2"

    conditions: ClosingConditions
    n_validation: int
    searched: Batch  # the training data, or a newer history
    positions: ClosedPositions  # in that history, since one sale opens a position

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Find the closing conditions, and the closed positions."""
        batch, is_daily = data.adjusted, is_daily_or_finer(data.step_length)
        conditions = ClosingConditions.of(batch, data.exogenous, is_daily)
        return cls(conditions, data.n_validation, batch, ClosedPositions.of(batch))

    def prepared_for(self, batch: Batch) -> Self:
        """Find the closed positions of a history, unless it was searched last."""
        if batch is self.searched:
            return self
        return replace(self, searched=batch, positions=ClosedPositions.of(batch))

    def transform(self, batch: Batch) -> Batch:
        """Mark irregular closures as missing, unless hardly any value would remain.

        In a closure or a gap that outlasts a cycle, the zeros at closed positions go
        too. Alone they would show a level of zero.
        """
        positions = self.prepared_for(batch).positions
        if not (self.conditions.closes.size or positions.by_season):
            return batch
        by_condition, by_position = self.conditions.at(batch), positions.at(batch)
        is_open = batch.observed & ~by_condition & ~by_position
        last_open = last_true(is_open)
        n_since_open = np.arange(is_open.shape[1]) - last_open
        is_in_long_gap = (last_open >= 0) & (n_since_open >= positions.longest_period)
        is_left_out = np.where(by_position, is_in_long_gap, by_condition)
        n_open = count_true(is_open[:, -self.n_validation :])
        is_left_out &= (n_open >= LEAST_VALUES)[:, None]
        return replace(batch, values=np.where(is_left_out, np.nan, batch.values))

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Set the forecasts of closed dates to zero, with no error."""
        positions = self.prepared_for(targets.past).positions
        if not (self.conditions.closes.size or positions.by_season):
            return estimate
        dates = targets.dates
        by_condition, by_position = self.conditions.at(dates), positions.at(dates)
        has_x = ~np.isnan(dates.exog).any(axis=1)
        opens = by_position & ~by_condition & has_x
        opens &= self._x_shows_opening_times(targets.past)
        is_closed = (by_condition | by_position) & ~opens
        estimate = estimate.mapped(np.where(is_closed, 0.0, 1.0), 0.0)
        if targets.future is None or not opens.any():
            return estimate

        # The members know nothing of a first Sunday opening, so it gets a usual day.
        recent = targets.past.tail(self.n_validation)
        usual = known_mean(np.where(recent.values == 0, np.nan, recent.values))
        estimate = estimate.mapped(1.0, np.where(opens, usual, 0.0))
        sd = np.where(opens, _FIRST_OPENING_SD * np.abs(usual), 0.0)
        return replace(estimate, sd=np.hypot(estimate.sd, sd))

    def effects(self, baseline: Floats, targets: Targets) -> Floats | float:
        """Share the loss of a closed date's baseline equally among its causes.

        At a closed position the baseline itself is zero, and so nothing is lost.
        """
        if not self.conditions.closes.size:
            return 0.0
        causes = self.conditions.causes(targets.dates)
        positions = self.prepared_for(targets.past).positions
        lost = np.where(positions.at(targets.dates), 0.0, baseline)
        return -lost[:, None] * ratio(causes, causes.sum(axis=1, keepdims=True))

    def structural_zeros(self, past: Batch) -> Bools:
        """Tell which dates of a history fall on a closed position: (B, T)."""
        return self.prepared_for(past).positions.at(past)

    def _x_shows_opening_times(self, past: Batch) -> Bools:
        """Tell whether X has closed every past date at a closed position: (B, 1)."""
        is_unexplained = self.structural_zeros(past) & past.observed
        is_unexplained &= ~self.conditions.at(past)
        return (count_true(is_unexplained) == 0)[:, None]
