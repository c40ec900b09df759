"""Series as they enter the core, and the units in which it computes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.arrays import Bools, Floats, Ints, ratio
from skur._core.linalg import independent, inverse_factor
from skur._core.terms import Terms


@dataclass(frozen=True)
class Batch:
    """Series on a regular grid, aligned at their ends, with NaN where absent."""

    values: Floats  # (B, T)
    exog: Floats  # (B, q, T)
    end: Ints  # (B,) position of the last date; the first observation is 1

    @classmethod
    def of(cls, values: Floats) -> "Batch":
        """Wrap series of one length that have no regressors."""
        n_series, n_dates = values.shape
        return cls(values, np.empty((n_series, 0, n_dates)), np.full(n_series, n_dates))

    @cached_property
    def observed(self) -> Bools:
        """Where there is a value: (B, T)."""
        return ~np.isnan(self.values)

    @property
    def positions(self) -> Ints:
        """The position of every date: (B, T)."""
        return self.end[:, None] + np.arange(1 - self.values.shape[1], 1)


@dataclass(frozen=True)
class Units:
    """An origin and a scale for each series and each exogenous column.

    They leave the forecasts unchanged, and keep sums of squares from overflowing
    or from losing their digits to a distant mean.
    """

    center: Floats  # (B, 1)
    scale: Floats  # (B, 1)
    exog_center: Floats  # (B, q, 1)
    exog_scale: Floats  # (B, q, 1); zero for a column that adds nothing

    @classmethod
    def of(cls, batch: Batch, terms: Terms) -> "Units":
        """Measure a batch. Only a model that absorbs a shift may be centred."""
        has_intercept = bool(terms.names)
        center, scale = _measure(batch.values, has_intercept or terms.unit_root)
        exog_center, exog_scale = _measure(batch.exog, has_intercept)
        if batch.exog.size:
            exog = batch.exog / exog_scale - exog_center / exog_scale
            exog_scale = exog_scale * _informative(batch, exog, terms)[..., None]
        return cls(center, scale, exog_center, exog_scale)

    def standardize(self, values: Floats) -> Floats:
        """Convert (B, T) values from the data's units."""
        return values / self.scale - self.center / self.scale

    def standardize_exog(self, exog: Floats) -> Floats:
        """Convert (B, q, T) regressors from the data's units; idle ones become zero."""
        return ratio(exog, self.exog_scale) - ratio(self.exog_center, self.exog_scale)

    def restore(self, values: Floats) -> Floats:
        """Convert (B, T) values to the data's units."""
        return (values + self.center / self.scale) * self.scale

    @property
    def n_exog(self) -> Ints:
        """The number of exogenous columns that count: (B,)."""
        return np.count_nonzero(self.exog_scale, axis=(1, 2))


def _measure(values: Floats, centred: bool) -> tuple[Floats, Floats]:
    """Return an origin, and a power of two near the largest value: (..., 1) each."""
    largest = np.fmax.reduce(np.abs(values), axis=-1, keepdims=True, initial=0.0)
    scale = np.ldexp(0.5, np.frexp(largest)[1])  # dividing by it is exact
    return (_early_median(values) if centred else np.zeros_like(scale)), scale


def _early_median(values: Floats, count: int = 5) -> Floats:
    """Return the median of the first few values: APE's first fits see only those."""
    first = np.isnan(values).argmin(axis=-1, keepdims=True)
    dates = np.minimum(first + np.arange(count), values.shape[-1] - 1)
    early = np.sort(np.take_along_axis(values, dates, axis=-1))
    middle = (~np.isnan(early)).sum(axis=-1, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(early, middle, axis=-1))


def _informative(batch: Batch, exog: Floats, terms: Terms) -> Bools:
    """Tell which regressors vary, and not as a sum of earlier columns: (B, q)."""
    complete = batch.observed & ~np.isnan(exog).any(axis=1)
    first = np.take_along_axis(exog, complete.argmax(axis=1)[:, None, None], axis=2)
    varies = ((exog != first) & complete[:, None]).any(axis=2, keepdims=True)
    columns = np.concatenate([terms.columns(batch.positions), exog * varies], axis=1)
    columns = np.where(complete[:, None], columns, 0.0)
    kept = independent(inverse_factor(columns @ columns.mT))[:, len(terms.names) :]
    n_kept = len(terms.names) + kept.sum(axis=1)
    too_few_to_tell = complete.sum(axis=1) <= np.maximum(n_kept, 1)
    return kept | too_few_to_tell[:, None]
