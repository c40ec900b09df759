"""The units in which the core computes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio
from skur._core.algebra.linalg import independent, inverse_factor
from skur._core.data.batch import Batch
from skur._core.data.terms import Terms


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
        """(B, 1). Only a model that absorbs a shift may be centred."""
        return _origin(
            self.batch.values, bool(self.terms.names) or self.terms.unit_root
        )

    @cached_property
    def scale(self) -> Floats:
        """(B, 1)."""
        return _power_of_two(self.batch.values)

    @cached_property
    def exog_center(self) -> Floats:
        """(B, q, 1)."""
        return _origin(self.batch.exog, bool(self.terms.names and self.batch.exog.size))

    @cached_property
    def exog_scale(self) -> Floats:
        """(B, q, 1); zero for a column that adds nothing."""
        if not self.batch.exog.size:
            return self.exog_center
        scale = _power_of_two(self.batch.exog)
        exog = self.batch.exog / scale - self.exog_center / scale
        return scale * _informative(self.batch, exog, self.terms)[..., None]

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
        return (self.exog_scale > 0).sum(axis=(1, 2))


def _power_of_two(values: Floats) -> Floats:
    """Return one near the largest value, since dividing by it is exact: (..., 1)."""
    largest = np.fmax.reduce(np.abs(values), axis=-1, keepdims=True, initial=0.0)
    return np.ldexp(0.5, np.frexp(largest)[1])


def _origin(values: Floats, centred: bool, count: int = 5) -> Floats:
    """Return zero, or the median of the first values, which APE's first fits see."""
    if not centred:
        return np.zeros((*values.shape[:-1], 1))
    first = np.isnan(values).argmin(axis=-1, keepdims=True)
    dates = np.minimum(first + np.arange(count), values.shape[-1] - 1)
    early = np.sort(np.take_along_axis(values, dates, axis=-1))
    middle = (~np.isnan(early)).sum(axis=-1, keepdims=True) // 2
    return np.nansum(early, axis=-1, keepdims=True, where=np.arange(count) == middle)


def _informative(batch: Batch, exog: Floats, terms: Terms) -> Bools:
    """Tell which regressors vary, and not as a sum of earlier columns: (B, q)."""
    complete = batch.observed & ~np.isnan(exog).any(axis=1)
    first = np.take_along_axis(exog, complete.argmax(axis=1)[:, None, None], axis=2)
    varies = ((exog != first) & complete[:, None]).any(axis=2, keepdims=True)
    deterministic = terms.columns(batch.positions, batch.slip(terms.sp))
    columns = np.concatenate([deterministic, exog * varies], axis=1)
    columns = np.where(complete[:, None], columns, 0.0)
    kept = independent(inverse_factor(columns @ columns.mT))[:, len(terms.names) :]
    n_kept = len(terms.names) + kept.sum(axis=1)
    too_few_to_tell = complete.sum(axis=1) <= np.maximum(n_kept, 1)
    return kept | too_few_to_tell[:, None]
