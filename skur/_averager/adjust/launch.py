"""A launch: the zeros before an item's first sale say nothing of its demand."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Ints, count_true, run_lengths
from skur._averager.adjust.adjustment import Adjustment
from skur._averager.adjust.closures import LEAST_VALUES, is_beyond_chance
from skur._averager.inputs.training import Training
from skur._series.batch import Batch

# A slow seller has long runs of zeros anyway, and a few sales in a row are no sign of a
# launch. So a series with fewer sales than this may have no zero after its first. With
# a higher number, the zeros before a real launch hold its forecasts down for longer.
_LEAST_SALES_AMONG_ZEROS = 10


@dataclass(frozen=True)
class Launch(Adjustment):
    """Treats a series as if it began at its first value that is not zero.

    The zeros before that value go only if they are too many for chance, and outlast
    every later run of zeros. So a closed first night or an off season stays.
    """

    version = "launch 1"

    n_dropped: Ints  # (B,): the dates before each series' launch, or 0

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Find the launches in the whole history, as other parts see only its end."""
        return cls.of(data.given)

    @classmethod
    def of(cls, batch: Batch) -> Self:
        """Find the launches in a batch that holds each series from its start."""
        is_zero = batch.values == 0
        if not is_zero.any():
            return cls(np.zeros_like(batch.end))
        is_sale = batch.observed & ~is_zero
        has_begun = np.logical_or.accumulate(is_sale, axis=1)
        n_leading_zeros = count_true(is_zero & ~has_begun)
        is_later_zero = is_zero & has_begun
        n_later_zeros, n_sales = count_true(is_later_zero), count_true(is_sale)

        least_sales = np.where(n_later_zeros, _LEAST_SALES_AMONG_ZEROS, LEAST_VALUES)
        is_launch = (
            is_beyond_chance(n_leading_zeros, n_later_zeros, n_later_zeros + n_sales)
            & (n_leading_zeros > run_lengths(is_later_zero).max(axis=1))
            & (n_sales >= least_sales)
        )
        return cls(np.where(is_launch, batch.end - count_true(has_begun), 0))

    def transform(self, batch: Batch) -> Batch:
        """Mark the dates before a launch as missing, and count dates from it."""
        if not self.n_dropped.any():
            return batch
        is_before = batch.positions <= self.n_dropped[:, None]
        values = np.where(is_before, np.nan, batch.values)
        return replace(batch, values=values, end=batch.end - self.n_dropped)
