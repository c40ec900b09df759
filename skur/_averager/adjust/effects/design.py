"""The design matrix of the effects: the terms of X, beside those of the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from skur._algebra.arrays import Bools, Floats, Ints, count_true, extremes, ratio
from skur._algebra.smoothing import known_mean
from skur._ar.sample import Terms, Units
from skur._averager.adjust.effects.terms import (
    ColumnGroup,
    christmas_terms,
    day_of_month_term,
    fourier,
    has_christmas,
    holiday_terms,
    month_end_terms,
)
from skur._averager.inputs.calendar import (
    SECONDS_PER_DAY,
    RegressorsAndHolidays,
    is_daily_or_finer,
    weekday,
)
from skur._series.batch import Batch, Future

# The knots of a regressor's linear spline. Fewer miss a sharp bend, and more fit noise.
_N_KNOTS = 8
# Only slopes act beyond so many standard deviations past the range seen. With less, a
# curve stops at each new record. With more, its ill-known end is followed too far.
_MARGIN = 0.5
# The scale of a column that never moved, as a share of its value. With less, its first
# change makes intervals huge. With more, that change adds hardly any doubt.
_CONSTANT_SCALE = 0.1
# The pairs of Fourier terms by which an effect varies in a day. Fewer blur its shape,
# and more fit noise. A flag gets more than a number, as its shape may be sharper.
_NUMBER_WAVES = 3
_FLAG_WAVES = 8

# The share of a regressor's smoothed past that survives a step, or an hour if steps
# are shorter. Together a fast and a slow memory come close to any decay in between.
_CARRY_OVER_MEMORIES = (0.5, 0.85)
_SECONDS_PER_HOUR = 3600

# With more columns than these, a kind of term is left out to keep the time in bounds.
_MOST_FOR_CURVES = 40  # all terms but the slopes
_MOST_FOR_TIMING = 12  # interactions with the weekday and the hour
_MOST_FOR_PAIRS = 8  # interactions between two columns


def holes_in(exog: Floats) -> Bools:
    """Tell where each column of X is missing after its first value: (B, q, T)."""
    is_missing = np.isnan(exog)
    return is_missing & np.logical_or.accumulate(~is_missing, axis=2)


@dataclass(frozen=True)
class Regressors:
    """What training showed of each column of X: (B, q, 1).

    Here z is a standardized regressor, ``(x - center) / scale``.
    """

    exogenous: RegressorsAndHolidays
    is_flag: Bools  # whether it holds only zeros and ones, and then z is x
    center: Floats
    scale: Floats  # infinite for a column that earlier ones explain, so its z is 0
    low: Floats  # the lowest z in training
    high: Floats  # the highest
    knots: Floats  # (B, q, knots): quantiles of z
    mean: Floats  # of z: zero for a number, and for a flag how often it is on

    @classmethod
    def of(
        cls, batch: Batch, weights: Floats, exogenous: RegressorsAndHolidays
    ) -> "Regressors":
        """Describe X on the dates at which y has a value. `weights` set the center."""
        x = np.where(batch.observed[:, None], batch.exog, np.nan)
        low, high = np.nan_to_num(extremes(x))
        is_flag = (np.isnan(x) | (x == 0) | (x == 1)).all(axis=2, keepdims=True)

        span = np.where(high > low, high - low, 1.0)
        in_span = (x - low) / span  # from 0 to 1, so that squares do not overflow
        mean_in_span = known_mean(in_span, weights[:, None])
        sd = np.sqrt(known_mean((in_span - mean_in_span) ** 2)) * span
        center = np.where(is_flag, 0.0, low + mean_in_span * span)
        scale = np.where(sd > 0, sd, _CONSTANT_SCALE * np.abs(low))
        scale = np.where(is_flag, 1.0, scale)

        filled = replace(batch, exog=np.where(np.isnan(x), center, x))
        is_collinear = (high > low) & (Units(filled, Terms()).exog_scale == 0)
        scale[is_collinear] = np.inf
        return cls(
            exogenous,
            is_flag,
            center,
            scale,
            low=(low - center) / scale,
            high=(high - center) / scale,
            knots=(_spline_knots(x, low) - center) / scale,
            mean=ratio(low + mean_in_span * span - center, scale),
        )

    @property
    def varies(self) -> Bools:
        """Whether each column took more than one value in training."""
        return self.high > self.low

    def incomplete(self, batch: Batch) -> Bools:
        """Tell which dates lack a regressor, and are left out of the fit: (B, T).

        A column with at most half the values of another does not count, since it would
        cost that other column most of its rows.
        """
        is_missing = np.isnan(batch.exog)
        n_values = count_true(~is_missing & batch.observed[:, None])[..., None]
        n_values = np.where(self.varies, n_values, 0)
        is_well_filled = 2 * n_values > n_values.max(axis=1, keepdims=True, initial=0)
        return (is_missing & is_well_filled).sum(axis=1) > 0

    def smoothed_past(self, exog: Floats, step_length: int) -> Floats:
        """Return exponentially weighted means of z before each date: (B, q, 2, T).

        A missing x counts as its mean, and so do the dates before the first.
        """
        z, _ = self.standardize(exog)
        deviations = np.where(np.isnan(exog), 0.0, z - self.mean)
        share_of_hour = min(step_length / _SECONDS_PER_HOUR, 1.0) or 1.0
        smoothed = [
            lfilter([0.0, 1 - memory], [1.0, -memory], deviations) + self.mean
            for memory in np.power(_CARRY_OVER_MEMORIES, share_of_hour)
        ]
        return np.stack(smoothed, axis=2)

    def settled_past(self, exog: Floats) -> Floats:
        """Return `smoothed_past` had X long stood at each date's value."""
        z, _ = self.standardize(exog)
        return np.stack([z] * len(_CARRY_OVER_MEMORIES), axis=2)

    def carry_over_terms(self, smoothed_past: Floats) -> Iterator[ColumnGroup]:
        """Yield the terms by which each regressor acts on later dates.

        Each memory is a term of its own, so it vanishes unless the data show it. A
        number's fast memory may also bend, as both heat and cold add to a load.
        """
        if smoothed_past.shape[1] > _MOST_FOR_CURVES:
            return
        smoothed_past = np.where(self._is_always_on[..., None], 0.0, smoothed_past)
        for j in range(0, smoothed_past.shape[1], self.exogenous.n_lags + 1):
            for speed, place in (("fast", 0), ("slow", 1)):
                name = self._term_name(j, f"{speed} carry-over")
                columns = smoothed_past[:, j, [place]]
                yield ColumnGroup(j, name, columns, pool_scale=self._pool_scale[:, j])
            if self._is_number[:, j].any():
                columns = self._spline(smoothed_past[:, j, :1], j, np.s_[1::2])
                yield ColumnGroup(j, self._term_name(j, "carry-over spline"), columns)

    def standardize(self, exog: Floats) -> tuple[Floats, Floats]:
        """Return z cut to about the range seen, and the excess that was cut off.

        A missing x has z = 0, and so no effect.
        """
        z = np.nan_to_num((exog - self.center) / self.scale)
        low = np.where(self.is_flag, 0.0, self.low - _MARGIN)
        high = np.where(self.is_flag, 1.0, self.high + _MARGIN)
        inside = z.clip(low, high)
        return inside, z - inside

    def terms(
        self, z: Floats, times: Ints | None, step_length: int
    ) -> Iterator[ColumnGroup]:
        """Yield the terms of (B, q, T) standardized regressors, the slopes first."""
        yield from self._slopes(z)
        if z.shape[1] > _MOST_FOR_CURVES:
            return
        yield from self._splines(z)
        z = np.where(self._is_always_on, 0.0, z)
        unlagged = range(0, z.shape[1], self.exogenous.n_lags + 1)
        if len(unlagged) <= _MOST_FOR_PAIRS:
            yield from self._pairs(z, unlagged)
        has_days = times is not None and is_daily_or_finer(step_length)
        if has_days and 0 < len(unlagged) <= _MOST_FOR_TIMING:
            assert times is not None
            yield from self._timing(z, unlagged, times, step_length < SECONDS_PER_DAY)

    @property
    def _is_number(self) -> Bools:
        """Whether each column varies, and is no flag."""
        return self.varies & ~self.is_flag

    @property
    def _is_always_on(self) -> Bools:
        """Whether each column is a flag that was never off, so it modifies nothing."""
        return self.is_flag & (self.low == 1)

    @property
    def _pool_scale(self) -> Floats:
        """The factor that turns z into the units in which a pool shares its slope.

        A pool shares the elasticity of a positive number, and any other column's slope.
        """
        scale = np.where(np.isfinite(self.scale), self.scale, 0.0)
        is_positive = (self.center + self.low * scale > 0) & ~self.is_flag
        return scale / np.where(is_positive, self.center, 1.0)

    def _slopes(self, z: Floats) -> Iterator[ColumnGroup]:
        """Yield each column's linear term."""
        pool_scale = self._pool_scale
        for j in range(z.shape[1]):
            name = self._term_name(j, "slope")
            yield ColumnGroup(
                j, name, z[:, [j]], is_main=True, pool_scale=pool_scale[:, j]
            )

    def _splines(self, z: Floats) -> Iterator[ColumnGroup]:
        """Yield a linear spline for each number, which lets its effect bend."""
        for j in np.flatnonzero(self._is_number.any(axis=(0, 2))).tolist():
            columns = self._spline(z[:, [j]], j, slice(None))
            yield ColumnGroup(j, self._term_name(j, "spline"), columns)

    def _spline(self, values: Floats, column: int, which_knots: slice) -> Floats:
        """Return the basis of a linear spline in (B, 1, T) values: (B, knots, T).

        The knots are those of a column of X. Every basis function is zero at z = 0.
        """
        knots = self.knots[:, column, which_knots, None]
        basis = np.abs(values - knots) - np.abs(knots)
        return np.where(self._is_number[:, [column]], basis, 0.0)

    def _pairs(self, z: Floats, places: range) -> Iterator[ColumnGroup]:
        """Yield the product of each pair of columns, as a term of the later column."""
        for i, j in combinations(places, 2):
            name = self._term_name(j, f"by {self._term_name(i, 'slope')}")
            yield ColumnGroup(j, name, z[:, [i]] * z[:, [j]])

    def _timing(
        self, z: Floats, places: range, times: Ints, has_hours: bool
    ) -> Iterator[ColumnGroup]:
        """Yield terms that let each effect differ by weekday and by time of day."""
        weekdays = weekday(times // SECONDS_PER_DAY)[:, None]
        weekday_dummies = weekdays == np.arange(7)[:, None]
        waves = fourier(times / SECONDS_PER_DAY, _FLAG_WAVES if has_hours else 0)
        for j in places:
            x, is_flag = z[:, [j]], self.is_flag[:, [j]]
            yield ColumnGroup(j, self._term_name(j, "by weekday"), x * weekday_dummies)
            if has_hours and not is_flag.all():
                number = np.where(is_flag, 0.0, x)
                slow = waves[:, : 2 * _NUMBER_WAVES]
                yield ColumnGroup(j, self._term_name(j, "by hour"), number * slow)
                yield ColumnGroup(
                    j, self._term_name(j, "size by hour"), abs(number) * slow
                )
            if has_hours and is_flag.any():
                flag = np.where(is_flag, x, 0.0)
                to_friday = np.where(weekdays < 5, flag, 0.0)
                yield ColumnGroup(j, self._term_name(j, "shape"), flag * waves)
                name = self._term_name(j, "shape on weekdays")
                yield ColumnGroup(j, name, to_friday * waves)

    def _term_name(self, place: int, kind: str) -> str:
        """Name a term by its regressor, its lag and its kind, as "price@-1 slope"."""
        column, lag = divmod(place, self.exogenous.n_lags + 1)
        return f"{self.exogenous.names[column]}@{-lag} {kind}"


def _spline_knots(x: Floats, lowest: Floats) -> Floats:
    """Return evenly spaced quantiles of the values above the lowest: (B, q, knots).

    Rain is mostly at its lowest, where quantiles of all the values would pile up.
    """
    is_above = x > lowest
    ordered = np.sort(np.where(is_above, x, np.nan), axis=2)
    n_above = count_true(is_above)[..., None]
    ranks = n_above * np.arange(1, _N_KNOTS + 1) // (_N_KNOTS + 1)
    return np.fmax(np.take_along_axis(ordered, ranks, axis=2), lowest)


@dataclass(frozen=True)
class DesignMatrix:
    """The columns of every term side by side, at some dates."""

    values: Floats  # (B, m, T): the first q columns are the slopes of X
    excess: Floats  # (B, q, T): how far X lies beyond the range that `values` cover
    terms: list[ColumnGroup]

    @property
    def is_main(self) -> Bools:
        """Which columns belong to a main term: (m,)."""
        return self.by_column([term.is_main for term in self.terms])

    @property
    def owners(self) -> Ints:
        """The owner of each column's term: (m,)."""
        return self.by_column([term.owner for term in self.terms])

    @property
    def stand_ins(self) -> Ints:
        """The column that stands in for each one until it is seen, or itself: (m,)."""
        keys = [key for term in self.terms for key in term.keys]
        place_of = {key: place for place, key in enumerate(keys)}
        wanted = [key for term in self.terms for key in term.stand_ins or term.keys]
        return np.array([place_of[key] for key in wanted])

    def by_column(self, by_term: NDArray | list) -> NDArray:
        """Repeat each term's entry for its columns: (..., terms) -> (..., m)."""
        widths = [term.columns.shape[1] for term in self.terms]
        return np.repeat(by_term, widths, axis=-1)

    def with_excess(self) -> Floats:
        """Return the columns with the slopes continued past their range: (B, m, T)."""
        values = self.values.copy()
        values[:, : self.excess.shape[1]] += self.excess
        return values


@dataclass(frozen=True)
class Design:
    """What training has settled about the terms, so that any dates can get theirs."""

    regressors: Regressors
    has_month_pattern: Bools  # (B,)
    periods: tuple[int, ...]
    step_length: int

    def matrix(self, dates: Batch | Future, smoothed_past: Floats) -> DesignMatrix:
        """Evaluate every term at some dates, given the regressors' past at each."""
        z, excess = self.regressors.standardize(dates.exog)
        terms = list(self.terms(z, dates, smoothed_past))
        values = np.concatenate([term.columns for term in terms], axis=1, dtype=float)
        return DesignMatrix(values, excess, terms)

    def past_matrix(self, batch: Batch) -> DesignMatrix:
        """Evaluate every term at the dates of a history."""
        smoothed = self.regressors.smoothed_past(batch.exog, self.step_length)
        return self.matrix(batch, smoothed)

    def future_matrix(self, past: Batch, future: Future, steps: Ints) -> DesignMatrix:
        """Evaluate every term at some steps after a history."""
        dates = future.at(steps)
        if dates.exog_before is not None:
            return self.matrix(dates, self.regressors.settled_past(dates.exog_before))
        exog = np.concatenate([past.exog, future.exog], axis=2)
        smoothed = self.regressors.smoothed_past(exog, self.step_length)
        return self.matrix(dates, smoothed[..., past.exog.shape[2] - 1 + steps])

    def terms(
        self, z: Floats, dates: Batch | Future, smoothed_past: Floats
    ) -> Iterator[ColumnGroup]:
        """Yield the terms of the standardized regressors z, and then the calendar's."""
        times, holidays = dates.times, self.regressors.exogenous.holidays
        yield from self.regressors.terms(z, times, self.step_length)
        yield from self.regressors.carry_over_terms(smoothed_past)
        if times is not None and holidays:
            yield from holiday_terms(holidays, times, self.step_length)
            if has_christmas(holidays):
                yield from christmas_terms(holidays, times, self.step_length)
        if times is not None and self.has_month_pattern.any():
            yield from month_end_terms(self.has_month_pattern, times, self.periods)
            yield day_of_month_term(self.has_month_pattern, times)
