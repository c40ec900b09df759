"""The units in which the core computes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, extremes, ratio
from skur._algebra.linalg import independent, inverse_factor
from skur._ar.terms import Terms
from skur._series.batch import Batch

# Values that differ by less than this share of their size are one number, rounded in
# different ways. It allows for a sum of some dozens of terms.
_SAME_NUMBER = 64 * np.finfo(float).eps
# A column this small, both in itself and beside the largest column, may be a zero that
# was computed with rounding. sin(pi t) reaches it at about t = 2,000,000.
_ROUNDED_ZERO = 1e-9
# Such a column may also be a real regressor in tiny units, and is kept if its t
# statistic exceeds this. The value is a judgment: chance gives it once in 16,000.
_CLEAR_EFFECT = 4.0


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
