"""A batch made ready for regression: its terms, its units, and its gaps mapped."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    extremes,
    ratio,
    run_lengths,
    true_places,
    windows,
)
from skur._algebra.linalg import independent, inverse_factor
from skur._series.batch import Batch

# Values that differ by less than this share of their size are one number, rounded in
# different ways. It allows for a sum of some dozens of terms.
_SAME_NUMBER = 64 * np.finfo(float).eps
# A column this small, both in itself and beside the largest column, may be a zero that
# was computed with rounding. sin(pi t) reaches it at about t = 2,000,000.
_ROUNDED_ZERO = 1e-9
# Such a column may also be a real regressor in tiny units, and is kept if its t
# statistic exceeds this, as chance does once in 16,000. A lower bound would keep
# rounding noise, and a higher one would drop real effects.
_CLEAR_EFFECT = 4.0


@dataclass(frozen=True)
class Terms:
    """The constant, trend and seasonal dummies, and any restriction on the lags."""

    trend: str = "c"
    sp: int = 1
    unit_root: bool = False
    chosen_lags: tuple[int, ...] = ()  # ascending; empty for all lags up to the order

    def has_lag(self, order: int) -> Bools:
        """Tell which of the lags 1 to `order` enter the regression."""
        if not self.chosen_lags:
            return np.ones(order, dtype=bool)
        return np.isin(np.arange(1, order + 1), self.chosen_lags)

    @property
    def n_skipped_lags(self) -> int:
        """The number of lags below the largest that were not chosen."""
        return max(self.chosen_lags, default=0) - len(self.chosen_lags)

    @property
    def flat_level_reverts(self) -> bool:
        """Whether a series that never moved is taken to return after a spike."""
        return not self.unit_root

    @cached_property
    def seasons(self) -> range:
        """Seasons with a dummy. A constant stands in for the first."""
        if self.sp == 1:
            return range(0)
        return range(1 if self.trend == "n" else 2, self.sp + 1)

    @cached_property
    def names(self) -> list[str]:
        """Names of the deterministic columns, in order."""
        polynomial = {"n": [], "c": ["const"], "ct": ["const", "trend"]}[self.trend]
        return polynomial + [f"season{season}" for season in self.seasons]

    @cached_property
    def intercept(self) -> Floats:
        """Coefficients with which the columns sum to one; zeros if there are none."""
        if self.trend == "n":
            return np.ones(len(self.names))
        return np.eye(1, len(self.names))[0]

    def columns(self, positions: Ints, slip: Ints | int = 0) -> Floats:
        """Evaluate the columns at 1-based positions: (..., T) -> (..., d, T).

        `slip` is how far each date's season has run ahead of its position.
        """
        slipped = positions + slip
        out = np.ones((*slipped.shape[:-1], len(self.names), slipped.shape[-1]))
        if self.trend == "ct":
            out[..., 1, :] = positions
        if self.seasons:
            season = (slipped[..., None, :] - 1) % self.sp + 1
            out[..., -len(self.seasons) :, :] = season == np.c_[self.seasons]
        return out

    def shift(self, by: int) -> Floats:
        """Return the matrix that turns ``columns(t)`` into ``columns(t + by)``."""
        positions = np.arange(self.sp + 1)
        # The entries are whole numbers, so rounding makes them exact.
        return np.rint(self.columns(positions + by) @ self._solver)

    @cached_property
    def next_date(self) -> Floats:
        """The matrix that moves the columns one date on."""
        return self.shift(1) if len(self.names) > 1 else np.eye(len(self.names))

    @cached_property
    def _solver(self) -> Floats:
        """The pseudo-inverse of the columns at sp + 1 dates, which `shift` needs."""
        return np.asarray(np.linalg.pinv(self.columns(np.arange(self.sp + 1))), float)


@dataclass(frozen=True)
class Units:
    """An origin and a scale for each series and each exogenous column.

    They leave the forecasts unchanged, and keep sums of squares from overflowing
    or from losing their digits to a distant mean.
    """

    batch: Batch
    terms: Terms

    @cached_property
    def center(self) -> Floats:
        """Each series' origin: (B, 1). It is 0 unless the model absorbs a shift."""
        return _origin(
            self.batch.values, bool(self.terms.names) or self.terms.unit_root
        )

    @cached_property
    def scale(self) -> Floats:
        """The scale of each series: (B, 1)."""
        return _power_of_two(self.batch.values)

    @cached_property
    def exog_center(self) -> Floats:
        """The origin of each regressor: (B, q, 1)."""
        return _origin(self.batch.exog, bool(self.terms.names and self.batch.exog.size))

    @cached_property
    def exog_scale(self) -> Floats:
        """The scale of each regressor, or 0 if it adds nothing: (B, q, 1)."""
        if not self.batch.exog.size:
            return self.exog_center
        scale = _power_of_two(self.batch.exog)
        exog = self.batch.exog / scale - self.exog_center / scale
        is_informative = _informative(self.batch, exog, self.terms)
        return np.where(is_informative[..., None], scale, 0.0)

    def standardize(self, values: Floats) -> Floats:
        """Convert (B, T) values from the data's units."""
        return values / self.scale - self.center / self.scale

    def standardize_exog(self, exog: Floats) -> Floats:
        """Convert (B, q, T) regressors from the data's units; unused ones become 0."""
        return ratio(exog, self.exog_scale) - ratio(self.exog_center, self.exog_scale)

    def restore(self, values: Floats) -> Floats:
        """Convert (B, T) values to the data's units."""
        return (values + self.center / self.scale) * self.scale

    @property
    def n_exog(self) -> Ints:
        """The number of regressors that are used: (B,)."""
        return (self.exog_scale > 0).sum(axis=(1, 2))


