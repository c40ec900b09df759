"""The columns of the regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, extremes
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.adjust.effects.terms import (
    Term,
    fourier,
    holiday_terms,
    month_end_terms,
)
from skur._core.averager.inputs.calendar import DAY, Drivers, weekday
from skur._core.data.batch import Batch, Future
from skur._core.data.terms import Terms
from skur._core.data.units import Units

_N_KNOTS = 8
_MARGIN = 0.5  # standard deviations beyond the range seen, from which only slopes go on
_CONSTANT_SCALE = 0.1  # of a column that never moved, relative to its value
_NUMBER_WAVES, _FLAG_WAVES = 3, 8  # of the day
# The most columns that get each kind of term, which keeps the time in bounds.
_MOST_SPLINES, _MOST_BY_DATE, _MOST_IN_PAIRS = 40, 12, 8


@dataclass(frozen=True)
class Regressors:
    """What training showed of each column, (B, q, 1). ``z = (x - center) / scale``."""

    drivers: Drivers
    is_flag: Bools  # of zeros and ones, and then z is x
    center: Floats
    scale: Floats
    low: Floats  # of z
    high: Floats
    knots: Floats  # (B, q, knots): quantiles of z

    @classmethod
    def of(cls, batch: Batch, weights: Floats, drivers: Drivers) -> "Regressors":
        """Describe X on the dates that have a value."""
        x = np.where(batch.observed[:, None], batch.exog, np.nan)
        low, high = np.nan_to_num(extremes(x))
        is_flag = (np.isnan(x) | (x == 0) | (x == 1)).all(axis=2, keepdims=True)
        span = np.where(high > low, high - low, 1.0)  # so that squares do not overflow
        mean = known_mean((x - low) / span, weights[:, None])
        sd = np.sqrt(known_mean(((x - low) / span - mean) ** 2)) * span
        center = np.where(is_flag, 0.0, low + mean * span)
        scale = np.where(is_flag, 1.0, np.where(sd > 0, sd, _CONSTANT_SCALE * abs(low)))
        # Rain is mostly at its lowest, where quantiles of all the values would pile up.
        above = np.sort(np.where(x > low, x, np.nan), axis=2)
        ranks = count_true(x > low)[..., None] * np.arange(1, _N_KNOTS + 1)
        knots = np.fmax(np.take_along_axis(above, ranks // (_N_KNOTS + 1), 2), low)
        # A column that earlier ones explain adds nothing, and is scaled to zero.
        filled = replace(batch, exog=np.where(np.isnan(x), center, x))
        scale[(high > low) & (Units(filled, Terms()).exog_scale == 0)] = np.inf
        limits = ((part - center) / scale for part in (low, high, knots))
        return cls(drivers, is_flag, center, scale, *limits)

    @property
    def varies(self) -> Bools:
        """Whether it has taken two values."""
        return self.high > self.low

    def incomplete(self, batch: Batch) -> Bools:
        """Tell which dates lack a regressor, and so teach nothing: (B, T).

        A column with far fewer values than another must not cost that one its rows.
        """
        is_missing = np.isnan(batch.exog)
        n = count_true(~is_missing & batch.observed[:, None])[..., None] * self.varies
        is_full = 2 * n > n.max(axis=1, keepdims=True, initial=0)
        return (is_missing & is_full).sum(axis=1) > 0

    def standardize(self, exog: Floats) -> tuple[Floats, Floats]:
        """Return z near the range seen, and its excess. A missing x has z = 0."""
        z = np.nan_to_num((exog - self.center) / self.scale)
        low = np.where(self.is_flag, 0.0, self.low - _MARGIN)
        near = z.clip(low, np.where(self.is_flag, 1.0, self.high + _MARGIN))
        return near, z - near

    def terms(self, z: Floats, times: Ints | None, step_length: int) -> Iterator[Term]:
        """Yield the terms of (B, q, T) standardized regressors, the slopes first."""
        places = range(z.shape[1])
        # A pool shares the elasticity of a positive number, and any other's slope.
        scale = np.where(np.isfinite(self.scale), self.scale, 0.0)
        is_positive = (self.center + self.low * scale > 0) & ~self.is_flag
        unit = scale / np.where(is_positive, self.center, 1.0)
        for j in places:
            yield Term(j, self._name(j), z[:, [j]], is_main=True, unit=unit[:, j])
        if len(places) > _MOST_SPLINES:
            return
        is_number = self.varies & ~self.is_flag
        for j in np.flatnonzero(is_number.any(axis=(0, 2))).tolist():
            knots = self.knots[:, j, :, None]
            basis = (np.abs(z[:, [j]] - knots) - np.abs(knots)) * is_number[:, [j]]
            yield Term(j, self._name(j, "spline"), basis)
        own_date = places[:: self.drivers.n_lags + 1]
        if len(own_date) <= _MOST_IN_PAIRS:
            for i, j in combinations(own_date, 2):
                yield Term(
                    j, self._name(j, f"by {self._name(i)}"), z[:, [i]] * z[:, [j]]
                )
        has_days = times is not None and 0 < step_length <= DAY
        if has_days and 0 < len(own_date) <= _MOST_BY_DATE:
            assert times is not None
            yield from self._by_date(z, own_date, times, step_length < DAY)

    def _by_date(
        self, z: Floats, places: range, times: Ints, has_hours: bool
    ) -> Iterator[Term]:
        """Let an effect differ by the weekday, and by the time of day."""
        days = weekday(times // DAY)[:, None] == np.c_[:7]
        hours = fourier(times / DAY, _FLAG_WAVES * has_hours)
        for j in places:
            x, is_flag = z[:, [j]], self.is_flag[:, [j]]
            yield Term(j, self._name(j, "by weekday"), x * days)
            if has_hours and not is_flag.all():
                waves = hours[:, : 2 * _NUMBER_WAVES] * ~is_flag
                yield Term(j, self._name(j, "by hour"), x * waves)
                yield Term(j, self._name(j, "size by hour"), np.abs(x) * waves)
            if has_hours and is_flag.any():
                yield Term(j, self._name(j, "shape"), x * is_flag * hours)
                at_work = x * is_flag * days[:, :5].any(axis=1, keepdims=True)
                yield Term(j, self._name(j, "shape on weekdays"), at_work * hours)

    def _name(self, place: int, kind: str = "slope") -> str:
        column, lag = divmod(place, self.drivers.n_lags + 1)
        return f"{self.drivers.names[column]}@{-lag} {kind}"


@dataclass(frozen=True)
class Columns:
    """The terms side by side."""

    values: Floats  # (B, m, T): the first q are the slopes of X
    excess: Floats  # (B, q, T): how far X lies beyond the range that `values` cover
    terms: list[Term]

    @property
    def is_main(self) -> Bools:
        """Which columns are those of a main term: (m,)."""
        return self.each([term.is_main for term in self.terms])

    def each(self, by_term: NDArray | list) -> NDArray:
        """Repeat something of each term for its columns: (..., terms) -> (..., m)."""
        return np.repeat(by_term, [term.columns.shape[1] for term in self.terms], -1)


@dataclass(frozen=True)
class Design:
    """What training has settled about the terms."""

    regressors: Regressors
    shows_month_ends: Bools  # (B,)
    periods: tuple[int, ...]
    step_length: int

    def columns(self, dates: Batch | Future) -> Columns:
        """Evaluate the terms. Each date's depend on that date alone."""
        times, holidays = dates.times, self.regressors.drivers.holidays
        z, excess = self.regressors.standardize(dates.exog)
        terms = list(self.regressors.terms(z, times, self.step_length))
        if times is not None and holidays:
            terms += holiday_terms(holidays, times, self.step_length)
        if times is not None and self.shows_month_ends.any():
            terms += month_end_terms(self.shows_month_ends, times, self.periods)
        values = np.concatenate([term.columns for term in terms], axis=1, dtype=float)
        return Columns(values, excess, terms)
