"""What kind of values a series takes, which decides how its season acts."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, ratio
from skur._core.algebra.smoothing import lagged
from skur._core.data.batch import Batch

_SWITCHES_PER_SALE = 0.1  # to or from zero, beyond which a series is intermittent


@dataclass(frozen=True)
class SeriesType:
    """Flags for each series: (B, 1)."""

    never_negative: Bools
    is_intermittent: Bools  # zeros come and go at random: a ratio to its level is wild
    is_multiplicative: Bools  # its season is

    @classmethod
    def of(cls, batch: Batch) -> "SeriesType":
        """Look at all the values.

        The zeros of a closure or of a product's end seldom switch from one date to the
        next, and those of a quiet slot seldom from one cycle to the next.
        """
        lowest = np.fmin.reduce(batch.values, axis=1, keepdims=True)
        is_intermittent = np.zeros_like(lowest, dtype=bool)
        if (lowest == 0).any():
            sells = np.sign(batch.values)
            switches = [
                np.nansum(np.abs(sells - lagged(sells, lag)), axis=1, keepdims=True)
                for lag in (1, *batch.periods[:1])
            ]
            n_sales = np.nansum(sells, axis=1, keepdims=True)
            per_sale = ratio(np.min(switches, axis=0), n_sales)
            is_intermittent = (lowest == 0) & (per_sale > _SWITCHES_PER_SALE)
        return cls(lowest >= 0, is_intermittent, (lowest >= 0) & ~is_intermittent)