def regressor_ranges(batch: Batch) -> tuple[Floats, Floats]:
    """Return each regressor's extremes where y and all X are known: (B, q, 1)."""
    complete = batch.observed & ~np.isnan(batch.exog).any(axis=1)
    return extremes(np.where(complete[:, None], batch.exog, np.nan))


def is_constant(low: Floats, high: Floats) -> Bools:
    """Tell whether columns with these extremes hold one number, but for rounding."""
    return high - low <= _SAME_NUMBER * np.abs(high)


def without_constant_regressors(batch: Batch) -> Batch:
    """Set constant regressors to zero, so that they cannot act as an intercept."""
    if not batch.exog.size:
        return batch
    constant = is_constant(*regressor_ranges(batch))
    return replace(batch, exog=batch.exog * np.where(constant, 0.0, 1.0))


def _power_of_two(values: Floats) -> Floats:
    """Return a power of two near the largest value, to divide by exactly: (..., 1)."""
    largest = np.fmax.reduce(np.abs(values), axis=-1, keepdims=True, initial=0.0)
    return np.ldexp(0.5, np.frexp(largest)[1])


def _origin(values: Floats, centred: bool, count: int = 5) -> Floats:
    """Return the median of the first `count` values if `centred`, and else zero.

    The first values are used because the earliest recursive fits see only those.
    """
    if not centred:
        return np.zeros((*values.shape[:-1], 1))
    first = np.isnan(values).argmin(axis=-1, keepdims=True)
    dates = np.minimum(first + np.arange(count), values.shape[-1] - 1)
    early = np.sort(np.take_along_axis(values, dates, axis=-1))
    middle = (~np.isnan(early)).sum(axis=-1, keepdims=True) // 2
    return np.nansum(early, axis=-1, keepdims=True, where=np.arange(count) == middle)


def _informative(batch: Batch, exog: Floats, terms: Terms) -> Bools:
    """Tell which regressors add something to the terms and earlier columns: (B, q).

    `exog` holds the batch's regressors, centred and scaled. A constant column is
    informative only in a model that has no constant of its own.
    """
    complete = batch.observed & ~np.isnan(exog).any(axis=1)
    deterministic = terms.columns(batch.positions, batch.slip(terms.sp))
    n_terms = len(terms.names)
    columns = np.concatenate([deterministic, exog], axis=1)
    columns = np.where(complete[:, None], columns, 0.0)

    if n_terms:
        # Centring would leave nothing of a constant but its rounding errors.
        columns[:, n_terms:][is_constant(*regressor_ranges(batch))[..., 0]] = 0.0
    size = np.fmax.reduce(np.abs(batch.exog), axis=2, initial=0.0)
    largest = size.max(axis=1, keepdims=True)
    is_tiny = (size > 0) & (size < _ROUNDED_ZERO * np.minimum(largest, 1.0))
    for series, place in np.argwhere(is_tiny):
        values = np.where(complete[series], batch.values[series], np.nan)
        if not _has_clear_effect(values, columns[series], n_terms + place):
            columns[series, n_terms + place] = 0.0

    kept = independent(inverse_factor(columns @ columns.mT))[:, n_terms:]
    n_kept = n_terms + kept.sum(axis=1)
    too_few_to_tell = complete.sum(axis=1) <= np.maximum(n_kept, 1)
    return kept | too_few_to_tell[:, None]


