"""One filter for y and every column, so that effects are told from season and level.

Regressing the one on the others then gives the effects (Frisch-Waugh).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array

from skur._core.algebra.arrays import Floats, Ints, ratio, sums_by_slot


@dataclass(frozen=True)
class Filter:
    """It acts on (B, T, k) arrays, and reads only the dates that have weight."""

    weights: Floats  # (B, T)
    slots: Ints  # (B, T)
    period: int
    memory: float  # of the level

    def apply(self, data: Floats) -> Floats:
        """Take out each slot's mean and the level of the dates before."""
        data = data - self.slot_means(data)
        data -= self.level(data)
        data -= self.slot_means(data)
        return data

    @property
    def n_rows(self) -> Floats:
        """The weight of the rows, less what the slots' means use up: (B,)."""
        squares, total = (
            sums_by_slot(part, self.slots, self.period)
            for part in (self.weights**2, self.weights)
        )
        return (total - ratio(squares, total)).sum(axis=1)

    def slot_means(self, data: Floats) -> Floats:
        """Return the weighted mean of each date's slot."""
        means = self._averages @ data.reshape(-1, data.shape[2])
        return means[self._cells]

    def level(self, data: Floats) -> Floats:
        """Return the exponentially weighted mean of the dates before each."""
        known = self.weights[..., None] > 0
        sums, total = (
            lfilter([0.0, 1.0], [1.0, -self.memory], part, axis=1)
            for part in (data if known.all() else data * known, 1.0 * known)
        )
        is_first = total < 1e-100
        sums /= np.where(is_first, 1.0, total)
        sums[is_first[..., 0]] = data[is_first[..., 0]]
        return sums

    @cached_property
    def _cells(self) -> Ints:
        return self.slots + self.period * np.c_[: len(self.slots)]

    @cached_property
    def _averages(self) -> csr_array:
        cells, weights = self._cells.ravel(), self.weights.ravel()
        shares = ratio(weights, np.bincount(cells, weights)[cells])
        shape = len(self.slots) * self.period, len(cells)
        return csr_array((shares, (cells, np.arange(len(cells)))), shape)
