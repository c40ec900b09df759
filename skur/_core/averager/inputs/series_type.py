"""What kind of values a series takes, which decides how its season acts."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, ratio
from skur._core.algebra.smoothing import lagged
from skur._core.averager.method import Recipe
from skur._core.data.batch import Batch


@dataclass(frozen=True)
class Support:
    """Flags for each series: (B, 1)."""

    never_negative: Bools
    is_sparse: Bools  # zeros come and go at random, so a ratio to its level is wild
    scales: Bools  # the season multiplies it

    @classmethod
    def of(cls, batch: Batch, recipe: Recipe) -> "Support":
        """Look at all the values.

        The zeros of a closure or of a product's end seldom switch from one date to the
        next, and those of a quiet slot seldom from one cycle to the next.
        """
        lowest = np.fmin.reduce(batch.values, axis=1, keepdims=True)
        is_sparse = np.zeros_like(lowest, dtype=bool)
        if (lowest == 0).any():
            sells = np.sign(batch.values)
            switches = [
                np.nansum(np.abs(sells - lagged(sells, lag)), axis=1, keepdims=True)
                for lag in (1, *batch.periods[:1])
            ]
            n_sales = np.nansum(sells, axis=1, keepdims=True)
            per_sale = ratio(np.min(switches, axis=0), n_sales)
            is_sparse = (lowest == 0) & (per_sale > recipe.sparse_switches)
        scales = (lowest >= 0) & ~is_sparse if recipe.zeros_scale else lowest > 0
        return cls(lowest >= 0, is_sparse, scales)