def _has_clear_effect(values: Floats, columns: Floats, place: int) -> bool:
    """Tell whether the column at `place` has a t statistic above `_CLEAR_EFFECT`.

    The regression is of one series on its first lag and all the (m, T) `columns`.
    """
    values = values / _power_of_two(values)
    values = values - np.nanmean(values)
    rows = np.flatnonzero(~np.isnan(values[1:] + values[:-1])) + 1
    others = np.delete(columns, place, axis=0)[:, rows]
    controls = np.vstack([np.ones(len(rows)), values[rows - 1], others]).T
    tested = np.column_stack([values[rows], columns[place, rows]])
    slopes, _, rank, _ = np.linalg.lstsq(controls, tested)
    target, column = (tested - controls @ slopes).T

    explained = ratio((target @ column) ** 2, column @ column)
    dof = len(rows) - rank - 1
    variance = ratio(target @ target - explained, dof, otherwise=np.inf)
    return bool(explained > _CLEAR_EFFECT**2 * variance)


@dataclass(frozen=True)
class Sample:
    """The arrays that regressions are built from. Missing entries hold zero.

    A regression row is named by its origin j, the date of its newest lag. It can
    serve order k if ``usable_order[j] >= k``. The ``*_origins`` methods tell whether
    its target and X are known too.
    """

    batch: Batch
    terms: Terms
    orders: range
    units: Units

    @classmethod
    def of(cls, batch: Batch, terms: Terms, orders: range) -> "Sample":
        """Prepare a batch in its own units."""
        return cls(batch, terms, orders, Units(batch, terms))

    @property
    def max_order(self) -> int:
        """The largest candidate order."""
        return self.orders[-1]

    @property
    def n_exog(self) -> int:
        """The number of exogenous columns, unused ones included."""
        return self.batch.exog.shape[1]

    def width(self, order: int) -> int:
        """Return m, the length of the regressor vector of an order."""
        return self.n_exog + len(self.terms.names) + order

    @cached_property
    def n_other(self) -> Ints:
        """The deterministic and exogenous columns in use, d: (B,)."""
        return len(self.terms.names) + self.units.n_exog

    @cached_property
    def n_observed(self) -> Ints:
        """The length n of each series: (B,)."""
        return self.batch.observed.sum(axis=1)

    @cached_property
    def level(self) -> Floats:
        """The series x: (B, T)."""
        standard = self.units.standardize(self.batch.values)
        return np.where(self.batch.observed, standard, 0.0)

    @cached_property
    def change(self) -> Floats:
        """The differences ``x[j] - x[j-1]``: (B, T)."""
        change = np.zeros_like(self.level)
        change[:, 1:] = self.level[:, 1:] - self.level[:, :-1]
        # Between chosen lags only the sum of the differences counts. The zero that
        # stands for a missing value cancels in that sum, so it has to stay.
        if not self.terms.chosen_lags:
            change *= self.depth > 1
        return change

    @cached_property
    def slips(self) -> bool:
        """Whether some date's seasonal dummy differs from that of its position."""
        return self.terms.sp > 1 and bool(self._slip.any())

    @property
    def is_dated(self) -> bool:
        """Whether a forecast reads X or a slipped season at the dates ahead."""
        return bool(self.n_exog) or self.slips

    @cached_property
    def deterministic(self) -> Floats:
        """The deterministic columns at the date after each origin: (B, d, T).

        Unless the season `slips`, they span the same space at any later date, so all
        steps share them.
        """
        if self.slips:
            return self.slipped_deterministic(np.array([1]))[:, 0]
        return self.terms.columns(self.batch.positions + 1)

    def slipped_deterministic(self, steps: Ints) -> Floats:
        """Return the columns of each target date, moved back h - 1: (B, S, d, T)."""
        after_origin = self.batch.positions[:, None] + 1
        return self.terms.columns(after_origin, ahead(self._slip, steps))

    def exog_ahead(self, steps: Ints) -> Floats:
        """Return the exogenous columns that each step reads: (B, S, q, T)."""
        exog = ahead(self.exog, steps).swapaxes(1, 2)
        if n_held := self.batch.n_held:
            exog = exog.copy()
            exog[:, :, :n_held] = windows(self.exog[:, :n_held], 1, 1).swapaxes(1, 2)
        return exog

    def moving_columns(self, origins: slice, horizon: int) -> Floats:
        """Return the columns that an iteration is given at each step: (B, H, c, C).

        They are the exogenous ones that are not held, then the deterministic ones.
        """
        first, stop, _ = origins.indices(self.level.shape[1])
        near = self._moving[..., first : stop + horizon]
        return windows(near, 0, horizon)[..., : stop - first].swapaxes(1, 2)

    @cached_property
    def exog(self) -> Floats:
        """The exogenous columns: (B, q, T)."""
        if not self.n_exog:
            return self.batch.exog
        return np.nan_to_num(self.units.standardize_exog(self.batch.exog))

    @cached_property
    def exog_known(self) -> Bools:
        """The dates at which each used column that is not held has a value: (B, T)."""
        return self._known(slice(self.batch.n_held, None))

    @cached_property
    def held_known(self) -> Bools:
        """The origins at which every held column in use has a value: (B, T)."""
        return windows(self._known(slice(self.batch.n_held)), 1, 1)[:, 0]

    @cached_property
    def is_target(self) -> Bools:
        """The dates that have a value and regressors: (B, T)."""
        return self.batch.observed & self.exog_known

    @cached_property
    def depth(self) -> Ints:
        """How many observations in a row end at each date: (B, T)."""
        return run_lengths(self.batch.observed)

    @cached_property
    def usable_order(self) -> Ints:
        """The largest order whose lags are all observed at each origin: (B, T)."""
        if not self.terms.chosen_lags:
            return self.depth
        order = self.terms.chosen_lags[-1]
        newest_first = windows(self.batch.observed, 1 - order, order)[:, ::-1]
        has_lags = newest_first[:, self.terms.has_lag(order)].all(axis=1)
        return np.where(has_lags, order, 0)

    @cached_property
    def run_starts(self) -> Ints:
        """The first date of every unbroken run, padded with T: (B, runs)."""
        return true_places(self.depth == 1)

    def direct_origins(self, steps: Ints) -> Bools:
        """Flag the origins whose target date has a value and X: (B, S, T)."""
        origins = ahead(self.is_target, steps)
        return origins & self.held_known[:, None] if self.batch.n_held else origins

    def path_origins(self, steps: Ints) -> Bools:
        """Flag the direct origins that also have X on the way there: (B, S, T)."""
        origins = self.direct_origins(steps)
        if self.exog_known.all():
            return origins
        return origins & (ahead(run_lengths(self.exog_known), steps) >= steps[:, None])

    def overlap_origins(self, steps: Ints) -> Bools:
        """Flag the origins j for which j..j+h-1 are all direct origins: (B, S, T)."""
        lags = self.depth
        if self.terms.chosen_lags:
            lags = run_lengths(self.usable_order > 0)
        if self.batch.n_held:
            lags = np.minimum(lags, run_lengths(self.held_known))
        lags = ahead(lags, steps - 1)
        targets = ahead(self._target_runs, 2 * steps - 1)
        return np.minimum(lags, targets) >= steps[:, None].astype(lags.dtype)

    def at_max_order(self, origins: Bools) -> Bools:
        """Keep the origins that every order can use: (B, S, T)."""
        return origins & (self.usable_order >= self.max_order)[:, None]

    def _known(self, columns: slice) -> Bools:
        """Flag the dates at which no used regressor in `columns` is missing: (B, T)."""
        is_used = self.units.exog_scale[:, columns] > 0
        return (np.isnan(self.batch.exog[:, columns]) & is_used).sum(axis=1) == 0

    @cached_property
    def _slip(self) -> Ints:
        """How far each date's season has run ahead of its position: (B, T)."""
        return self.batch.slip(self.terms.sp)

    @cached_property
    def _moving(self) -> Floats:
        """The `moving_columns` of the date after each origin: (B, c, T)."""
        exog = windows(self.exog[:, self.batch.n_held :], 1, 1)[:, :, 0]
        return np.concatenate([exog, self.deterministic], axis=1)

    @cached_property
    def _target_runs(self) -> Ints:
        """How many dates in a row, up to each, have a value and X: (B, T)."""
        if self.exog_known.all():
            return self.depth
        return run_lengths(self.is_target)
